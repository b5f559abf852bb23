"""The exact optimum of one frame, and the driver of every exact search."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from typing import TypeVar

import numpy as np

from baselines.exact.brute_force import brute_force, brute_force_tables
from baselines.exact.dynamic import best_additions, best_levels
from baselines.exact.highs import SolverError
from baselines.exact.milp import Milp
from baselines.heuristics import gwa
from baselines.heuristics.broadcast import (
    Tables,
    greedy_tables,
    gwa_tables,
    opportunistic_tables,
    random_tables,
    reported_worth,
    worst_user_tables,
)
from baselines.heuristics.greedy import PRICES, Prices, greedy
from baselines.heuristics.plan import (
    Plan,
    Schedule,
    outweighing,
    plan_serving,
    random,
    satisfied_mask,
)
from wimax_env.checks import InputError, check_amount, check_choice
from wimax_env.core.state import make_state
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.broadcast.scenario import BroadcastScenario
from wimax_env.model.allocation import Objective, subscriber_values
from wimax_env.model.broadcast import AnyAllocation, AnyCell, BroadcastCell
from wimax_env.model.cell import Cell, check_cell
from wimax_env.progress import notice

MAX_TABLE_STATES = 60_000  # for the DP; enough for 3GPP's 15 qualities with six rates
METHODS = ("auto", "dp", "milp", "brute_force")
_MAX_GWA_ENTRIES = 10_000_000  # with more, the four BGWAs would run seconds past a time limit
_GOALS = ("throughput", "users")

AnyPlan = TypeVar("AnyPlan", Plan, Tables, Schedule)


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
        time_limit_s: after this many seconds, settle for the best found: at least any rule's.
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


@optimum_of.register
def _broadcast_optimum(
    cell: BroadcastCell, objective: Objective, method: str, time_limit_s: float | None
) -> Optimum:
    BroadcastScenario.single_cell_arguments(objective)  # only to check the objective
    frame = BroadcastFrame.of(cell)
    tables, method = best_tables(frame, reported_worth(frame, False), method, time_limit_s)
    return Optimum.of(tables.allocation(cell), tables.bound, method)


def run_search(
    method: str,
    time_limit_s: float | None,
    *,
    searches: Mapping[str, Callable[[float], AnyPlan | None]],
    rules: Iterable[AnyPlan],
    value: Callable[[AnyPlan], float],
    ceiling: float,
) -> tuple[AnyPlan, str]:
    """Run an exact search within its time limit. Return the plan, and the method that searched.

    Args:
        method: one of `searches`, or "auto". The MILP follows where dynamic programming gives up.
        time_limit_s: after this, the best plan of the search and the rules stands, with a `bound`.
        searches: by method, a function of the deadline. A plan with a `bound` is unproven.
        rules: the plans to fall back on. They are drawn only if they may be needed.
        value: of a plan.
        ceiling: a value that no plan exceeds.
    """
    deadline = math.inf if time_limit_s is None else time.monotonic() + time_limit_s
    if method in ("auto", "dp"):
        if (plan := searches["dp"](deadline)) is not None:
            return plan, "dp"
        if method == "dp" and time.monotonic() < deadline:
            raise InputError("this cell has too many table states for 'dp'; use 'milp'")
        method = "milp"
    # The rules come first, so that their time counts towards the limit.
    best = None if time_limit_s is None else max(rules, key=value)
    try:
        found = searches[method](deadline)
    except SolverError as error:
        if time_limit_s is None:
            raise InputError(f"{error}; give a time limit to settle for the best rule") from None
        notice(f"{error}; the best rule stands in")
        found = None
    if found is not None:
        if found.bound is None:
            return found, method
        best = found if best is None or value(found) >= value(best) else best
        ceiling = min(found.bound, ceiling)
    assert best is not None  # without a limit, a search ends with a plan or an error
    return replace(best, bound=ceiling), method


def best_plan(
    cell: Cell, values: np.ndarray, method: str = "auto", time_limit_s: float | None = None
) -> tuple[Plan, str]:
    """Return the plan of most value within the budget, and the method that found it."""

    def by_dp(deadline: float) -> Plan | None:
        state = make_state(cell, values)
        qualities, layers = state.demand.shape[2:]
        if method == "auto" and math.comb(qualities + layers, layers) > MAX_TABLE_STATES:
            return None
        chosen = best_additions(state, 0, values, deadline)
        return None if chosen is None else plan_serving(cell, np.flatnonzero(chosen))

    def by_milp(deadline: float) -> Plan:
        milp = Milp()
        satisfied = milp.add_cell(cell, values)
        x, bound = milp.solve(deadline)
        return replace(plan_serving(cell, np.flatnonzero(x[satisfied])), bound=bound)

    return run_search(
        method,
        time_limit_s,
        searches={"dp": by_dp, "milp": by_milp, "brute_force": partial(brute_force, cell, values)},
        rules=_plans_by_rule(cell, values),
        value=lambda plan: values[satisfied_mask(cell, plan)].sum(),
        ceiling=float(values.clip(min=0).sum()),
    )


def _plans_by_rule(cell: Cell, values: np.ndarray) -> Iterator[Plan]:
    plans = [greedy(cell, values), greedy(cell, values, prices=Prices(**PRICES))]
    plans += [gwa.naive(cell), random(cell, 0)]
    if make_state(cell, values).demand.size <= _MAX_GWA_ENTRIES:
        plans += [rule(cell, goal) for rule in (gwa.bgwa, gwa.bgwa_reserved) for goal in _GOALS]
    for plan in plans:
        yield plan_serving(cell, np.flatnonzero(satisfied_mask(cell, plan)))


def best_tables(
    frame: BroadcastFrame,
    worth: np.ndarray,
    method: str = "auto",
    time_limit_s: float | None = None,
    sent: np.ndarray | None = None,
) -> tuple[Tables, str]:
    """Return the tables of most worth within the budget, and the method that found them.

    `worth` is by programme, station, quality and number of layers received. The layers `sent`
    already are kept. Brute force takes the worth from the frame's ladders instead.
    """
    if sent is not None:
        worth = worth - outweighing(worth) * (np.arange(worth.shape[-1]) < sent[..., None])
    worth = worth - worth[..., :1]
    layer_counts = (np.diff(frame.cost_model.rates) > 0).sum(axis=1)[:, None, None]

    def by_dp(deadline: float) -> Tables | None:
        levels = best_levels(frame.cost_model, worth, frame.budget, deadline)
        return None if levels is None else Tables(np.minimum(levels, layer_counts))

    def by_milp(deadline: float) -> Tables:
        milp = Milp()
        sent = milp.add_tables(np.diff(worth), frame.cost_model.rates[:, 1:], frame.cell)
        x, bound = milp.solve(deadline)
        return Tables(np.minimum(x[sent].sum(axis=-1), layer_counts), bound)

    return run_search(
        method,
        time_limit_s,
        searches={"dp": by_dp, "milp": by_milp, "brute_force": partial(brute_force_tables, frame)},
        rules=_tables_by_rule(frame, worth, sent),
        value=lambda tables: np.take_along_axis(worth, tables.picks[..., None], -1).sum(),
        ceiling=float(worth.max(axis=-1).sum()),
    )


def _tables_by_rule(
    frame: BroadcastFrame, worth: np.ndarray, sent: np.ndarray | None
) -> Iterator[Tables]:
    yield greedy_tables(frame, worth, sent)
    if sent is None:  # the others start from empty tables
        yield from (worst_user_tables(frame), opportunistic_tables(frame), random_tables(frame, 0))
        yield from (gwa_tables(frame, goal, second_pass=True) for goal in _GOALS)
