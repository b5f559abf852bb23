"""The state of a batch of cells, as a few record arrays that compiled code updates in place.

Shapes use B for copies, N for SS slots, M for relays, Q for modulations and L for layers (the
distinct rates in a cell). A quality is a position among the modulations. Costs are in the radio's
cost units, whole numbers that float64 adds without error.
"""

from typing import NamedTuple

import numpy as np

from wimax_env.checks import InputError
from wimax_env.core.bands import Bands, empty_bands
from wimax_env.core.jit import helper, record
from wimax_env.model.cell import Cell
from wimax_env.model.radio import RadioProfile
from wimax_env.types import Unchecked

OUT_OF_COVERAGE = EVERY_STATION = -1
_AS_DRAWN = "_as_drawn"
MAX_DEMAND_ENTRIES = 100_000_000
# Accepts a budget such as 160 / 3 kHz, which a float can hold only nearly.
BUDGET_SLACK = 1 + 1e-13


SUBSCRIBER = record(
    rate="f8",
    value="f8",
    stake="f8",  # the penalty for leaving it unserved, where gains are to count that
    gain="f8",  # the value and spared penalties of serving it now, free riders included
    margin_db="f8",  # on a stream's shortlist: its SNR above the threshold of its CQ
    bs_cost="f8",
    relay_cost="f8",
    station="u4",  # unsigned indices spare compiled code the check for negative ones
    quality="i4",
    feed_quality="i4",  # of the link from the BS: its relay's, or its own
    layer="u4",
    present="?",
    satisfied="?",
    legal="?",
)
CELL = record(
    bandwidth_khz="f8",
    units_per_khz="f8",
    budget="f8",
    used="f8",
    total_value="f8",
    slots="i8",  # in use; in a stream some of them may be empty
    relays="i8",
    layers="i8",
    waiting="i8",  # SSs in coverage that are not yet satisfied
    changed="i8",  # the station of the SS served last, or EVERY_STATION in a new frame
    steps="i8",
    serial="i8",  # changes with each new cell or frame, so a policy knows when to plan again
    seed="u8",
    episode="u8",
    random="u8",
    bs_changed="?",  # serving that SS changed the BS's table
    terminated="?",
    truncated="?",
)
STEP_REPORT = record(
    reward="f8",
    spent_khz="f8",
    reclaimed_khz="f8",
    remaining_khz="f8",
    illegal_action="?",
    terminated="?",
    truncated="?",
)


class State(NamedTuple):
    """The cells of a batch, with their SSs and their multicast tables."""

    cells: np.ndarray  # (B,) CELL
    subscribers: np.ndarray  # (B, N) SUBSCRIBER
    tables: np.ndarray  # (B, M + 1, Q) cumulative kbit/s
    demand: np.ndarray  # (B, M + 1, Q, L) unsatisfied value, accumulated
    queues: np.ndarray  # (B, 2, N) the waiting SSs' slots, in order; and room for some of them
    relay_qualities: np.ndarray  # (B, M + 1); entry 0 is unused
    efficiencies: np.ndarray  # (Q,)
    row_costs: np.ndarray  # (Q,)
    bands: Bands | None = None  # where relays share them

    def row_arrays(self) -> list[np.ndarray]:
        """Return the arrays that have a row for each copy."""
        arrays = [
            self.cells,
            self.subscribers,
            self.tables,
            self.demand,
            self.queues,
            self.relay_qualities,
        ]
        if self.bands is not None:
            arrays += [self.bands.stations, self.bands.by_band, self.bands.own_costs]
        return arrays

    def with_bands(self) -> "State":
        """Return the state with arrays for shared bands."""
        copies, slots = self.subscribers.shape
        return self._replace(bands=empty_bands(copies, slots, self.tables.shape[1]))

    def with_room(self, stations: int, layers: int = 0) -> "State":
        """Return the state with arrays large enough for this many stations and layers."""
        bands = self.bands
        if bands is not None:
            bands = bands._replace(
                stations=pad_to(bands.stations, (0, stations)),
                by_band=pad_to(bands.by_band, (0, stations)),
            )
        return self._replace(
            bands=bands,
            tables=pad_to(self.tables, (0, stations, 0)),
            demand=pad_to(self.demand, (0, stations, 0, layers)),
            relay_qualities=pad_to(self.relay_qualities, (0, stations)),
        )


class StepOutput(NamedTuple):
    """What a step or a reset returns. It is never reused, so the caller may keep it."""

    observations: np.ndarray  # (B, header + N * features) float32
    masks: np.ndarray  # (B, N + 1) int8
    newly_satisfied: np.ndarray  # (B, N) bool
    reports: np.ndarray  # (B,) STEP_REPORT


