"""The exact optimum of a broadcast: by dynamic programming, the MILP or brute force."""

import itertools
import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from baselines.exact.dynamic import solve_in_growing_pools
from baselines.exact.milp import Milp
from baselines.exact.optimum import Optimum, optimum_of
from baselines.exact.pareto import Problem, Workspace
from baselines.exact.pruning import pruned_search
from baselines.interrupts import deadline_after
from wimax_env.checks import InputError
from wimax_env.core.jit import kernel
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.broadcast.greedy_fill import OFFER, fill_greedily
from wimax_env.envs.broadcast.scenario import BroadcastScenario
from wimax_env.model.broadcast import BroadcastAllocation, BroadcastCell, broadcast_allocation
from wimax_env.model.objective import Objective

MAX_BRUTE_FORCE_CHOICES = 2_000_000


@dataclass(frozen=True)
class Tables:
    """A plan for a broadcast: the layers to send by (programme, station, quality)."""

    picks: np.ndarray
    bound: float | None = None  # on the optimum's value, where a search for it was cut short
    copies: np.ndarray | None = None  # for unicast: the layers of each viewer's own stream

    def allocation(
        self, cell: BroadcastCell, values: np.ndarray | None = None
    ) -> BroadcastAllocation:
        return broadcast_allocation(cell, self.picks, self.copies)


def greedy_tables(frame: BroadcastFrame, worth: np.ndarray) -> Tables:
    levels = np.zeros(frame.shape, np.int64)
    offers = np.empty((len(OFFER), *frame.shape))
    fill_greedily(frame.cost_model, worth, frame.budget, levels, offers)
    return Tables(levels)


def best_tables(
    frame: BroadcastFrame,
    worth: np.ndarray,
    method: str = "auto",
    time_limit_s: float | None = None,
) -> tuple[Tables, str]:
    """Return the tables of most worth within the budget, and the method that found them.

    `worth` is by programme, station, quality and number of layers received.
    """
    deadline = deadline_after(time_limit_s)
    cost_model = frame.cost_model
    worth = worth - worth[..., :1]
    if method != "milp":
        problem = Problem(
            worth,
            cost_model.rates,
            np.zeros(frame.shape),
            cost_model.feeds,
            cost_model.row_costs,
            frame.budget,
        )
        tolerance = 1e-14 * float(np.abs(worth).sum())
        work = solve_in_growing_pools(partial(_solve, problem, tolerance), worth.shape, deadline)
        if work is not None:
            return Tables(_clip_to_ladders(frame, work.sent.reshape(frame.shape))), "dp"
        if method == "dp" and time.monotonic() < deadline:
            raise InputError("this cell has too many table states for 'dp'; use 'milp'")
    milp = Milp()
    sent = milp.add_tables(np.diff(worth), cost_model.rates[:, 1:], frame.cell)
    x, exact, bound = milp.solve(deadline)
    tables = Tables(_clip_to_ladders(frame, x[sent].sum(axis=-1)))
    if not exact:
        tables = max(tables, greedy_tables(frame, worth), key=partial(_total_worth, worth))
        tables = replace(tables, bound=bound)
    return tables, "milp"


def _total_worth(worth: np.ndarray, tables: Tables) -> float:
    return np.take_along_axis(worth, tables.picks[..., None], -1).sum()


@kernel
def _solve(problem: Problem, tolerance: float, work: Workspace) -> bool:
    return math.isfinite(pruned_search(problem, work, tolerance))


def _clip_to_ladders(frame: BroadcastFrame, levels: np.ndarray) -> np.ndarray:
    counts = (np.diff(frame.cost_model.rates) > 0).sum(axis=1)
    return np.minimum(levels, counts[:, None, None])


def tables_giving(frame: BroadcastFrame, layers: np.ndarray) -> tuple[np.ndarray, float]:
    """The cheapest levels that give each viewer of `frame.cell` these layers, and their cost."""
    cell = frame.broadcast
    levels = np.zeros(frame.shape, np.int64)
    np.maximum.at(levels, (cell.watching, cell.stations, cell.qualities), layers)
    np.maximum.at(
        levels, (cell.watching, np.zeros_like(cell.stations), cell.feed_qualities), layers
    )
    levels = np.maximum.accumulate(levels, axis=-1)
    rates = np.take_along_axis(frame.cost_model.rates[:, None], levels, axis=-1)
    return levels, float((rates * frame.cost_model.row_costs).sum())


def _brute_force(frame: BroadcastFrame) -> Tables:
    """Try every number of layers for every viewer."""
    cell = frame.broadcast
    choices = math.prod((cell.max_layers + 1).tolist())
    if choices > MAX_BRUTE_FORCE_CHOICES:
        raise InputError(
            f"brute force allows up to {MAX_BRUTE_FORCE_CHOICES:,} choices of layers, "
            f"got {choices:,}"
        )
    layer_counts = [range(top + 1) for top in cell.max_layers]
    options = np.array(list(itertools.product(*layer_counts)), np.int64)
    values = frame.worths[cell.watching, options].sum(axis=1)
    for layers in options[np.argsort(-values, kind="stable")]:
        levels, cost = tables_giving(frame, layers)
        if cost <= frame.budget:
            return Tables(levels)
    raise AssertionError("empty tables always fit")


@optimum_of.register
def _broadcast_optimum(
    cell: BroadcastCell, objective: Objective, method: str, time_limit_s: float | None
) -> Optimum:
    BroadcastScenario.single_cell_arguments(objective)  # only to check the objective
    frame = BroadcastFrame.of(cell)
    if method == "brute_force":
        return Optimum.of(_brute_force(frame).allocation(cell), None, method)
    worth = frame.worth_at(frame.viewers["quality"], frame.viewer_rewards(penalties=False))
    tables, method = best_tables(frame, worth, method, time_limit_s)
    return Optimum.of(tables.allocation(cell), tables.bound, method)
