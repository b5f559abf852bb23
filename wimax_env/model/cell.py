"""One problem instance: a base station, its relays, their subscribers and a budget."""

import hashlib
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import MAX_AMOUNT, InputError, check_amount, check_count
from wimax_env.model.radio import MIN_RATE_KBPS, PAPER, RadioProfile, radio_from_json, radio_to_json
from wimax_env.types import Arguments, Unchecked

MAX_RELAYS = 1000

Band = int | str  # the label of one


@dataclass(frozen=True, eq=False)
class Positions:
    """The map of a cell, for pictures. Each array has a row of (x, y) for each thing, in metres.

    Args:
        stations_m: the BS, and then each relay.
        subscribers_m: the SSs in coverage, in the cell's order.
        uncovered_m: the viewers out of coverage.
        crowds_m: the middle of each crowd.
        crowd_radius_m: of every crowd.
        radius_m: of the cell around the BS; 0 if it has no edge.
    """

    stations_m: np.ndarray
    subscribers_m: np.ndarray
    uncovered_m: np.ndarray = ()  # type: ignore[assignment]
    crowds_m: np.ndarray = ()  # type: ignore[assignment]
    crowd_radius_m: float = 0.0
    radius_m: float = 0.0

    def __post_init__(self) -> None:
        for name in ("stations_m", "subscribers_m", "uncovered_m", "crowds_m"):
            object.__setattr__(self, name, as_points(name, getattr(self, name)))
        for name in ("crowd_radius_m", "radius_m"):
            object.__setattr__(self, name, check_amount(name, getattr(self, name)))

    def to_dict(self) -> Arguments:
        """Return the arguments that build this, as JSON can hold them."""
        return {each.name: np.asarray(getattr(self, each.name)).tolist() for each in fields(self)}


def as_points(what: str, given: ArrayLike) -> np.ndarray:
    """Return rows of (x, y) as a read-only array. A third column, the height, is left out."""
    points = as_floats(given).copy()
    if points.shape == (0,):
        points = points.reshape(0, 2)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise InputError(f"{what} must be rows of (x, y) in metres, got {given!r:.80}")
    points.flags.writeable = False
    return points[:, :2]


class Subscriber(NamedTuple):
    station: int
    cq: float
    rate_kbps: float


