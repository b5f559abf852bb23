"""The best tables, by dynamic programming over their states.

A table is a chain: for each quality, from the most robust up, the number of layers that it
decodes, which never falls. Its cost and the value it satisfies are sums over that chain. So the
best tables that end on at most k layers form a Pareto front of (cost, value) that can be built one
quality at a time. The BS is the same chain, where k layers at a relay's quality add that relay's
front for k: this is the relays' multiple-choice knapsack. Programmes share only the budget, so
their fronts add up in the same way.

All fronts are slices of one pool of points. A point is the sum of the two that it links to, or a
leaf that stands for one choice of layers.
"""

import math
from typing import NamedTuple

import numpy as np

from wimax_env.core.jit import helper, record
from wimax_env.core.tables import hop_cost

_FRONT_SHARE = 32  # of the pool, at most, for one front
_POINT = record(cost="f8", value="f8", left="i4", right="i4")
FULL = -1  # in place of a front's start: the pool ran out, or the search was stopped

Front = tuple[int, int]  # its start and end in the pool


class Problem(NamedTuple):
    """What to optimise, for P programmes, S stations, Q modulations and L layers."""

    worth: np.ndarray  # (P, S, Q, L + 1) of a quality's receivers getting that many layers
    rates: np.ndarray  # (P, L + 1) cumulative kbit/s
    tables: np.ndarray  # (P, S, Q) what is sent already
    feeds: np.ndarray  # (S,) the quality of each relay's link
    row_costs: np.ndarray  # (Q,)
    budget: float


class Workspace(NamedTuple):
    """The arrays that a search works in, made beforehand."""

    pool: np.ndarray
    scratch: np.ndarray
    fronts: np.ndarray  # (S, L + 1, 2) by station, and layers at most
    relaxed: np.ndarray  # (S, L + 1, 2) for pruning
    pending: np.ndarray  # a stack of points, for tracing the answer back
    sent: np.ndarray  # (P S Q,) the answer: how many layers each quality gets
    stop: np.ndarray


class Pruning(NamedTuple):
    """A rule that keeps a front's points within `slack` of its best `value - price * cost`."""

    price: float
    slack: float


