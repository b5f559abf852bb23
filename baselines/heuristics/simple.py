"""The two references that use no weights: the paper's naive algorithm, and random picks."""

import zlib

import numpy as np
from numpy.typing import ArrayLike

from baselines.heuristics.plan import Plan, first_fit, plan_serving
from wimax_env.core.state import BUDGET_SLACK, make_state
from wimax_env.model.cell import Cell


def naive(cell: Cell) -> Plan:
    """Serve the SSs by rising CQ, each at its whole stand-alone cost if it fits (section 5.3).

    Its relay's hop is free as far as another relay has made their band wider already.
    """
    unit_costs, units_per_khz = cell.radio.unit_costs, cell.radio.units_per_khz
    relay_hops = np.where(cell.stations > 0, unit_costs[cell.qualities], 0)
    costs = (cell.rates_kbps * (unit_costs[cell.feed_qualities] + relay_hops)).tolist()
    budget = cell.bandwidth_khz * units_per_khz * BUDGET_SLACK
    relay_costs = (cell.rates_kbps * relay_hops).tolist()
    stations, bands = cell.stations.tolist(), cell.band_numbers.tolist()
    loads, widths = [0.0] * len(bands), [0.0] * len(bands)  # of each station; of each band
    paid = 0.0
    picks = []
    for index in np.argsort(cell.cqs, kind="stable").tolist():
        station = stations[index]
        band = bands[station]
        cost = costs[index] - min(relay_costs[index], widths[band] - loads[station])
        if paid + cost <= budget:
            paid += cost
            loads[station] += relay_costs[index]
            widths[band] = max(widths[band], loads[station])
            picks.append(index)
    plan = plan_serving(cell, np.array(picks, np.int64))
    return Plan(plan.picks, plan.tables, paid / units_per_khz)


def random(cell: Cell, seed: int) -> Plan:
    """Pick a legal SS at random each step. The seed and the cell decide the picks.

    An illegal SS never becomes legal, so this is first fit in a shuffled order.
    """
    columns: list[ArrayLike] = [
        cell.relay_cq,
        [cell.bandwidth_khz],
        cell.stations,
        cell.cqs,
        cell.rates_kbps,
    ]
    rng = np.random.default_rng([seed, zlib.crc32(np.hstack(columns).tobytes())])
    return first_fit(make_state(cell, np.zeros(cell.size)), rng.permutation(cell.size))
