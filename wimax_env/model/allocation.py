"""The result of scheduling one cell."""

import math
from dataclasses import dataclass

import numpy as np

from wimax_env.model.cell import Cell


@dataclass(frozen=True)
class Allocation:
    """Who is satisfied, and the multicast tables that do it.

    `tables[station][cq]` is the rate in kbit/s that a station sends at one modulation, as in the
    paper's tables. `value` is the objective: Mbit/s, users, or the sum of the user's own values.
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
        (cumulative[cell.stations, cell._qualities] >= cell.rates_kbps)
        & (cumulative[0, cell._feed_qualities] >= cell.rates_kbps)
    )
    return Allocation(
        satisfied=satisfied.tolist(),
        throughput_kbps=float(cell.rates_kbps[satisfied].sum()),
        used_khz=float((rows * radio.unit_costs).sum() / radio.units_per_khz),
        tables=[dict(zip(radio.efficiencies, row, strict=True)) for row in rows.tolist()],
        value=math.fsum(values[satisfied].tolist()),
    )
