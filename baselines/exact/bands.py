"""The best tables where relays share bands, from the Pareto fronts of `pareto.py`.

Fix how many layers the BS delivers at each distinct feed quality. Each relay then has a best value
for every width, and a band's is their sum. The bands and the BS's table share the budget as in a
knapsack. Most feeds in a city have the same quality, so there are few such cases.
"""

import math
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from baselines.exact.pareto import (
    EMPTY,
    FULL,
    ORIGIN,
    Front,
    Problem,
    Workspace,
    combine,
    station_front,
    trace_back,
)
from wimax_env.core.jit import helper

MAX_CASES = 4000  # with more, the MILP is quicker


@cache
def feed_cases(feeds: tuple[int, ...], qualities: int, layers: int) -> np.ndarray | None:
    """List the ways to fix the BS's layers at these rising qualities; None if they are too many.

    Each is a row with the fewest layers for every quality.
    """
    if math.comb(len(feeds) + layers, layers) > MAX_CASES:
        return None
    counts = list(combinations_with_replacement(range(layers + 1), len(feeds)))
    cases = np.zeros((len(counts), qualities), np.int64)
    cases[:, list(feeds)] = counts
    return np.maximum.accumulate(cases, axis=1)


@helper(inline=False)
def _send_at_once(pool: np.ndarray, free: int, first: Front, second: Front) -> Front:
    """Build the front of two senders in one band: their values add, and the wider one pays."""
    left, right, end = first[0], second[0], free
    while end + 1 < len(pool):
        width = max(pool[left].cost, pool[right].cost)
        while left + 1 < first[1] and pool[left + 1].cost <= width:
            left += 1
        while right + 1 < second[1] and pool[right + 1].cost <= width:
            right += 1
        point = pool[end]
        point.cost, point.value = width, pool[left].value + pool[right].value
        point.left, point.right = left, right
        end += 1
        next_left = pool[left + 1].cost if left + 1 < first[1] else math.inf
        next_right = pool[right + 1].cost if right + 1 < second[1] else math.inf
        if next_left == next_right == math.inf:
            return free, end
        if next_left <= next_right:
            left += 1
        else:
            right += 1
    return FULL, FULL


@helper(inline=False)
def search_with_bands(
    problem: Problem, stations: np.ndarray, cases: np.ndarray, work: Workspace, tolerance: float
) -> float:
    """Find the best tables, write them to `work.sent`, and return their value; NaN if it gave up.

    `stations` holds each one's band and spare width, and `cases` is what `feed_cases` gave.
    """
    pool, relays = work.pool, problem.worth.shape[1] - 1
    pool[0].cost = pool[0].value = 0.0
    front = ORIGIN
    for relay in range(1, relays + 1):
        free, point = front[1], pool[front[1]]  # its costs start below 0, by what it has to spare
        point.cost, point.value, point.left, point.right = -stations[relay].spare, 0.0, 0, 0
        start = (free, free + 1)
        front = station_front(problem, work, 0, relay, start, free + 1, tolerance, None, cases[0])
        if front[0] == FULL:
            return math.nan
    relays_end, best = front[1], -math.inf
    for fewest in cases:
        total = station_front(problem, work, 0, 0, ORIGIN, relays_end, tolerance, None, fewest)
        if total[0] == FULL:
            return math.nan
        if total[0] == total[1]:  # the BS cannot pay for these feeds
            continue
        for band in range(1, relays + 1):
            front, free = ORIGIN, total[1]
            for relay in range(1, relays + 1):
                if stations[relay].band == band:
                    own = work.fronts[relay, fewest[problem.feeds[relay]]]
                    front = _send_at_once(pool, free, front, (own[0], own[1]))
                    if front[0] == FULL:
                        return math.nan
                    free = front[1]
            has_relays = front[0] > 0  # else it is still the empty front
            if has_relays:
                total = combine(work, free, total, front, EMPTY, problem.budget, tolerance, None)
                if total[0] == FULL:
                    return math.nan
        if pool[total[1] - 1].value > best + tolerance:
            best = pool[total[1] - 1].value
            trace_back(work, total[1] - 1)
    return best
