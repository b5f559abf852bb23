"""The optimum by a dynamic programme over the states of the tables.

A table is a chain: for each quality, from the most robust up, the number of layers that it
decodes, which never falls. Its cost and the value it satisfies are sums over that chain. So the
best tables that end on at most k layers form a Pareto front of (cost, value) that can be built one
quality at a time. The BS is the same chain, where k layers at a relay's quality add that relay's
front for k: this is the relays' multiple-choice knapsack. Work does not depend on N, once SSs are
summed by station, quality and layer.

All fronts are slices of one pool of points. A point is the sum of the two that it links to, or a
leaf that stands for one choice of layers.
"""

import math

import numpy as np

from wimax_env.core.jit import compiled, kernel
from wimax_env.core.state import OUT_OF_COVERAGE, State, record
from wimax_env.core.tables import hop_cost

MAX_TABLE_STATES = 60_000  # takes in 3GPP's 15 qualities with six rates
_POOL_SIZES = (2**15, 2**19, 2**22)
_FRONT_SHARE = 32  # of the pool, at most, for one front
_POINT = record(cost="f8", value="f8", left="i4", right="i4")

Front = tuple[int, int]


def has_few_states(qualities: int, layers: int) -> bool:
    return math.comb(qualities + layers, qualities) <= MAX_TABLE_STATES


def best_additions(state: State, row: int, values: np.ndarray) -> np.ndarray | None:
    """Which slots the best completion of a row's tables newly satisfies, under these values.

    None if the fronts outgrow the largest pool.
    """
    chosen = np.zeros(state.subscribers.shape[1], np.bool_)
    for size in _POOL_SIZES:
        pool, scratch = np.empty(size, _POINT), np.empty((2, size // _FRONT_SHARE), _POINT)
        if _solve(state, row, values, pool, scratch, chosen):
            return chosen
    return None


@kernel
def _merge(
    kept: np.ndarray,
    pool: np.ndarray,
    front: Front,
    shift: int,
    budget: float,
    tolerance: float,
    out: np.ndarray,
) -> int:
    """Write the front of `kept` and of `front` plus point `shift`. Returns its size, or -1."""
    count = old = 0
    new, end = front
    shift_cost, shift_value = pool[shift].cost, pool[shift].value
    best = -math.inf
    while True:
        new_cost = pool[new].cost + shift_cost if new < end else math.inf
        if old < len(kept) and (kept[old].cost <= new_cost or new_cost > budget):
            point = kept[old]
            cost, value, left, right = point.cost, point.value, point.left, point.right
            old += 1
        elif new_cost <= budget:
            cost, value, left, right = new_cost, pool[new].value + shift_value, new, shift
            new += 1
        else:
            return count
        if value > best + tolerance:
            best = value
            if count and out[count - 1].cost == cost:
                count -= 1
            if count == len(out):
                return -1
            point = out[count]
            point.cost, point.value, point.left, point.right = cost, value, left, right
            count += 1


@kernel
def _combine(
    pool: np.ndarray,
    scratch: np.ndarray,
    top: int,
    first: Front,
    second: Front,
    rivals: Front,
    budget: float,
    tolerance: float,
) -> Front:
    """Append the front of `rivals` and all sums of `first` and `second`. (-1, -1) if full."""
    if first[1] - first[0] < second[1] - second[0]:
        first, second = second, first
    kept = pool[rivals[0] : rivals[1]]
    for shift in range(second[0], second[1]):
        out = scratch[shift % 2]
        count = _merge(kept, pool, first, shift, budget, tolerance, out)
        if count < 0:
            return -1, -1
        kept = out[:count]
    if top + len(kept) >= len(pool):
        return -1, -1
    for index in range(len(kept)):
        pool[top + index] = kept[index]
    return top, top + len(kept)


@compiled
def _solve(
    state: State,
    row: int,
    values: np.ndarray,
    pool: np.ndarray,
    scratch: np.ndarray,
    chosen: np.ndarray,
) -> bool:
    cell, tables, row_costs = state.cells[row], state.tables[row], state.row_costs
    stations, qualities, layers = cell.relays + 1, len(row_costs), cell.layers
    subscribers = state.subscribers[row, : cell.size]
    rates = np.zeros(layers + 1)  # by number of layers
    worth = np.zeros((stations, qualities, layers + 1))
    waiting = np.zeros(cell.size, np.bool_)
    for slot, ss in enumerate(subscribers):
        if ss.present and not ss.satisfied and ss.quality != OUT_OF_COVERAGE:
            waiting[slot] = True
            rates[ss.layer + 1] = ss.rate
            worth[ss.station, ss.quality, ss.layer + 1] += values[slot]
    tolerance = 1e-14 * np.abs(worth).sum()
    for count in range(1, layers + 1):
        rates[count] = max(rates[count], rates[count - 1])
        worth[:, :, count] += worth[:, :, count - 1]

    origin, nothing = (0, 1), (0, 0)
    pool[0].cost = pool[0].value = 0.0
    top = 1
    fronts = np.zeros((stations, layers + 1, 2), np.int64)  # by station, and layers at most
    fronts[:, :, 1] = 1
    for station in range(stations - 1, -1, -1):
        feed = state.relay_qualities[row, station]
        for quality in range(qualities):
            fewer = nothing
            for count in range(layers + 1):
                rate = rates[count]
                # What the rest of the chain must pay for these layers is not there to spend.
                budget = cell.budget - cell.used
                budget -= hop_cost(tables, station, quality + 1, rate, row_costs)
                if station:
                    budget -= hop_cost(tables, 0, feed, rate, row_costs)
                leaf = pool[top]
                leaf.cost = max(rate - tables[station, quality], 0.0) * row_costs[quality]
                leaf.value = worth[station, quality, count]
                leaf.left, leaf.right = -1 - (station * qualities + quality), count
                front = (fronts[station, count, 0], fronts[station, count, 1])
                leaves = (top, top + 1)
                front = _combine(pool, scratch, top + 1, front, leaves, nothing, budget, tolerance)
                for relay in range(1, stations if station == 0 else 0):
                    if state.relay_qualities[row, relay] == quality and front[0] >= 0:
                        offers = (fronts[relay, count, 0], fronts[relay, count, 1])
                        front = _combine(
                            pool, scratch, front[1], front, offers, nothing, budget, tolerance
                        )
                if front[0] >= 0:
                    front = _combine(
                        pool, scratch, front[1], front, origin, fewer, budget, tolerance
                    )
                if front[0] < 0:
                    return False
                fronts[station, count, 0], fronts[station, count, 1] = fewer = front
                top = front[1]

    sent = np.zeros(stations * qualities, np.int64)
    pending = [fronts[0, layers, 1] - 1]
    while pending:
        index = pending.pop()
        if index and pool[index].left < 0:
            sent[-1 - pool[index].left] = pool[index].right
        elif index:
            pending.extend((np.int64(pool[index].left), np.int64(pool[index].right)))
    for slot, ss in enumerate(subscribers):
        chosen[slot] = waiting[slot] and ss.layer < sent[ss.station * qualities + ss.quality]
    return True
