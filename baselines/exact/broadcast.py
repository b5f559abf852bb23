"""The optimum across programmes: the dynamic programme, checked by the MILP and brute force."""

import itertools
import math
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from baselines.exact.dynamic import in_growing_pools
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

MAX_BRUTE_FORCE_CHOICES = 2_000_000


@dataclass(frozen=True)
class Tables:
    """A plan for a broadcast: the layers to send by (programme, station, quality)."""

    picks: np.ndarray
    bound: float | None = None  # on the optimum's value, where a search for it was cut short
    copies: np.ndarray | None = None  # for unicast: the layers of each viewer's own stream

    def allocation(self, cell: BroadcastCell, values: Any = None) -> BroadcastAllocation:
        return broadcast_allocation(cell, self.picks, self.copies)


def greedy_tables(frame: BroadcastFrame, worth: np.ndarray) -> Tables:
    levels = np.zeros(frame.shape, np.int64)
    fill_greedily(
        frame.cost_model, worth, frame.budget, levels, np.empty((len(OFFER), *frame.shape))
    )
    return Tables(levels)


def best_tables(
    frame: BroadcastFrame,
    worth: np.ndarray,
    method: str = "auto",
    time_limit_s: float | None = None,
) -> tuple[Tables, str]:
    """Under any `worth`, shaped (P, S, Q, L + 1). Also returns the method used."""
    deadline, cost_model = deadline_after(time_limit_s), frame.cost_model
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
        solve = partial(_solve, problem, 1e-14 * float(np.abs(worth).sum()))
        if work := in_growing_pools(solve, worth.shape, deadline):
            return Tables(_within_ladders(frame, work.sent.reshape(frame.shape))), "dp"
        if method == "dp" and time.monotonic() < deadline:
            raise InputError("this cell has too many table states for 'dp'; use 'milp'")
    milp = Milp()
    sent = milp.add_tables(np.diff(worth), cost_model.rates[:, 1:], frame.cell)
    x, exact, bound = milp.solve(deadline)
    tables = Tables(_within_ladders(frame, x[sent].sum(axis=-1)))
    if not exact:
        rivals = tables, greedy_tables(frame, worth)
        tables = max(
            rivals, key=lambda each: np.take_along_axis(worth, each.picks[..., None], -1).sum()
        )
        tables = replace(tables, bound=bound)
    return tables, "milp"


@kernel
def _solve(problem: Problem, tolerance: float, work: Workspace) -> bool:
    return math.isfinite(pruned_search(problem, work, tolerance))


def _within_ladders(frame: BroadcastFrame, levels: np.ndarray) -> np.ndarray:
    counts = (np.diff(frame.cost_model.rates) > 0).sum(axis=1)
    return np.minimum(levels, counts[:, None, None])


def tables_giving(frame: BroadcastFrame, layers: Any) -> tuple[np.ndarray, float]:
    """The cheapest levels that give each viewer of `frame.cell` these layers, and their cost."""
    cell, levels = frame.broadcast, np.zeros(frame.shape, np.int64)
    np.maximum.at(levels, (cell.watching, cell.stations, cell.qualities), layers)
    np.maximum.at(levels, (cell.watching, 0 * cell.stations, cell.feed_qualities), layers)
    levels = np.maximum.accumulate(levels, axis=-1)
    rates = np.take_along_axis(frame.cost_model.rates[:, None], levels, axis=-1)
    return levels, float((rates * frame.cost_model.row_costs).sum())


def _brute_force(frame: BroadcastFrame) -> Tables:
    """Try every number of layers for every viewer."""
    cell, choices = frame.broadcast, math.prod((frame.broadcast.max_layers + 1).tolist())
    if choices > MAX_BRUTE_FORCE_CHOICES:
        raise InputError(
            f"brute force allows up to {MAX_BRUTE_FORCE_CHOICES:,} choices of layers, "
            f"got {choices:,}"
        )
    options = np.array([*itertools.product(*(range(top + 1) for top in cell.max_layers))], np.int64)
    for layers in options[
        np.argsort(-frame.worths[cell.watching, options].sum(axis=1), kind="stable")
    ]:
        levels, cost = tables_giving(frame, layers)
        if cost <= frame.budget:
            return Tables(levels)
    raise AssertionError("empty tables always fit")


@optimum_of.register
def _(cell: BroadcastCell, objective: Any, method: str, time_limit_s: float | None) -> Optimum:
    BroadcastScenario.single_cell_arguments(objective)
    frame = BroadcastFrame.of(cell)
    if method == "brute_force":
        return Optimum.of(_brute_force(frame).allocation(cell), None, method)
    worth = frame.worth_at(frame.viewers["quality"], frame.viewer_rewards(penalties=False))
    tables, method = best_tables(frame, worth, method, time_limit_s)
    return Optimum.of(tables.allocation(cell), tables.bound, method)