class Cell:
    """An immutable cell: a base station (BS), its relays, their subscribers (SSs) and a budget.

    Args:
        relay_cq: the channel quality (CQ) of each relay's link from the BS, in bits per symbol.
            Station 0 is the BS, and relay `m` is station `m`, at `relay_cq[m - 1]`.
        bandwidth_khz: the budget that all stations share, in kHz.
        subscribers: one (station, CQ, rate in kbit/s) triple per SS.
        bands: a label for each relay. Relays with one label send at once in the same band, which
            is as wide as the largest of their tables. None: each has spectrum of its own.
        radio: the modulations that exist: a `RadioProfile`, or a built-in one's name.
        ids: a label for each SS.
        relay_ids: a label for each relay.
        name: labels the cell in reports.
        out_of_coverage: the labels of SSs that hear no station, and so are not in `subscribers`.
        positions: where everything stands, for pictures: a `Positions`, or its arguments.

    The SSs are also kept in the read-only columns `stations`, `cqs` and `rates_kbps`. `qualities`
    gives the place of each one's CQ among the modulations, and `feed_qualities` that of its link
    from the BS: its relay's, or its own.
    """

    relay_cq: tuple[float, ...]
    bandwidth_khz: float
    radio: RadioProfile
    name: str
    relay_ids: tuple[str, ...]
    stations: np.ndarray
    cqs: np.ndarray
    rates_kbps: np.ndarray
    out_of_coverage: tuple[str, ...] = ()
    positions: Positions | None = None
    bands: tuple[Band, ...] | None = None
    _ids: tuple[str, ...] | None
    qualities: np.ndarray
    feed_qualities: np.ndarray

    def __init__(
        self,
        relay_cq: Sequence[float] | np.ndarray,
        bandwidth_khz: float,
        subscribers: Sequence[Sequence[float]] | np.ndarray,
        *,
        bands: Sequence[Band] | np.ndarray | None = None,
        radio: RadioProfile | str = PAPER,
        ids: Sequence[str] | None = None,
        relay_ids: Sequence[str] | None = None,
        name: str = "",
        out_of_coverage: Sequence[str] = (),
        positions: Positions | Arguments | None = None,
    ) -> None:
        radio = radio_from_json(radio)
        relays = as_float_array("relay_cq", relay_cq, (), "a list of CQs")
        check_count("the number of relays", len(relays), 0, MAX_RELAYS)
        table = as_float_array("subscribers", subscribers, (3,), "(station, cq, rate_kbps) triples")
        stations, cqs, rates = np.array(table.T, order="C")
        check_each(
            (stations >= 0) & (stations <= len(relays)) & (stations == np.floor(stations)),
            stations,
            "unknown station",
            f"0 (the BS) to {len(relays)}",
        )
        check_rates(rates)
        stations = stations.astype(np.int64)
        qualities = radio.qualities(cqs, "subscriber")
        relay_qualities = np.append(0, radio.qualities(relays, "relay", first=1))
        if relay_ids is None:
            relay_ids = [f"RS{station + 1}" for station in range(len(relays))]
        self.__setstate__(
            {
                "relay_cq": tuple(relays.tolist()),
                "bandwidth_khz": check_amount("bandwidth_khz", bandwidth_khz),
                "bands": check_bands(bands, len(relays)),
                "radio": radio,
                "name": name,
                "out_of_coverage": tuple(out_of_coverage),
                "positions": _check_positions(positions, len(relays) + 1, len(rates)),
                "relay_ids": _check_labels("relay_ids", relay_ids, len(relays), taken=("BS",)),
                "stations": stations,
                "cqs": cqs,
                "rates_kbps": rates,
                "_ids": None if ids is None else _check_labels("ids", ids, len(rates)),
                "qualities": qualities,
                "feed_qualities": np.where(stations > 0, relay_qualities[stations], qualities),
            }
        )

    @cached_property
    def subscribers(self) -> tuple[Subscriber, ...]:
        """The (station, CQ, rate in kbit/s) of each SS, as named tuples."""
        columns = self.stations.tolist(), self.cqs.tolist(), self.rates_kbps.tolist()
        return tuple(map(Subscriber, *columns))

    @cached_property
    def ids(self) -> tuple[str, ...]:
        """A label for each SS. By default it is "SS" and the index."""
        return self._ids or tuple(f"SS{index}" for index in range(self.size))

    @property
    def station_ids(self) -> tuple[str, ...]:
        """A label for each station: "BS", and then those of the relays."""
        return ("BS", *self.relay_ids)

    @property
    def size(self) -> int:
        """The number of SSs."""
        return len(self.stations)

    @property
    def shares_bands(self) -> bool:
        """Whether any two relays send in the same band."""
        return self.bands is not None and len(set(self.bands)) < len(self.bands)

    @property
    def band_numbers(self) -> np.ndarray:
        """Each station's band: 0 for the BS, and for relays from 1, in the order of appearance."""
        labels = range(len(self.relay_cq)) if self.bands is None else self.bands
        numbers = {label: number for number, label in enumerate(dict.fromkeys(labels), 1)}
        return np.array([0, *(numbers[label] for label in labels)])

    @property
    def share_covered(self) -> float:
        """The share of its viewers who hear a station."""
        viewers = self.size + len(self.out_of_coverage)
        return self.size / viewers if viewers else 1.0

    def with_bandwidth(self, bandwidth_khz: float) -> "Cell":
        """The same cell under another budget."""
        other = object.__new__(Cell)
        budget = check_amount("bandwidth_khz", bandwidth_khz)
        other.__setstate__({**vars(self), "bandwidth_khz": budget})
        return other

    def to_dict(self) -> Arguments:
        """The arguments that build this cell, as JSON can hold them."""
        arguments: Arguments = {
            "relay_cq": list(self.relay_cq),
            "bandwidth_khz": self.bandwidth_khz,
            "subscribers": [list(ss) for ss in self.subscribers],
            "radio": radio_to_json(self.radio),
            "ids": list(self._ids) if self._ids else self._ids,
            "relay_ids": list(self.relay_ids),
            "name": self.name,
            "out_of_coverage": list(self.out_of_coverage),
        }
        if self.bands is not None:
            arguments["bands"] = list(self.bands)
        if self.positions is not None:
            arguments["positions"] = self.positions.to_dict()
        return arguments

    def checksum(self) -> str:
        """A hash of the problem, which ignores the labels, the budget and the order of SSs."""
        problem = self.relay_cq, self.radio.efficiencies, sorted(map(tuple, self.subscribers))
        return hashlib.sha256(repr((*problem, *self._band_key())).encode()).hexdigest()

    def __setstate__(self, state: Arguments) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        renamed = {"_qualities": "qualities", "_feed_qualities": "feed_qualities"}  # in old pickles
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Cell is immutable: build a new one to change {name}")

    def _key(self) -> tuple[Hashable, ...]:
        columns = (self.stations, self.cqs, self.rates_kbps)
        subscribers = tuple(column.tobytes() for column in columns)
        return self.relay_cq, self.bandwidth_khz, self.radio, subscribers, self._band_key()

    def _band_key(self) -> tuple[int, ...]:
        return tuple(self.band_numbers.tolist()) if self.shares_bands else ()

    def __eq__(self, other: object) -> bool:
        """Cells are equal when they pose the same problem, whatever their labels."""
        return isinstance(other, Cell) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        shown = [tuple(ss) for ss in self.subscribers] if self.size <= 20 else f"<{self.size} SSs>"
        radio = "" if self.radio == PAPER else f", radio={self.radio.name!r}"
        bands = "" if self.bands is None else f", bands={list(self.bands)}"
        return (
            f"Cell(relay_cq={list(self.relay_cq)}, bandwidth_khz={self.bandwidth_khz}, "
            f"subscribers={shown}{bands}{radio})"
        )


