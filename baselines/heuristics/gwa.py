"""The paper's algorithms: GWA, BGWA, BGWA with Theorem 3's reserve, and the naive one.

`goal` is "throughput" for the NT variants and "users" for the SU ones.
"""

import numpy as np

from baselines.heuristics.plan import Plan, first_fit, plan_serving, satisfied_mask
from wimax_env.checks import InputError
from wimax_env.core.state import BUDGET_SLACK, State, make_state
from wimax_env.core.step import open_frames
from wimax_env.core.tables import send
from wimax_env.model.cell import Cell


def weights(cell: Cell, goal: str) -> np.ndarray:
    """Return each SS's profit per kHz on empty tables: its rate, or the users it satisfies."""
    return _weights(cell, _empty_frame(cell), goal)


def gwa(cell: Cell, goal: str) -> Plan:
    """Serve the SSs by falling weight, and skip those that do not fit (Algorithm 1)."""
    state = _empty_frame(cell)
    return first_fit(state, np.argsort(-_weights(cell, state, goal), kind="stable"))


def bgwa(cell: Cell, goal: str) -> Plan:
    """Keep the better of GWA and a second pass over the SSs that it left out (Algorithm 2)."""
    state = _empty_frame(cell)
    return _better_pass(cell, state, _weights(cell, state, goal), goal)


def bgwa_reserved(cell: Cell, goal: str) -> Plan:
    """Feed every relay the highest rate asked for behind any, then run BGWA (Theorem 3)."""
    relayed_rates = cell.rates_kbps[cell.stations > 0]
    if not relayed_rates.size:
        return bgwa(cell, goal)
    state = _empty_frame(cell)
    quality = cell.radio.efficiencies.index(min(cell.relay_cq))
    reserve = relayed_rates.max() * cell.radio.unit_costs[quality]
    if reserve > state.cells["budget"][0]:
        return bgwa(cell, goal)
    weights = _weights(cell, state, goal, free_relay_links=True)
    send(state.tables[0], 0, quality, relayed_rates.max(), state.row_costs)
    state.cells["used"] = reserve
    plan = _better_pass(cell, state, weights, goal)
    # The environment sends no reserve, so those who only overhear it must be picked as well.
    return Plan(np.append(plan.picks, np.flatnonzero(satisfied_mask(cell, plan))), plan.tables)


def bgwa_bound(cell: Cell, *, reserved: bool = False) -> int:
    """The factor by which the optimum can exceed BGWA: Theorem 2's, or with `reserved` 3's.

    Theorem 3's factor leaves the reserve out of the budget, so it is no bound within one budget.

    Args:
        cell: the problem.
        reserved: give the factor of the variant that first reserves the relays' feed.
    """
    if cell.shares_bands:
        raise InputError("the paper's bounds are for a band per relay; here use baselines.optimum")
    members = np.bincount(cell.stations, minlength=1)
    bs_degree = max(int(members[0]) + len(cell.relay_cq), 1)
    relay_degree = int(members[1:].max(initial=1))
    return 2 * (max(bs_degree, relay_degree) if reserved else bs_degree * relay_degree)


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


def _empty_frame(cell: Cell) -> State:
    """Return a state of empty tables, in which an SS's gain is how many users it satisfies."""
    state = make_state(cell, np.ones(cell.size))
    open_frames(state, np.zeros(1, np.int64))
    return state


def _weights(cell: Cell, state: State, goal: str, free_relay_links: bool = False) -> np.ndarray:
    subscribers = state.subscribers[0]
    users = subscribers["gain"]
    costs = subscribers["bs_cost"] + subscribers["relay_cost"]
    if free_relay_links:
        users = state.demand[0, cell.stations, cell.qualities, subscribers["layer"]]
        costs = np.where(cell.stations > 0, subscribers["relay_cost"], costs)
    if goal == "users":
        return users * cell.radio.units_per_khz / costs
    # The rate cancels. Dividing it out first keeps ties exact, whatever the rates.
    return cell.radio.units_per_khz / np.rint(costs / cell.rates_kbps)


def _better_pass(cell: Cell, state: State, weights: np.ndarray, goal: str) -> Plan:
    profits = cell.rates_kbps if goal == "throughput" else np.ones(cell.size)
    order = np.argsort(-weights, kind="stable")
    first = first_fit(state, order)
    second = first_fit(state, order[~satisfied_mask(cell, first)[order]])
    return max(first, second, key=lambda plan: profits[satisfied_mask(cell, plan)].sum())
