"""The optimum of a cell by dynamic programming, whose work does not depend on N."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.exact.bands import feed_cases, search_with_bands
from baselines.exact.pareto import Problem, Workspace, new_workspace, search
from baselines.exact.pruning import pruned_search
from baselines.interrupts import new_stop_flag, run_with_stop_flag
from wimax_env.core.jit import helper, kernel
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.types import Record

MAX_TABLE_STATES = 60_000  # enough for 3GPP's 15 qualities with six rates
_POOL_SIZES = (2**15, 2**19, 2**22)
_LABEL = "the dynamic programme for the optimum"


def has_few_states(qualities: int, layers: int) -> bool:
    return math.comb(qualities + layers, qualities) <= MAX_TABLE_STATES


def best_additions(
    state: State, row: int, values: np.ndarray, deadline: float = math.inf, *, pruned: bool = False
) -> np.ndarray | None:
    """Which slots the best completion of a row's tables newly satisfies, under these values.

    None if the fronts outgrow the largest pool, or the deadline passes. Pruning takes longer to
    compile and pays only on large fronts, so unless asked for it is the last resort.
    """
    chosen = np.zeros(state.subscribers.shape[1], np.bool_)
    scratch = _new_scratch(state)
    solvers: list[Callable[..., bool]] = [_solve_pruned] if pruned else [_solve, _solve_pruned]
    if state.bands is not None:
        header = state.cells[row]
        feeds = sorted(set(state.relay_qualities[row, 1 : header["relays"] + 1].tolist()))
        cases = feed_cases(tuple(feeds), len(state.row_costs), int(header["layers"]))
        if cases is None:
            return None
        solvers = [partial(_solve_with_bands, state.bands.stations[row], cases)]
    for solver in solvers:
        solve = partial(solver, state, row, values, *scratch, chosen)
        if solve_in_growing_pools(solve, _worth_shape(state), deadline):
            return chosen
    return None


def best_in_each_row(state: State, values: np.ndarray) -> np.ndarray | None:
    """Return the slots that each row's best completion newly satisfies, or None if too large."""
    chosen = np.zeros(values.shape, np.bool_)
    solved = np.zeros(len(values), np.bool_)
    work = new_workspace(_worth_shape(state), _POOL_SIZES[0], new_stop_flag())
    _solve_rows(state, values, *_new_scratch(state), work, chosen, solved)
    for row in np.flatnonzero(~solved).tolist():
        found = best_additions(state, row, values[row], pruned=True)
        if found is None:
            return None
        chosen[row] = found
    return chosen


def solve_in_growing_pools(
    solve: Callable[[Workspace], bool], shape: tuple[int, ...], deadline: float = math.inf
) -> Workspace | None:
    """Call `solve` on ever larger workspaces. Return the one in which it succeeds, or None."""
    # The smallest is over within moments, so it needs no thread to be interruptible.
    work = new_workspace(shape, _POOL_SIZES[0], new_stop_flag())
    if solve(work):
        return work

    def solve_in_larger_pools(stop: np.ndarray) -> Workspace | None:
        for size in _POOL_SIZES[1:]:
            larger = new_workspace(shape, size, stop)
            if solve(larger):
                return larger
            del larger  # free it before the next is made
        return None

    return run_with_stop_flag(_LABEL, solve_in_larger_pools, deadline)


def _worth_shape(state: State) -> tuple[int, ...]:
    _, stations, qualities, layers = state.demand.shape
    return 1, stations, qualities, layers + 1


def _new_scratch(state: State) -> tuple[np.ndarray, np.ndarray]:
    return np.empty(math.prod(_worth_shape(state))), np.empty(_worth_shape(state)[-1])


@helper
def _is_waiting(ss: Record) -> bool:
    return ss.present and not ss.satisfied and ss.quality != OUT_OF_COVERAGE


@helper(inline=False)
def _build_problem(
    state: State, row: int, values: np.ndarray, flat_worth: np.ndarray, rates: np.ndarray
) -> tuple[Problem, float]:
    """Sum the waiting SSs by station, quality and layer. Return that, and a tolerance for ties."""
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
    return problem, 1e-14 * total


@helper
def _mark_satisfied(state: State, row: int, sent: np.ndarray, chosen: np.ndarray) -> None:
    for slot in range(state.cells[row].slots):
        ss = state.subscribers[row, slot]
        chosen[slot] = (
            _is_waiting(ss) and ss.layer < sent[ss.station * len(state.row_costs) + ss.quality]
        )


@kernel
def _solve(
    state: State,
    row: int,
    values: np.ndarray,
    flat_worth: np.ndarray,
    rates: np.ndarray,
    chosen: np.ndarray,
    work: Workspace,
) -> bool:
    problem, tolerance = _build_problem(state, row, values, flat_worth, rates)
    value = search(problem, work, tolerance, None)
    _mark_satisfied(state, row, work.sent, chosen)
    return not math.isnan(value)


@kernel
def _solve_pruned(
    state: State,
    row: int,
    values: np.ndarray,
    flat_worth: np.ndarray,
    rates: np.ndarray,
    chosen: np.ndarray,
    work: Workspace,
) -> bool:
    problem, tolerance = _build_problem(state, row, values, flat_worth, rates)
    value = pruned_search(problem, work, tolerance)
    _mark_satisfied(state, row, work.sent, chosen)
    return math.isfinite(value)


@kernel
def _solve_with_bands(
    stations: np.ndarray,
    cases: np.ndarray,
    state: State,
    row: int,
    values: np.ndarray,
    flat_worth: np.ndarray,
    rates: np.ndarray,
    chosen: np.ndarray,
    work: Workspace,
) -> bool:
    problem, tolerance = _build_problem(state, row, values, flat_worth, rates)
    value = search_with_bands(problem, stations, cases, work, tolerance)
    _mark_satisfied(state, row, work.sent, chosen)
    return not math.isnan(value)


@kernel
def _solve_rows(
    state: State,
    values: np.ndarray,
    flat_worth: np.ndarray,
    rates: np.ndarray,
    work: Workspace,
    chosen: np.ndarray,
    solved: np.ndarray,
) -> None:
    for row in range(len(values)):
        solved[row] = _solve_pruned(state, row, values[row], flat_worth, rates, chosen[row], work)
