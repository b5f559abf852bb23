"""Radio profiles: the modulations a link can use and the video rates on offer."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from wimax_env.checks import InputError, check_amount, check_choice, check_count
from wimax_env.types import Json, Unchecked

MAX_MODULATIONS = 64
MIN_RATE_KBPS = 1e-3
VIDEO_RATES_KBPS = (64, 128, 192, 384, 768, 2048)
SHANNON_GAP_DB = 3.0
_FINEST_UNITS_PER_KHZ = 2**32


@dataclass(frozen=True)
class RadioProfile:
    """Modulations from the most robust to the fastest, and the rates that generators draw.

    A link's channel quality (CQ) is the efficiency, in bits per symbol, of the fastest modulation
    it decodes. Sending `rate` kbit/s at that efficiency takes `rate / efficiency` kHz.

    Args:
        name: labels the profile.
        efficiencies: of each modulation, in bits per symbol, rising.
        rates_kbps: the video rates that generators draw, in kbit/s, rising.
        modulations: a name for each efficiency.
        snr_thresholds_db: the least SNR for each, in dB. By default Shannon's bound plus a gap:
            `10 log10(2^efficiency - 1) + 3`.
    """

    name: str
    efficiencies: Sequence[float]
    rates_kbps: Sequence[float] = VIDEO_RATES_KBPS
    modulations: Sequence[str] = ()
    snr_thresholds_db: Sequence[float] = ()

    def __post_init__(self) -> None:
        efficiencies = check_rising("efficiencies", self.efficiencies, 1e-3, 1e3)
        check_count("the number of efficiencies", len(efficiencies), 1, MAX_MODULATIONS)
        rates = check_rising("rates_kbps", self.rates_kbps, MIN_RATE_KBPS, 1e9)
        check_count("the number of rates_kbps", len(rates), 1, 1000)
        names = tuple(map(str, self.modulations)) or tuple(f"CQ {cq:g}" for cq in efficiencies)
        if len(set(names)) != len(efficiencies) or len(names) != len(efficiencies):
            raise InputError(f"modulations needs one distinct name per efficiency, got {names!r}")
        thresholds = check_rising("snr_thresholds_db", self.snr_thresholds_db, -1e4, 1e4)
        if not thresholds:
            thresholds = tuple(
                round(10 * math.log10(2**cq - 1) + SHANNON_GAP_DB, 6) for cq in efficiencies
            )
        if len(thresholds) != len(efficiencies):
            raise InputError(f"snr_thresholds_db needs one value per efficiency, got {thresholds}")
        object.__setattr__(self, "efficiencies", efficiencies)
        object.__setattr__(self, "rates_kbps", rates)
        object.__setattr__(self, "modulations", names)
        object.__setattr__(self, "snr_thresholds_db", thresholds)

    @cached_property
    def units_per_khz(self) -> int:
        """Cost units in one kHz, chosen so that whole rates have whole costs: 12 in the paper."""
        exact = math.lcm(*(Fraction(str(cq)).numerator for cq in self.efficiencies))
        return min(exact, _FINEST_UNITS_PER_KHZ)

    @cached_property
    def unit_costs(self) -> np.ndarray:
        """Cost units per kbit/s at each modulation, rounded down so that an exact fit fits."""
        costs = [self.units_per_khz // Fraction(str(cq)) for cq in self.efficiencies]
        return np.array(costs, dtype=np.float64)

    @cached_property
    def row_costs(self) -> np.ndarray:
        """Weights with which a cumulative table R costs `sum(R * row_costs)` units."""
        return self.unit_costs - np.append(self.unit_costs[1:], 0.0)

    @cached_property
    def snr_middles_db(self) -> tuple[float, ...]:
        """An SNR that stands for each modulation: the middle of its band."""
        lows = self.snr_thresholds_db
        top_width = lows[-1] - lows[-2] if len(lows) > 1 else 2 * SHANNON_GAP_DB
        return tuple((low + high) / 2 for low, high in pairwise([*lows, lows[-1] + top_width]))

    def qualities(self, cqs: np.ndarray, owner: str, first: int = 0) -> np.ndarray:
        """The position of each CQ among the modulations."""
        known = np.array(self.efficiencies)
        found = np.searchsorted(known, cqs).clip(max=len(known) - 1)
        wrong = np.flatnonzero(known[found] != cqs)
        if wrong.size:
            allowed = ", ".join(f"{cq:g}" for cq in known)
            raise InputError(
                f"{owner} {wrong[0] + first} has unknown CQ {cqs[wrong[0]]:g}; "
                f"radio {self.name!r} allows {allowed}"
            )
        return found


def check_rising(what: str, values: Sequence[float], low: float, high: float) -> tuple[float, ...]:
    if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray):
        raise InputError(f"{what} must be a list of numbers, got {values!r}")
    checked = tuple(check_amount(f"each of {what}", value, low, high) for value in values)
    if any(left >= right for left, right in pairwise(checked)):
        raise InputError(f"{what} must rise strictly, got {list(checked)}")
    return checked


PAPER = RadioProfile("paper", (1, 2, 4, 6), modulations=("BPSK", "QPSK", "16-QAM", "64-QAM"))
IEEE_802_16E = RadioProfile(
    "802.16e",
    (1, 1.5, 2, 3, 4, 4.5),
    modulations=("QPSK 1/2", "QPSK 3/4", "16-QAM 1/2", "16-QAM 3/4", "64-QAM 2/3", "64-QAM 3/4"),
    snr_thresholds_db=(5, 8, 10.5, 14, 18, 20),
)
# 3GPP TS 36.213, Table 7.2.3-1.
THREE_GPP = RadioProfile(
    "3gpp",
    (
        *(0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141),
        *(2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547),
    ),
    modulations=tuple(f"CQI {index}" for index in range(1, 16)),
)
# 3GPP TS 38.214, Table 5.2.2.1-3: NR's second table, with 256-QAM.
NR = RadioProfile(
    "nr",
    (
        *(0.1523, 0.3770, 0.8770, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223),
        *(3.9023, 4.5234, 5.1152, 5.5547, 6.2266, 6.9141, 7.4063),
    ),
    modulations=THREE_GPP.modulations,
)
RADIOS = {radio.name: radio for radio in (PAPER, IEEE_802_16E, THREE_GPP, NR)}
CQI_TABLES = {1: THREE_GPP, 2: NR}


def radio_from_json(stored: Unchecked) -> RadioProfile:
    """Make a radio profile from a built-in one's name, or from a dict of its fields."""
    if isinstance(stored, RadioProfile):
        return stored
    if not isinstance(stored, dict):
        return RADIOS[check_choice("radio", str(stored).strip().lower(), RADIOS)]
    if "efficiencies" not in stored:
        raise InputError('a radio needs "efficiencies"')
    known = [field.name for field in fields(RadioProfile)]
    given = {key: value for key, value in stored.items() if key not in ("format", "version")}
    for key in given:  # a misspelt field would otherwise fall back on its default, unseen
        check_choice("radio field", key, known)
    if not isinstance(given.get("modulations", []), list | tuple):
        raise InputError(f"modulations must be a list of names, got {given['modulations']!r:.60}")
    return RadioProfile(**{**given, "name": str(given.get("name", "own"))})


def radio_to_json(radio: RadioProfile) -> str | dict[str, Json]:
    """The name of a built-in profile, or the fields of any other."""
    return radio.name if RADIOS.get(radio.name) == radio else asdict(radio)