def check_cell(cell: object) -> Cell:
    if not isinstance(cell, Cell):
        raise InputError(f"expected a wimax_env.Cell, got {cell!r:.80}")
    return cell


def as_floats(values: Unchecked) -> np.ndarray:
    """Convert a user's list to floats. What is no list of numbers gives an array with no axes."""
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        return np.zeros(())


def as_float_array(
    what: str, values: Unchecked, row_shape: tuple[int, ...], expected: str
) -> np.ndarray:
    """Convert a user's list to a float array whose rows have `row_shape`, or refuse it."""
    array = as_floats(values)
    if array.shape == (0,):
        return array.reshape(0, *row_shape)
    if array.ndim == 0 or array.shape[1:] != row_shape:
        raise InputError(f"{what} must be {expected}, got {values!r:.200}")
    return array


def check_each(valid: np.ndarray, values: np.ndarray, fault: str, allowed: str) -> None:
    """Refuse the first subscriber that is not `valid`."""
    if not valid.all():
        index = int(valid.argmin())
        raise InputError(f"subscriber {index} has {fault} {values[index]:g}; allowed: {allowed}")


def check_rates(rates: np.ndarray) -> np.ndarray:
    in_range = (rates >= MIN_RATE_KBPS) & (rates <= MAX_AMOUNT)
    check_each(in_range, rates, "rate_kbps", f"{MIN_RATE_KBPS:g} to {MAX_AMOUNT:g}")
    return rates


def check_bands(given: Unchecked, relays: int) -> tuple[Band, ...] | None:
    """Return a user's bands as a label for each relay: a whole number, or text."""
    if given is None:
        return None
    labels = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(labels, str) or not isinstance(labels, Sequence) or len(labels) != relays:
        raise InputError(
            f"bands must hold a label for each of {relays} relay(s), got {given!r:.80}"
        )
    for label in labels:
        if not isinstance(label, str) and not (isinstance(label, Real) and label % 1 == 0):
            raise InputError(f"a band's label is a whole number or text, got {label!r:.80}")
    return tuple(label if isinstance(label, str) else int(label) for label in labels)


def _check_positions(given: Unchecked, stations: int, size: int) -> Positions | None:
    if given is None:
        return None
    try:
        positions = given if isinstance(given, Positions) else Positions(**given)
    except TypeError:
        raise InputError(f"positions must be a wimax_env.Positions, got {given!r:.80}") from None
    found = len(positions.stations_m), len(positions.subscribers_m)
    if found != (stations, size):
        raise InputError(
            f"positions must place {stations} station(s) and {size} SS(s), "
            f"got {found[0]} and {found[1]}"
        )
    return positions


def _check_labels(
    what: str, labels: Sequence[str], count: int, taken: tuple[str, ...] = ()
) -> tuple[str, ...]:
    texts = tuple(map(str, labels))
    if len(texts) != count:
        raise InputError(f"{what} must hold {count} labels, got {len(texts)}")
    if len({*taken, *texts}) < len(taken) + count:
        repeated = Counter(taken + texts).most_common(1)[0][0]
        raise InputError(f"{what} must be distinct, but {repeated!r} is used twice")
    return texts
