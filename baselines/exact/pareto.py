"""The best tables, by dynamic programming over their states.

A table is a chain: for each quality, from the most robust up, the number of layers that it
decodes, which never falls. Its cost and the value it satisfies are sums over that chain. So the
best tables that end on at most k layers form a Pareto front of (cost, value) that can be built one
quality at a time. The BS is the same chain, where k layers at a relay's quality add that relay's
front for k: this is the relays' multiple-choice knapsack. Programmes share only the budget, so
their fronts add up in the same way.

All fronts are slices of one pool of points. A point is the sum of the two that it links to, or a
leaf that stands for one choice of layers.

Large fronts are pruned by a price on the budget, with no loss of the optimum.
At any price per unit of cost, the best value less cost times price, plus the budget times price,
bounds the optimum. Tables that pass through a point which falls short of its front's best by some
amount fall short of that bound by as much. So only the points within the gap between the bound
and a known answer can matter.
"""

import math
from typing import NamedTuple

import numpy as np

from wimax_env.core.jit import helper, record
from wimax_env.core.tables import hop_cost

_FRONT_SHARE = 32  # of the pool, at most, for one front
_PRICE_ROUNDS = 30
_FIRST_SLACK = 0.2  # of the gap; the optimum usually lies that near the bound
_POINT = record(cost="f8", value="f8", left="i4", right="i4")
FULL = -1  # in place of a front's start: the pool ran out, or the search was stopped

Front = tuple[int, int]  # its start and end in the pool
EMPTY: Front = (0, 0)
ORIGIN: Front = (0, 1)  # the pool's first point, of no cost and no value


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


@helper(inline=False)
def station_front(
    problem: Problem,
    work: Workspace,
    programme: int,
    station: int,
    start: Front,
    free: int,
    tolerance: float,
    pruning: Pruning | None,
    fewest: np.ndarray | None,
) -> Front:
    """Build the front of one station's tables, for each number of layers at most, in `work.fronts`.

    Costs count from the point `start`. The BS adds its relays' fronts, unless the caller fixes the
    feeds: then each quality gets at least its `fewest` layers. Returns the last front.
    """
    worth, tables, row_costs = (
        problem.worth[programme],
        problem.tables[programme],
        problem.row_costs,
    )
    stations, qualities, counts = worth.shape
    fronts = work.fronts
    for count in range(counts):
        fronts[station, count, 0], fronts[station, count, 1] = start
    front = start
    for quality in range(qualities):
        fewer_layers = EMPTY
        for count in range(0 if fewest is None else fewest[quality], counts):
            rate = problem.rates[programme, count]
            # What the rest of the chain must pay for these layers is not there to spend.
            budget = problem.budget - hop_cost(tables, station, quality + 1, rate, row_costs)
            if station and fewest is None:
                budget -= hop_cost(tables, 0, problem.feeds[station], rate, row_costs)
            leaf = work.pool[free]
            leaf.cost = max(rate - tables[station, quality], 0.0) * row_costs[quality]
            leaf.value = worth[station, quality, count]
            # A negative link marks a leaf, and encodes its place in `work.sent`.
            leaf.left = -1 - ((programme * stations + station) * qualities + quality)
            leaf.right = count
            front, added = (fronts[station, count, 0], fronts[station, count, 1]), (free, free + 1)
            front = combine(work, free + 1, front, added, EMPTY, budget, tolerance, pruning)
            for relay in range(1, stations if station == 0 and fewest is None else 0):
                if problem.feeds[relay] == quality:
                    added = (fronts[relay, count, 0], fronts[relay, count, 1])
                    front = combine(work, front[1], front, added, EMPTY, budget, tolerance, pruning)
            front = combine(work, front[1], front, ORIGIN, fewer_layers, budget, tolerance, pruning)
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
    programmes, stations, _, _ = problem.worth.shape
    front = total_front = ORIGIN
    for programme in range(programmes):
        for station in range(stations - 1, -1, -1):  # the BS last, as it adds its relays
            front = station_front(
                problem, work, programme, station, ORIGIN, front[1], tolerance, pruning, None
            )
            if front[0] == FULL:
                return math.nan
        if programme:
            front = combine(
                work, front[1], front, total_front, EMPTY, problem.budget, tolerance, pruning
            )
        if front[0] == FULL:
            return math.nan
        if front[0] == front[1]:
            return -math.inf
        total_front = front
    trace_back(work, total_front[1] - 1)  # the last point is the best
    return pool[total_front[1] - 1].value


@helper(inline=False)
def _best_at_price(problem: Problem, price: float, best: np.ndarray) -> tuple[float, float]:
    """Return the value and cost of the tables of most `value - price * cost`, with no budget.

    `best` is scratch: a value and a cost for each station and number of layers.
    """
    programmes, stations, qualities, counts = problem.worth.shape
    total_value = total_cost = 0.0
    for programme in range(programmes):
        for station in range(stations - 1, -1, -1):
            for count in range(counts):
                best[station, count, 0] = best[station, count, 1] = 0.0
            for quality in range(qualities):
                sent_rate = problem.tables[programme, station, quality]
                for count in range(counts):
                    extra = max(problem.rates[programme, count] - sent_rate, 0.0)
                    best[station, count, 0] += problem.worth[programme, station, quality, count]
                    best[station, count, 1] += extra * problem.row_costs[quality]
                # The BS adds the relays that it feeds at this quality. Other ranges are empty.
                for relay in range(1, stations if station == 0 else 0):
                    for count in range(counts if problem.feeds[relay] == quality else 0):
                        best[0, count, 0] += best[relay, count, 0]
                        best[0, count, 1] += best[relay, count, 1]
                for count in range(1, counts):
                    fewer, own = best[station, count - 1], best[station, count]
                    if fewer[0] - price * fewer[1] >= own[0] - price * own[1]:
                        own[0], own[1] = fewer[0], fewer[1]
        total_value += best[0, counts - 1, 0]
        total_cost += best[0, counts - 1, 1]
    return total_value, total_cost


@helper(inline=False)
def pruned_search(problem: Problem, work: Workspace, tolerance: float) -> float:
    """Find the best tables on pruned fronts. The results are those of `search`."""
    best = work.relaxed
    budget = problem.budget
    price = 0.0
    over_value, over_cost = _best_at_price(problem, price, best)
    bound = over_value
    value, cost = over_value, over_cost
    if over_cost > budget:
        value, cost = _best_at_price(problem, 1e100, best)
        for _ in range(_PRICE_ROUNDS):  # the price at which the two best known tables tie
            if work.stop[0]:
                return math.nan
            price = (over_value - value) / (over_cost - cost)
            new_value, new_cost = _best_at_price(problem, price, best)
            bound = new_value + price * (budget - new_cost)
            if bound <= value + price * (budget - cost) + tolerance:
                break
            if new_cost > budget:
                over_value, over_cost = new_value, new_cost
            else:
                value, cost = new_value, new_cost
    rounding = 1e4 * tolerance + 1e-12 * price * over_cost
    slack = _FIRST_SLACK * (bound - value)
    found = search(problem, work, tolerance, Pruning(price, slack + rounding))
    if math.isnan(found) or found >= bound - slack:
        return found
    return search(problem, work, tolerance, Pruning(price, bound - max(value, found) + rounding))