def empty_state(radio: RadioProfile, copies: int, slots: int, relays: int, layers: int) -> State:
    qualities = len(radio.efficiencies)
    cells = np.zeros(copies, CELL)
    cells["units_per_khz"] = radio.units_per_khz
    return State(
        cells,
        np.zeros((copies, slots), SUBSCRIBER),
        np.zeros((copies, relays + 1, qualities)),
        np.zeros((copies, relays + 1, qualities, layers)),
        np.zeros((copies, 2, slots), np.uint32),
        np.zeros((copies, relays + 1), np.int64),
        np.array(radio.efficiencies),
        radio.row_costs,
    )


def pad_to(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the array, padded with zeros to at least this shape."""
    if all(old >= new for old, new in zip(array.shape, shape, strict=True)):
        return array
    larger = np.zeros(np.maximum(array.shape, shape), array.dtype)
    larger[tuple(slice(size) for size in array.shape)] = array
    return larger


@helper
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """Copy an array within a kernel, where a slice assignment would allocate."""
    for index in range(source.size):
        target.flat[index] = source.flat[index]


@helper
def set_to_zero(array: np.ndarray) -> None:
    """Clear an array within a kernel, sooner than a slice assignment would."""
    for index in range(array.size):
        array.flat[index] = 0


def as_drawn(cell: Cell) -> Cell:
    """Mark a cell from `read_cell`, so that its bands keep their numbers when it is played again.

    Those of any other cell are numbered in the order in which they appear.
    """
    vars(cell)[_AS_DRAWN] = True
    return cell


def write_cell(state: State, row: int, cell: Cell, values: np.ndarray) -> State:
    """Write a cell into a row. The state is returned, as it grows to take more relays or rates."""
    rates = np.unique(cell.rates_kbps)
    stations = len(cell.relay_cq) + 1
    if stations * len(state.efficiencies) * len(rates) > MAX_DEMAND_ENTRIES:
        raise InputError(
            f"{stations:,} stations with {len(rates):,} distinct rates are too many: stations x "
            f"modulations x rates may be up to {MAX_DEMAND_ENTRIES:,}; round the rates to layers"
        )
    state = state.with_room(stations, len(rates))
    state.tables[row] = 0
    if state.bands is not None:
        numbers = cell.band_numbers
        if cell.bands and vars(cell).get(_AS_DRAWN):
            numbers = np.array([0, *np.add(cell.bands, 1)])
        state.bands.stations["band"][row, :stations] = numbers
        state.bands.stations["band_relays"][row, :stations] = np.bincount(numbers)[numbers]
    state.relay_qualities[row, 1:stations] = np.searchsorted(state.efficiencies, cell.relay_cq)
    subscribers = state.subscribers[row, : cell.size]
    subscribers["rate"] = cell.rates_kbps
    subscribers["value"] = values
    subscribers["station"] = cell.stations
    subscribers["quality"] = cell.qualities
    subscribers["feed_quality"] = cell.feed_qualities
    subscribers["layer"] = np.searchsorted(rates, cell.rates_kbps)
    subscribers["present"] = True
    header = state.cells[row]
    header["bandwidth_khz"] = cell.bandwidth_khz
    header["budget"] = cell.bandwidth_khz * header["units_per_khz"] * BUDGET_SLACK
    header["slots"], header["relays"], header["layers"] = cell.size, stations - 1, len(rates)
    return state


def make_state(cell: Cell, values: np.ndarray) -> State:
    """Return the state of a batch of one cell, with nothing served yet."""
    state = empty_state(cell.radio, 1, cell.size, len(cell.relay_cq), 0)
    return write_cell(state.with_bands() if cell.shares_bands else state, 0, cell, values)


def covered(subscribers: np.ndarray) -> np.ndarray:
    """Return the places of those records that hold an SS in coverage."""
    return np.flatnonzero(subscribers["present"] & (subscribers["quality"] != OUT_OF_COVERAGE))


def read_cell(state: State, row: int, radio: RadioProfile, **details: Unchecked) -> Cell:
    """Return the SSs in coverage in a row, as a `Cell` with these further arguments."""
    in_use = state.subscribers[row, : state.cells["slots"][row]]
    subscribers = in_use[covered(in_use)]
    relay_qualities = state.relay_qualities[row, 1 : state.cells["relays"][row] + 1]
    columns = (
        subscribers["station"],
        state.efficiencies[subscribers["quality"]],
        subscribers["rate"],
    )
    if state.bands is not None:
        details["bands"] = state.bands.stations["band"][row, 1 : len(relay_qualities) + 1] - 1
    return Cell(
        state.efficiencies[relay_qualities],
        state.cells["bandwidth_khz"][row],
        np.column_stack(columns),
        radio=radio,
        **details,
    )
