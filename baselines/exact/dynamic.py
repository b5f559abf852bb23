"""The optimum of a frame by dynamic programming, whose work does not depend on N."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from baselines.exact.bands import feed_cases, search_with_bands
from baselines.exact.pareto import Problem, Workspace, new_workspace, pruned_search, search
from baselines.interrupts import new_stop_flag, run_with_stop_flag
from wimax_env.core.jit import helper, kernel
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.envs.broadcast.greedy_fill import CostModel
from wimax_env.types import Record

_QUICK_ENTRIES = 50_000  # of worth; up to this, a search in the smallest pool ends within moments
_POOL_SIZES: tuple[int, ...] = (2**15, 2**19, 2**22)
_TIE = 1e-14  # of the total worth: values that differ by less are equal


class Completion(NamedTuple):
    """The arrays for completing the tables of one row of a state."""

    values: np.ndarray  # by slot
    chosen: np.ndarray  # the answer, by slot
    worth: np.ndarray  # flat room for `Problem.worth`
    rates: np.ndarray  # room for `Problem.rates`


def best_additions(
    state: State, row: int, values: np.ndarray, deadline: float = math.inf, *, pruned: bool = False
) -> np.ndarray | None:
    """Which slots the best completion of a row's tables newly satisfies, under these values.

    None if the fronts outgrow the largest pool, or the deadline passes. Pruning takes longer to
    compile and pays only on large fronts, so unless asked for it is the last resort.
    """
    arrays = _new_completion(state, values)
    searches = 1
    solvers: list[Callable[..., bool]] = [_solve_pruned] if pruned else [_solve, _solve_pruned]
    if state.bands is not None:
        header = state.cells[row]
        feeds = sorted(set(state.relay_qualities[row, 1 : header["relays"] + 1].tolist()))
        cases = feed_cases(tuple(feeds), len(state.row_costs), int(header["layers"]))
        if cases is None:
            return None
        solvers, searches = [partial(_solve_with_bands, cases)], len(cases)
    for solver in solvers:
        solve = partial(solver, state, row, arrays)
        if _in_growing_pools(solve, _worth_shape(state), deadline, searches):
            return arrays.chosen
    return None


def best_in_each_row(state: State, values: np.ndarray) -> np.ndarray | None:
    """Return the slots that each row's best completion newly satisfies, or None if too large."""
    rows = _new_completion(state, values)
    solved = np.zeros(len(values), np.bool_)
    work = new_workspace(_worth_shape(state), _POOL_SIZES[0], new_stop_flag())
    _solve_rows(state, rows, work, solved)
    for row in np.flatnonzero(~solved).tolist():
        found = best_additions(state, row, values[row], pruned=True)
        if found is None:
            return None
        rows.chosen[row] = found
    return rows.chosen


def best_levels(
    cost_model: CostModel, worth: np.ndarray, budget: float, deadline: float = math.inf
) -> np.ndarray | None:
    """Return the layers of most worth, by programme, station and quality, or None."""
    rates, feeds, row_costs = cost_model
    problem = Problem(worth, rates, np.zeros(worth.shape[:-1]), feeds, row_costs, budget)
    solve = partial(_solve_problem, problem, _TIE * float(np.abs(worth).sum()))
    work = _in_growing_pools(solve, worth.shape, deadline)
    return None if work is None else work.sent.reshape(worth.shape[:-1])


def _in_growing_pools(
    solve: Callable[[Workspace], bool], shape: tuple[int, ...], deadline: float, searches: int = 1
) -> Workspace | None:
    """Call `solve` on ever larger workspaces. Return the one in which it succeeds, or None."""
    sizes = _POOL_SIZES
    if searches * math.prod(shape) <= _QUICK_ENTRIES:  # so it needs no thread to be interruptible
        work = new_workspace(shape, sizes[0], new_stop_flag())
        if solve(work):
            return work
        sizes = sizes[1:]

    def solve_in_larger_pools(stop: np.ndarray) -> Workspace | None:
        for size in sizes:
            if stop[0]:
                break
            larger = new_workspace(shape, size, stop)
            if solve(larger):
                return larger
            del larger  # free it before the next is made
        return None

    return run_with_stop_flag(
        "the dynamic programme for the optimum", solve_in_larger_pools, deadline
    )


