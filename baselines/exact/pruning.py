"""A quicker way to the same optimum, for large fronts: price the budget, and cut them.

At any price per unit of cost, the best value less cost times price, plus the budget times price,
bounds the optimum. Tables that pass through a point which falls short of its front's best by some
amount fall short of that bound by as much. So only the points within the gap between the bound
and a known answer can matter.
"""

import math

import numpy as np

from baselines.exact.pareto import Cut, Problem, Workspace, search
from wimax_env.core.jit import helper

_PRICE_ROUNDS = 30
_FIRST_SLACK = 0.2  # of the gap; the optimum usually lies that near the bound


@helper(inline=False)
def _unbudgeted(problem: Problem, price: float, best: np.ndarray) -> tuple[float, float]:
    """The value and cost of the best tables at a price. `best` is scratch, (S, L + 1, 2)."""
    programmes, stations, qualities, counts = problem.worth.shape
    total_value = total_cost = 0.0
    for programme in range(programmes):
        for station in range(stations - 1, -1, -1):
            for count in range(counts):
                best[station, count, 0] = best[station, count, 1] = 0.0
            for quality in range(qualities):
                held = problem.tables[programme, station, quality]
                for count in range(counts):
                    extra = max(problem.rates[programme, count] - held, 0.0)
                    best[station, count, 0] += problem.worth[programme, station, quality, count]
                    best[station, count, 1] += extra * problem.row_costs[quality]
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
    """As `search`."""
    best, budget, price = work.relaxed, problem.budget, 0.0
    over_value, over_cost = _unbudgeted(problem, price, best)
    bound, value, cost = over_value, over_value, over_cost
    if over_cost > budget:
        value, cost = _unbudgeted(problem, 1e100, best)
        for _ in range(_PRICE_ROUNDS):  # the price at which the two best known tables tie
            price = (over_value - value) / (over_cost - cost)
            new_value, new_cost = _unbudgeted(problem, price, best)
            bound = new_value + price * (budget - new_cost)
            if bound <= value + price * (budget - cost) + tolerance:
                break
            if new_cost > budget:
                over_value, over_cost = new_value, new_cost
            else:
                value, cost = new_value, new_cost
    rounding = 1e4 * tolerance + 1e-12 * price * over_cost
    slack = _FIRST_SLACK * (bound - value)
    found = search(problem, work, tolerance, Cut(price, slack + rounding))
    if math.isnan(found) or found >= bound - slack:
        return found
    return search(problem, work, tolerance, Cut(price, bound - max(value, found) + rounding))
