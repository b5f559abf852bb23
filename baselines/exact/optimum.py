"""The exact optimum of one cell."""

from dataclasses import dataclass

import numpy as np

from baselines.exact.brute_force import brute_force
from baselines.exact.dynamic import best_additions, has_few_states
from baselines.exact.milp import Programme
from baselines.policies.plan import Plan, plan_serving
from wimax_env.checks import InputError, check_amount, check_choice
from wimax_env.core.state import state_of
from wimax_env.model.allocation import Allocation
from wimax_env.model.cell import Cell, check_cell
from wimax_env.model.objective import Objective, subscriber_values

METHODS = ("auto", "dp", "milp", "brute_force")


@dataclass(frozen=True)
class Optimum:
    """`exact` is False if the time limit struck first. No allocation is worth more than `bound`."""

    allocation: Allocation
    exact: bool
    bound: float
    method: str


def optimum(
    cell: Cell,
    objective: Objective = "throughput",
    *,
    method: str = "auto",
    time_limit_s: float | None = None,
) -> Optimum:
    """The best allocation. "auto" takes the dynamic programme where a table has few states.

    `time_limit_s` binds the MILP; the dynamic programme's work is bounded by its memory.
    """
    values = subscriber_values(check_cell(cell), objective)
    check_choice("method", method, METHODS)
    if time_limit_s is not None:
        check_amount("time_limit_s", time_limit_s)
    picks, method, bound = _search(cell, values, method, time_limit_s)
    allocation = plan_serving(cell, picks).allocation(cell, values)
    if bound is None:
        return Optimum(allocation, True, allocation.value, method)
    return Optimum(allocation, False, max(bound, allocation.value), method)


def optimal(cell: Cell, values: np.ndarray) -> Plan:
    return plan_serving(cell, _search(cell, values, "auto", None)[0])


def _search(
    cell: Cell, values: np.ndarray, method: str, time_limit_s: float | None
) -> tuple[np.ndarray, str, float | None]:
    """The satisfied SSs, the method used, and a bound if they are not proven best."""
    if method == "brute_force":
        return brute_force(cell, values), method, None
    if method != "milp":
        state = state_of(cell, values)
        if method == "dp" or has_few_states(*state.demand.shape[2:]):
            if (chosen := best_additions(state, 0, values)) is not None:
                return np.flatnonzero(chosen), "dp", None
            if method == "dp":
                raise InputError("this cell has too many table states for 'dp'; use 'milp'")
    programme = Programme()
    programme.add_cell(cell, values)
    (picks,), exact, bound = programme.solve(time_limit_s)
    return picks, "milp", None if exact else bound