def new_workspace(shape: tuple[int, ...], points: int, stop: np.ndarray) -> Workspace:
    """Allocate a pool of `points`, for problems whose `worth` has at most this shape."""
    leaves = math.prod(shape[:3])
    return Workspace(
        np.empty(points, _POINT),
        np.empty((2, points // _FRONT_SHARE), _POINT),
        np.empty((shape[1], shape[3], 2), np.int64),
        np.empty((shape[1], shape[3], 2)),
        np.empty(leaves + 2 * shape[1] + 2, np.int64),
        np.zeros(leaves, np.int64),
        stop,
    )


@helper
def _merge(
    kept: np.ndarray,
    pool: np.ndarray,
    front: Front,
    shift: int,
    budget: float,
    tolerance: float,
    out: np.ndarray,
) -> int:
    """Merge two fronts into `out`: `kept`, and `front` with point `shift` added to each point.

    Return the size of the result, or FULL.
    """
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
                return FULL
            point = out[count]
            point.cost, point.value, point.left, point.right = cost, value, left, right
            count += 1


@helper(inline=False)
def combine(
    work: Workspace,
    free: int,
    first: Front,
    second: Front,
    alternatives: Front,
    budget: float,
    tolerance: float,
    pruning: Pruning | None,
) -> Front:
    """Build the Pareto front of all sums of two fronts, together with `alternatives`.

    It is written to the pool from index `free` on.
    """
    pool = work.pool
    if first[0] == FULL:
        return first
    if first[1] - first[0] < second[1] - second[0]:
        first, second = second, first
    kept = pool[alternatives[0] : alternatives[1]]
    for shift in range(second[0], second[1]):
        out = work.scratch[shift & 1]
        count = _merge(kept, pool, first, shift, budget, tolerance, out)
        if count == FULL or work.stop[0]:
            return FULL, FULL
        kept = out[:count]
    if free + len(kept) >= len(pool):
        return FULL, FULL
    price, floor = 0.0, -math.inf
    if pruning is not None:
        price = pruning.price
        for index in range(len(kept)):
            floor = max(floor, kept[index].value - price * kept[index].cost - pruning.slack)
    end = free
    for index in range(len(kept)):
        if kept[index].value - price * kept[index].cost >= floor:
            pool[end] = kept[index]
            end += 1
    return free, end


@helper
def _programme_front(
    problem: Problem,
    work: Workspace,
    programme: int,
    free: int,
    tolerance: float,
    pruning: Pruning | None,
) -> Front:
    """Build the Pareto front of one programme's tables: the relays first, then the BS."""
    worth = problem.worth[programme]
    tables = problem.tables[programme]
    row_costs = problem.row_costs
    stations, qualities, counts = worth.shape
    fronts = work.fronts
    origin = (0, 1)  # the front of one point, of no cost and no value
    empty = (0, 0)
    front = origin
    for station in range(stations - 1, -1, -1):
        for count in range(counts):
            fronts[station, count, 0], fronts[station, count, 1] = origin
        for quality in range(qualities):
            fewer_layers = empty
            for count in range(counts):
                rate = problem.rates[programme, count]
                # What the rest of the chain must pay for these layers is not there to spend.
                budget = problem.budget - hop_cost(tables, station, quality + 1, rate, row_costs)
                if station:
                    budget -= hop_cost(tables, 0, problem.feeds[station], rate, row_costs)
                leaf = work.pool[free]
                leaf.cost = max(rate - tables[station, quality], 0.0) * row_costs[quality]
                leaf.value = worth[station, quality, count]
                # A negative link marks a leaf, and encodes its place in `work.sent`.
                leaf.left = -1 - ((programme * stations + station) * qualities + quality)
                leaf.right = count
                front = (fronts[station, count, 0], fronts[station, count, 1])
                front = combine(
                    work, free + 1, front, (free, free + 1), empty, budget, tolerance, pruning
                )
                for relay in range(1, stations if station == 0 else 0):  # only the BS has relays
                    if problem.feeds[relay] == quality:
                        relay_front = (fronts[relay, count, 0], fronts[relay, count, 1])
                        front = combine(
                            work, front[1], front, relay_front, empty, budget, tolerance, pruning
                        )
                front = combine(
                    work, front[1], front, origin, fewer_layers, budget, tolerance, pruning
                )
                if front[0] == FULL:
                    return front
                fronts[station, count, 0], fronts[station, count, 1] = front
                fewer_layers = front
                free = front[1]
    return front


@helper
def trace_back(work: Workspace, last: int) -> None:
    """Follow a point's links down to its leaves, and write their layers to `work.sent`."""
    pool = work.pool
    work.pending[0] = last
    pending_count = 1
    while pending_count:
        pending_count -= 1
        point = pool[work.pending[pending_count]]
        if point.left < 0:
            work.sent[-1 - point.left] = point.right
            continue
        for link in (point.left, point.right):
            if link:
                work.pending[pending_count] = link
                pending_count += 1


@helper(inline=False)
def search(problem: Problem, work: Workspace, tolerance: float, pruning: Pruning | None) -> float:
    """Find the best tables, write them to `work.sent`, and return their value.

    The value is NaN if the search gave up, and -inf if pruning left nothing.
    """
    pool = work.pool
    pool[0].cost = pool[0].value = 0.0
    total_front = (0, 1)
    for programme in range(len(problem.worth)):
        front = _programme_front(problem, work, programme, total_front[1], tolerance, pruning)
        if programme:
            front = combine(
                work, front[1], front, total_front, (0, 0), problem.budget, tolerance, pruning
            )
        if front[0] == FULL:
            return math.nan
        if front[0] == front[1]:
            return -math.inf
        total_front = front
    trace_back(work, total_front[1] - 1)  # the last point is the best
    return pool[total_front[1] - 1].value
