"""Programmes in layers, a cell whose viewers choose among them, and its allocation."""

import copy
import hashlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wimax_env.checks import InputError, check_amount, check_choice, check_count
from wimax_env.model.allocation import Allocation
from wimax_env.model.cell import Cell, Positions, as_float_array, check_each
from wimax_env.model.radio import MIN_RATE_KBPS, THREE_GPP, RadioProfile, check_rising
from wimax_env.types import Arguments, Unchecked

MAX_LAYERS = 32
MAX_PROGRAMMES = 1000

# Whichever attribute of its `Cell` a `BroadcastCell` forwards.
CellAttribute: TypeAlias = Any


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


class Viewer(NamedTuple):
    station: int
    cq: float
    programme: int
    max_layers: int


class BroadcastCell:
    """An immutable cell with several programmes under one budget.

    Args:
        relay_cq: the channel quality (CQ) of each relay's link from the BS, in bits per symbol.
        bandwidth_khz: the budget that all stations and programmes share, in kHz.
        viewers: one (station, CQ, programme, most layers that its device takes) per viewer.
            Station 0 is the BS, and programmes count from 0.
        programmes: a `Ladder` for each.
        radio: the modulations that exist: a `RadioProfile`, or a built-in one's name.
        ids: a label for each viewer.
        relay_ids: a label for each relay.
        name: labels the cell in reports.
        out_of_coverage: the labels of viewers who hear no station, and so are not in `viewers`.
        positions: where everything stands, for pictures: a `Positions`, or its arguments.

    It has the columns of a `Cell`, and also `watching` and `max_layers`. `requests` is the `Cell`
    in which each viewer asks for its device's top layer.
    """

    requests: Cell
    programmes: tuple[Ladder, ...]
    watching: np.ndarray
    max_layers: np.ndarray
    size: int  # forwarded to `requests`, like the other attributes of a `Cell`

    def __init__(
        self,
        relay_cq: Sequence[float] | np.ndarray,
        bandwidth_khz: float,
        viewers: Sequence[Sequence[float]] | np.ndarray,
        programmes: Sequence[Ladder],
        *,
        radio: RadioProfile | str = THREE_GPP,
        ids: Sequence[str] | None = None,
        relay_ids: Sequence[str] | None = None,
        name: str = "",
        out_of_coverage: Sequence[str] = (),
        positions: Positions | Arguments | None = None,
    ) -> None:
        ladders = as_ladders(programmes)
        table = as_float_array(
            "viewers", viewers, (4,), "(station, cq, programme, max_layers) tuples"
        )
        watching, limits = table[:, 2], table[:, 3]
        known = (watching >= 0) & (watching < len(ladders)) & (watching == np.floor(watching))
        check_each(known, watching, "unknown programme", f"0 to {len(ladders) - 1}")
        check_each((limits >= 1) & (limits == np.floor(limits)), limits, "max_layers", "1 or more")
        rates, _, counts = ladder_arrays(ladders)
        watching = watching.astype(np.int64)
        limits = np.minimum(limits, counts[watching]).astype(np.int64)
        watching.flags.writeable = limits.flags.writeable = False
        triples = np.column_stack([table[:, :2], rates[watching, limits]])
        requests = Cell(
            relay_cq,
            bandwidth_khz,
            triples,
            radio=radio,
            ids=ids,
            relay_ids=relay_ids,
            name=name,
            out_of_coverage=out_of_coverage,
            positions=positions,
        )
        vars(self).update(
            requests=requests, programmes=ladders, watching=watching, max_layers=limits
        )

    def __getattr__(self, name: str) -> CellAttribute:
        if name.startswith("_") or name == "requests":
            raise AttributeError(name)
        return getattr(self.requests, name)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a BroadcastCell is immutable: build a new one to change {name}")

    @property
    def viewers(self) -> tuple[Viewer, ...]:
        """The (station, CQ, programme, max_layers) of each viewer, as named tuples."""
        columns = self.stations, self.cqs, self.watching, self.max_layers
        return tuple(map(Viewer, *(column.tolist() for column in columns)))

    @property
    def programme_ids(self) -> tuple[str, ...]:
        """A distinct label for each programme."""
        names = [ladder.name or f"P{index}" for index, ladder in enumerate(self.programmes)]
        return tuple(
            f"{name} {index}" if names.count(name) > 1 else name for index, name in enumerate(names)
        )

    def with_bandwidth(self, bandwidth_khz: float) -> "BroadcastCell":
        """The same cell under another budget."""
        other = copy.copy(self)
        vars(other)["requests"] = self.requests.with_bandwidth(bandwidth_khz)
        return other

    def to_dict(self) -> Arguments:
        """The arguments that build this cell, as JSON can hold them."""
        arguments = self.requests.to_dict()
        del arguments["subscribers"]
        arguments["viewers"] = [list(viewer) for viewer in self.viewers]
        arguments["programmes"] = [asdict(ladder) for ladder in self.programmes]
        return arguments

    def checksum(self) -> str:
        """A hash of the problem, which ignores the labels, the budget and the order of viewers."""
        problem = self.requests.checksum(), self._ladders(), sorted(map(tuple, self.viewers))
        return hashlib.sha256(repr(problem).encode()).hexdigest()

    def _ladders(self) -> tuple[tuple[Sequence[float], Sequence[float]], ...]:
        return tuple((ladder.rates_kbps, ladder.qualities) for ladder in self.programmes)

    def _key(self) -> tuple[Hashable, ...]:
        return self.requests, self._ladders(), self.watching.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BroadcastCell) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        viewers = (
            [tuple(viewer) for viewer in self.viewers]
            if self.size <= 20
            else f"<{self.size} viewers>"
        )
        return (
            f"BroadcastCell(relay_cq={list(self.relay_cq)}, bandwidth_khz={self.bandwidth_khz}, "
            f"viewers={viewers}, programmes={list(self.programmes)!r:.600}, "
            f"radio={self.radio.name!r})"
        )


