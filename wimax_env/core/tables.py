"""Multicast tables and reclaim: the one update that every environment and baseline uses.

Tables are cumulative: `tables[station, q]` is the rate that a receiver of quality q decodes.
Sending rate d at quality c is `R[q] = max(R[q], d)` for all q >= c. That covers reclaim, since
the paper's rows are the differences of R. A table costs `sum(R * row_costs)` cost units.
"""

from typing import Any

import numpy as np

from wimax_env.core.jit import helper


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
def hop_costs(tables: np.ndarray, ss: Any, row_costs: np.ndarray) -> tuple[float, float]:
    """The net cost of serving an SS at the BS, and at its relay if it has one."""
    bs_cost = relay_cost = 0.0
    for row in range(len(row_costs)):  # all rows, as a loop of fixed length is predicted well
        bs_row = max(ss.rate - tables[0, row], 0.0) * row_costs[row]
        relay_row = max(ss.rate - tables[ss.station, row], 0.0) * row_costs[row]
        bs_cost += bs_row if row >= ss.feed_quality else 0.0
        relay_cost += relay_row if row >= ss.quality else 0.0
    return bs_cost, relay_cost if ss.station else 0.0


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
def serve(tables: np.ndarray, ss: Any, row_costs: np.ndarray) -> float:
    """Serve an SS on each of its hops. Returns the cost reclaimed."""
    reclaimed = send(tables, 0, ss.feed_quality, ss.rate, row_costs)
    return reclaimed + send(tables, ss.station, ss.quality, ss.rate, row_costs)


@helper
def receives(tables: np.ndarray, ss: Any) -> bool:
    """Whether an SS is satisfied. A relay only ever sends what the BS feeds it."""
    return tables[ss.station, ss.quality] >= ss.rate


@helper
def accumulate_demand(demand: np.ndarray, stations: int, layers: int) -> None:
    """Turn values by (station, quality, layer) into the value that sending each one satisfies.

    That is the sum over the same station's better or equal qualities and lower or equal layers.
    """
    top = demand.shape[1] - 1
    for station in range(stations):
        for quality in range(top, -1, -1):
            total = 0.0
            for layer in range(layers):
                total += demand[station, quality, layer]
                better = demand[station, quality + 1, layer] if quality < top else 0.0
                demand[station, quality, layer] = total + better


@helper
def satisfied_by(demand: np.ndarray, ss: Any) -> float:
    """The accumulated demand met by serving an SS, with those who overhear the BS feed a relay."""
    own = demand[ss.station, np.uint32(ss.quality), ss.layer]
    return own + demand[0, np.uint32(ss.feed_quality), ss.layer] * (ss.station > 0)