def _worth_shape(state: State) -> tuple[int, ...]:
    _, stations, qualities, layers = state.demand.shape
    return 1, stations, qualities, layers + 1


def _new_completion(state: State, values: np.ndarray) -> Completion:
    shape = _worth_shape(state)
    chosen = np.zeros((*values.shape[:-1], state.subscribers.shape[1]), np.bool_)
    return Completion(values, chosen, np.empty(math.prod(shape)), np.empty(shape[-1]))


@helper
def _is_waiting(ss: Record) -> bool:
    return ss.present and not ss.satisfied and ss.quality != OUT_OF_COVERAGE


@helper(inline=False)
def _build_problem(state: State, row: int, arrays: Completion) -> tuple[Problem, float]:
    """Sum the waiting SSs by station, quality and layer. Return that, and a tolerance for ties."""
    values, _, flat_worth, rates = arrays
    cell = state.cells[row]
    stations = cell.relays + 1
    qualities = len(state.row_costs)
    counts = cell.layers + 1  # a receiver gets from none to all of the layers
    size = stations * qualities * counts
    for index in range(size):
        flat_worth[index] = 0.0
    for count in range(counts):
        rates[count] = 0.0
    for slot in range(cell.slots):
        ss = state.subscribers[row, slot]
        if _is_waiting(ss):
            rates[ss.layer + 1] = ss.rate
            start = (ss.station * qualities + ss.quality) * counts
            flat_worth[start + ss.layer + 1] += values[slot]
    total = 0.0
    for start in range(0, size, counts):
        for index in range(start + 1, start + counts):
            total += abs(flat_worth[index])
            flat_worth[index] += flat_worth[index - 1]
    for count in range(1, counts):
        rates[count] = max(rates[count], rates[count - 1])
    problem = Problem(
        flat_worth[:size].reshape(1, stations, qualities, counts),
        rates.reshape(1, len(rates)),
        state.tables[row : row + 1],
        state.relay_qualities[row],
        state.row_costs,
        cell.budget - cell.used,
    )
    return problem, _TIE * total


@helper
def _mark_satisfied(state: State, row: int, sent: np.ndarray, chosen: np.ndarray) -> None:
    for slot in range(state.cells[row].slots):
        ss = state.subscribers[row, slot]
        chosen[slot] = (
            _is_waiting(ss) and ss.layer < sent[ss.station * len(state.row_costs) + ss.quality]
        )


@kernel
def _solve(state: State, row: int, arrays: Completion, work: Workspace) -> bool:
    problem, tolerance = _build_problem(state, row, arrays)
    value = search(problem, work, tolerance, None)
    _mark_satisfied(state, row, work.sent, arrays.chosen)
    return not math.isnan(value)


@kernel
def _solve_pruned(state: State, row: int, arrays: Completion, work: Workspace) -> bool:
    problem, tolerance = _build_problem(state, row, arrays)
    value = pruned_search(problem, work, tolerance)
    _mark_satisfied(state, row, work.sent, arrays.chosen)
    return math.isfinite(value)


@kernel
def _solve_with_bands(
    cases: np.ndarray, state: State, row: int, arrays: Completion, work: Workspace
) -> bool:
    assert state.bands is not None
    problem, tolerance = _build_problem(state, row, arrays)
    value = search_with_bands(problem, state.bands.stations[row], cases, work, tolerance)
    _mark_satisfied(state, row, work.sent, arrays.chosen)
    return not math.isnan(value)


@kernel
def _solve_rows(state: State, rows: Completion, work: Workspace, solved: np.ndarray) -> None:
    """Solve every row. Here `values` and `chosen` are by row and slot."""
    for row in range(len(solved)):
        arrays = Completion(rows.values[row], rows.chosen[row], rows.worth, rows.rates)
        solved[row] = _solve_pruned(state, row, arrays, work)


@kernel
def _solve_problem(problem: Problem, tolerance: float, work: Workspace) -> bool:
    return math.isfinite(pruned_search(problem, work, tolerance))
