"""The result of scheduling one cell, and the objectives that give it a value."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import MAX_AMOUNT, InputError, check_choice
from wimax_env.model.cell import Band, Cell, as_floats

OBJECTIVES = ("throughput", "users")

Objective = str | Callable[[Cell], ArrayLike] | Sequence[float] | np.ndarray


@dataclass(frozen=True)
class Allocation:
    """Who is satisfied, and the multicast tables that do it.

    Attributes:
        satisfied: the sorted indices of the SSs that receive their whole rate.
        throughput_kbps: the sum of their rates.
        used_khz: the bandwidth that the allocation takes.
        tables: `tables[station][cq]` is the rate in kbit/s that a station sends at one modulation,
            as in the paper's tables.
        value: the objective: Mbit/s, users, or the sum of the user's own values.
    """

    satisfied: list[int]
    throughput_kbps: float
    used_khz: float
    tables: list[dict[float, float]]
    value: float


def allocation_of(cell: Cell, cumulative: np.ndarray, values: np.ndarray) -> Allocation:
    """The allocation that cumulative tables, shaped (stations, modulations), stand for."""
    radio = cell.radio
    rows = np.diff(cumulative, axis=1, prepend=0.0)
    satisfied = np.flatnonzero(
        (cumulative[cell.stations, cell.qualities] >= cell.rates_kbps)
        & (cumulative[0, cell.feed_qualities] >= cell.rates_kbps)
    )
    costs = rows * radio.unit_costs
    if cell.shares_bands:
        costs = _widest_in_each_band(cell, costs.sum(axis=1))
    return Allocation(
        satisfied=satisfied.tolist(),
        throughput_kbps=float(cell.rates_kbps[satisfied].sum()),
        used_khz=float(costs.sum() / radio.units_per_khz),
        tables=[dict(zip(radio.efficiencies, row, strict=True)) for row in rows.tolist()],
        value=math.fsum(values[satisfied].tolist()),
    )


def band_widths_khz(cell: Cell, allocation: Allocation) -> dict[Band, float]:
    """Return the width of each band that the cell's relays name: their largest table's."""
    tables_khz = [sum(rate / cq for cq, rate in table.items()) for table in allocation.tables]
    widths = _widest_in_each_band(cell, np.array(tables_khz)).tolist()
    return dict(zip(dict.fromkeys(cell.bands or ()), widths[1:], strict=False))


def _widest_in_each_band(cell: Cell, station_costs: np.ndarray) -> np.ndarray:
    widths = np.zeros(len(station_costs))
    np.maximum.at(widths, cell.band_numbers, station_costs)
    return widths


def tables_serving(cell: Cell, picks: np.ndarray) -> np.ndarray:
    """The cumulative tables that serve these SSs, whatever they cost."""
    tables = np.zeros((len(cell.relay_cq) + 1, len(cell.radio.efficiencies)))
    np.maximum.at(tables, (cell.stations[picks], cell.qualities[picks]), cell.rates_kbps[picks])
    np.maximum.at(tables, (0, cell.feed_qualities[picks]), cell.rates_kbps[picks])
    return np.maximum.accumulate(tables, axis=1)


def subscriber_values(cell: Cell, objective: Objective) -> np.ndarray:
    """One value per SS: Mbit/s for "throughput", 1 for "users", or the user's own numbers."""
    if isinstance(objective, str):
        check_choice("objective", objective, OBJECTIVES)
        return cell.rates_kbps / 1000 if objective == "throughput" else np.ones(cell.size)
    given = objective(cell) if callable(objective) else objective
    values = as_floats(given).copy()
    if values.shape != (cell.size,):
        raise InputError(
            f"the objective must give one number for each of {cell.size} SSs, got {given!r:.80}"
        )
    wrong = np.flatnonzero(~(np.abs(values) <= MAX_AMOUNT))  # also NaN
    if wrong.size:
        raise InputError(
            f"the objective gives subscriber {wrong[0]} the value {values[wrong[0]]:g}; "
            f"allowed: {-MAX_AMOUNT:g} to {MAX_AMOUNT:g}"
        )
    return values


def unit_of(objective: Objective) -> str:
    if not isinstance(objective, str):
        return "value"
    return "users" if objective == "users" else "Mbit/s"


def bgwa_for(objective: Objective) -> str:
    """The name of the paper's algorithm that pursues this objective."""
    return "bgwa_su" if isinstance(objective, str) and objective == "users" else "bgwa_nt"
