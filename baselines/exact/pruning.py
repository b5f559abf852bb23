"""Pruning large Pareto fronts by a price on the budget, with no loss of the optimum.

At any price per unit of cost, the best value less cost times price, plus the budget times price,
bounds the optimum. Tables that pass through a point which falls short of its front's best by some
amount fall short of that bound by as much. So only the points within the gap between the bound
and a known answer can matter.
"""

import math

import numpy as np

from baselines.exact.pareto import Problem, Pruning, Workspace, search
from wimax_env.core.jit import helper

_PRICE_ROUNDS = 30
_FIRST_SLACK = 0.2  # of the gap; the optimum usually lies that near the bound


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
    """Find the best tables on pruned fronts. The results are those of `pareto.search`."""
    best = work.relaxed
    budget = problem.budget
    price = 0.0
    over_value, over_cost = _best_at_price(problem, price, best)
    bound = over_value
    value, cost = over_value, over_cost
    if over_cost > budget:
        value, cost = _best_at_price(problem, 1e100, best)
        for _ in range(_PRICE_ROUNDS):  # the price at which the two best known tables tie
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
