"""The layers of a programme."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wimax_env.checks import InputError, check_amount, check_choice, check_count
from wimax_env.model.radio import MIN_RATE_KBPS, check_rising
from wimax_env.types import Arguments, Unchecked

MAX_LAYERS = 32
MAX_PROGRAMMES = 1000


@dataclass(frozen=True)
class Ladder:
    """What each number of layers takes and gives. A viewer is worth its quality / 100.

    Args:
        rates_kbps: of the first layer, of the first two, and so on, in kbit/s; rising.
        qualities: of as many layers, in points of 100 as VMAF gives them; never falling. Map a
            MOS or a PSNR to such points first, as `load_ladders` does for a table.
        name: labels the programme.
    """

    rates_kbps: Sequence[float]
    qualities: Sequence[float]
    name: str = ""

    def __post_init__(self) -> None:
        rates = check_rising("rates_kbps", self.rates_kbps, MIN_RATE_KBPS, 1e9)
        check_count("the number of layers", len(rates), 1, MAX_LAYERS)
        is_list = isinstance(self.qualities, Sequence | np.ndarray)
        if not is_list or len(self.qualities) != len(rates):
            raise InputError(
                f"qualities needs one number for each of {len(rates)} rates, "
                f"got {self.qualities!r:.80}"
            )
        qualities = tuple(
            check_amount("each of qualities", each, high=1e6) for each in self.qualities
        )
        for lower, higher in pairwise(qualities):
            if higher < lower:
                raise InputError(
                    f"a ladder's qualities must not fall, but {higher:g} follows {lower:g}"
                )
        object.__setattr__(self, "rates_kbps", rates)
        object.__setattr__(self, "qualities", qualities)


# The mean VMAF by genre in github.com/godka/Comyco-Video-Description-Dataset. Those videos were
# coded at single rates, not in layers.
_RATES_KBPS = (235, 560, 1050, 2350, 4300)
GENRES = {
    "sports": Ladder(_RATES_KBPS, (23, 52, 66, 82, 99), "sports"),
    "news": Ladder(_RATES_KBPS, (27, 61, 73, 88, 99), "news"),
    "tv_shows": Ladder(_RATES_KBPS, (9, 39, 55, 75, 99), "tv_shows"),
}


def as_ladders(given: Unchecked) -> tuple[Ladder, ...]:
    """Make ladders from a list of ladders, of genres' names, or of dicts of their arguments."""
    if isinstance(given, str) or not isinstance(given, Sequence):
        raise InputError(f"programmes must be a list of ladders, got {given!r:.80}")
    check_count("the number of programmes", len(given), 1, MAX_PROGRAMMES)
    return tuple(map(_as_ladder, given))


def _as_ladder(given: Unchecked) -> Ladder:
    if isinstance(given, Ladder):
        return given
    if not isinstance(given, dict):
        return GENRES[check_choice("genre", given, GENRES)]
    if not {"rates_kbps", "qualities"} <= set(given) <= {"rates_kbps", "qualities", "name"}:
        raise InputError(
            f"a ladder holds rates_kbps, qualities and perhaps a name; got {given!r:.80}"
        )
    fields: Arguments = {**given, "name": str(given.get("name", ""))}
    return Ladder(**fields)


def ladder_arrays(ladders: Sequence[Ladder], layers: int = 0) -> tuple[np.ndarray, ...]:
    """Rates and worths by programme and number of layers, from none; and each ladder's length.

    A short ladder repeats its top.
    """
    counts = np.array([len(ladder.rates_kbps) for ladder in ladders])
    rates, worths = np.zeros((2, len(ladders), max(layers, counts.max()) + 1))
    for index, ladder in enumerate(ladders):
        rates[index, 1:] = ladder.rates_kbps[-1]
        worths[index, 1:] = ladder.qualities[-1] / 100
        rates[index, 1 : counts[index] + 1] = ladder.rates_kbps
        worths[index, 1 : counts[index] + 1] = np.divide(ladder.qualities, 100)
    return rates, worths, counts