@dataclass(frozen=True)
class BroadcastAllocation:
    """How many layers each viewer decodes, and the multicast tables that do it.

    Attributes:
        layers: the number of layers that each viewer decodes.
        value: the sum of the viewers' worths.
        used_khz: the bandwidth that the allocation takes.
        throughput_kbps: the sum of the rates that the viewers decode.
        tables: `tables[station, programme][cq]` is the rate in kbit/s that a group is sent at one
            modulation.
        unicast: whether each viewer got a copy of its own, so that no table is used.
    """

    layers: list[int]
    value: float
    used_khz: float
    throughput_kbps: float
    tables: dict[tuple[int, int], dict[float, float]]
    unicast: bool = False


AnyCell = Cell | BroadcastCell
AnyAllocation = Allocation | BroadcastAllocation


def broadcast_allocation(
    cell: BroadcastCell, levels: np.ndarray, copies: np.ndarray | None = None
) -> BroadcastAllocation:
    """The allocation that sends `levels` layers, indexed by (programme, station, quality).

    With `copies`, each viewer gets that many layers by unicast instead.
    """
    radio = cell.radio
    rates, worths, _ = ladder_arrays(cell.programmes)
    levels = levels[: len(rates), : len(cell.relay_cq) + 1]
    rows = np.diff(rates[np.arange(len(rates))[:, None, None], levels], prepend=0.0)
    used = (rows * radio.unit_costs).sum()
    layers = np.minimum(levels[cell.watching, cell.stations, cell.qualities], cell.max_layers)
    if copies is not None:
        layers = copies
        used = (rates[cell.watching, copies] * unicast_costs(cell.requests)).sum()
    return BroadcastAllocation(
        layers=layers.tolist(),
        value=math.fsum(worths[cell.watching, layers].tolist()),
        used_khz=float(used / radio.units_per_khz),
        throughput_kbps=float(rates[cell.watching, layers].sum()),
        tables={
            (station, programme): dict(
                zip(radio.efficiencies, rows[programme, station].tolist(), strict=True)
            )
            for station in range(rows.shape[1])
            for programme in range(len(rows))
        },
        unicast=copies is not None,
    )


def unicast_costs(cell: Cell) -> np.ndarray:
    """Cost units per kbit/s of a stream for one SS alone, on each of its hops."""
    costs = cell.radio.unit_costs
    return costs[cell.feed_qualities] + np.where(cell.stations > 0, costs[cell.qualities], 0)
