"""The exact optimum of one cell."""

import time
from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np

from baselines.exact.brute_force import brute_force
from baselines.exact.dynamic import best_additions, has_few_states
from baselines.exact.milp import Milp
from baselines.heuristics.greedy import greedy
from baselines.heuristics.plan import Plan, plan_serving, satisfied_mask
from baselines.interrupts import deadline_after
from wimax_env.checks import InputError, check_amount, check_choice
from wimax_env.core.state import make_state
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.model.cell import Cell, check_cell
from wimax_env.model.objective import Objective, subscriber_values

METHODS = ("auto", "dp", "milp", "brute_force")


@dataclass(frozen=True)
class Optimum:
    """The best allocation that a search found.

    Attributes:
        allocation: an `Allocation`, or a `BroadcastAllocation`.
        exact: whether it is proven best. False means that the time limit came first.
        bound: a value that no allocation exceeds.
        method: the method that searched: "dp", "milp" or "brute_force".
    """

    allocation: AnyAllocation
    exact: bool
    bound: float
    method: str

    @classmethod
    def of(cls, allocation: AnyAllocation, bound: float | None, method: str) -> "Optimum":
        """Build the result of a search. A `bound` of None means that it is proven best."""
        highest = allocation.value if bound is None else max(bound, allocation.value)
        return cls(allocation, bound is None, highest, method)


def optimum(
    cell: AnyCell,
    objective: Objective = "throughput",
    *,
    method: str = "auto",
    time_limit_s: float | None = None,
) -> Optimum:
    """The best allocation of a cell.

    Args:
        cell: a `Cell` or a `BroadcastCell`.
        objective: "throughput", "users", one value per SS, or a function from a cell to those.
        method: "dp", "milp" or "brute_force"; "auto" takes dynamic programming where a table
            has few states, and otherwise the MILP.
        time_limit_s: after this many seconds, settle for the best found: at least `greedy`'s.
    """
    check_choice("method", method, METHODS)
    if time_limit_s is not None:
        check_amount("time_limit_s", time_limit_s)
    return optimum_of(cell, objective, method, time_limit_s)


@singledispatch
def optimum_of(
    cell: AnyCell, objective: Objective, method: str, time_limit_s: float | None
) -> Optimum:
    """Find a cell's optimum. Each other type of cell registers its own function."""
    cell = check_cell(cell)
    values = subscriber_values(cell, objective)
    plan, method = best_plan(cell, values, method, time_limit_s)
    return Optimum.of(plan.allocation(cell, values), plan.bound, method)


def best_plan(
    cell: Cell, values: np.ndarray, method: str = "auto", time_limit_s: float | None = None
) -> tuple[Plan, str]:
    """Return the plan of most value within the budget, and the method that found it."""
    deadline = deadline_after(time_limit_s)
    if method == "brute_force":
        return plan_serving(cell, brute_force(cell, values)), method
    if method != "milp":
        state = make_state(cell, values)
        if method == "dp" or has_few_states(*state.demand.shape[2:]):
            chosen = best_additions(state, 0, values, deadline)
            if chosen is not None:
                return plan_serving(cell, np.flatnonzero(chosen)), "dp"
            if method == "dp" and time.monotonic() < deadline:
                raise InputError("this cell has too many table states for 'dp'; use 'milp'")
    milp = Milp()
    satisfied = milp.add_cell(cell, values)
    x, exact, bound = milp.solve(deadline)
    plan = plan_serving(cell, np.flatnonzero(x[satisfied]))
    if not exact:
        plan = max(plan, greedy(cell, values), key=lambda p: values[satisfied_mask(cell, p)].sum())
        plan = replace(plan, bound=bound)
    return plan, "milp"
