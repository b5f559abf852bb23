"""Multicast tables and reclaim: the one update that every environment and baseline uses.

Tables are cumulative: `tables[station, q]` is the rate that a receiver of quality q decodes.
Sending rate d at quality c is `R[q] = max(R[q], d)` for all q >= c. That covers reclaim, since
the paper's rows are the differences of R. A table costs `sum(R * row_costs)` cost units.
"""

from typing import cast

import numpy as np

from wimax_env.core.jit import helper, one_if
from wimax_env.types import Record

_BS = cast(int, np.uint32(0))  # typed as any other station, so that `send` is compiled once


@helper
def hop_cost(
    tables: np.ndarray, station: int, quality: int, rate: float, row_costs: np.ndarray
) -> float:
    """The net cost of making a station deliver `rate` at `quality`."""
    cost = 0.0
    for row in range(quality, len(row_costs)):
        cost += max(rate - tables[station, row], 0.0) * row_costs[row]
    return cost


@helper
def link_cost(table: np.ndarray, quality: int, rate: float, row_costs: np.ndarray) -> float:
    """Return the net cost of making one station's table deliver `rate` at `quality`.

    It equals `hop_cost`, but has no branch on `quality`, so it is faster where that varies.
    """
    cost = 0.0
    for row in range(len(row_costs)):
        missing = rate - table[row]
        cost += (missing if missing > 0.0 else 0.0) * row_costs[row] * one_if(row >= quality)
    return cost


@helper
def hop_costs(tables: np.ndarray, ss: Record, row_costs: np.ndarray) -> tuple[float, float]:
    """The net cost of serving an SS at the BS, and at its relay if it has one."""
    bs_cost = link_cost(tables[0], ss.feed_quality, ss.rate, row_costs)
    own_cost = link_cost(tables[ss.station], ss.quality, ss.rate, row_costs)
    return bs_cost, own_cost * one_if(ss.station > 0)


@helper
def send(
    tables: np.ndarray, station: int, quality: int, rate: float, row_costs: np.ndarray
) -> float:
    """Make a station deliver `rate` at `quality`. Returns the cost reclaimed from faster rows."""
    held = tables[station, quality]
    reclaimed = 0.0
    if rate > held:
        for row in range(quality, len(row_costs)):
            reclaimed += (min(tables[station, row], rate) - held) * row_costs[row]
            tables[station, row] = max(tables[station, row], rate)
    return reclaimed


@helper
def serve(tables: np.ndarray, ss: Record, row_costs: np.ndarray) -> float:
    """Serve an SS on each of its hops. Returns the cost reclaimed."""
    reclaimed = send(tables, _BS, ss.feed_quality, ss.rate, row_costs)
    return reclaimed + send(tables, ss.station, ss.quality, ss.rate, row_costs)


@helper
def receives(tables: np.ndarray, ss: Record) -> bool:
    """Whether an SS is satisfied. A relay only ever sends what the BS feeds it."""
    return tables[ss.station, np.uint32(ss.quality)] >= ss.rate


@helper
def accumulate_demand(demand: np.ndarray, layers: int) -> None:
    """Turn a station's values by (quality, layer) into the value that sending each one satisfies.

    That is the sum over better or equal qualities, and lower or equal layers.
    """
    top = len(demand) - 1
    for step in range(len(demand)):
        quality, total = np.uint32(top - step), 0.0
        for layer in range(layers):
            total += demand[quality, layer]
            better = demand[quality + np.uint32(1), layer] if step else 0.0
            demand[quality, layer] = total + better


@helper
def satisfied_by(demand: np.ndarray, ss: Record) -> float:
    """The accumulated demand met by serving an SS, with those who overhear the BS feed a relay."""
    own = demand[ss.station, np.uint32(ss.quality), ss.layer]
    return own + demand[0, np.uint32(ss.feed_quality), ss.layer] * one_if(ss.station > 0)
