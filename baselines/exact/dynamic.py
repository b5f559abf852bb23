"""The optimum of a cell by the dynamic programme, whose work does not depend on N."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from baselines.exact.pareto import Problem, Workspace, search, workspace
from baselines.exact.pruning import pruned_search
from baselines.interrupts import new_stop_flag, run_with_stop_flag
from wimax_env.core.jit import helper, kernel
from wimax_env.core.state import OUT_OF_COVERAGE, State

MAX_TABLE_STATES = 60_000  # takes in 3GPP's 15 qualities with six rates
_POOL_SIZES = (2**15, 2**19, 2**22)
_WHAT = "the dynamic programme for the optimum"


def has_few_states(qualities: int, layers: int) -> bool:
    return math.comb(qualities + layers, qualities) <= MAX_TABLE_STATES


def best_additions(
    state: State, row: int, values: np.ndarray, deadline: float = math.inf, *, pruned: bool = False
) -> np.ndarray | None:
    """Which slots the best completion of a row's tables newly satisfies, under these values.

    None if the fronts outgrow the largest pool, or the deadline passes. Pruning takes longer to
    compile and pays only on large fronts, so unless asked for it is the last resort.
    """
    chosen, scratch = np.zeros(state.subscribers.shape[1], np.bool_), _scratch(state)
    for solver in (_solve_pruned,) if pruned else (_solve, _solve_pruned):
        solve = partial(solver, state, row, values, *scratch, chosen)
        if in_growing_pools(solve, _shape(state), deadline):
            return chosen
    return None


def best_in_each_row(state: State, values: np.ndarray) -> np.ndarray | None:
    """`best_additions` for a whole batch."""
    chosen, solved = np.zeros(values.shape, np.bool_), np.zeros(len(values), np.bool_)
    work = workspace(_shape(state), _POOL_SIZES[0], new_stop_flag())
    _solve_rows(state, values, *_scratch(state), work, chosen, solved)
    for row in np.flatnonzero(~solved).tolist():
        if (found := best_additions(state, row, values[row], pruned=True)) is None:
            return None
        chosen[row] = found
    return chosen


def in_growing_pools(
    solve: Callable[[Workspace], bool], shape: tuple[int, ...], deadline: float = math.inf
) -> Workspace | None:
    """The workspace in which `solve` succeeded. In the smallest it is over within moments."""
    work = workspace(shape, _POOL_SIZES[0], new_stop_flag())
    if solve(work):
        return work

    def in_larger(stop: np.ndarray) -> Workspace | None:
        return next(filter(solve, (workspace(shape, size, stop) for size in _POOL_SIZES[1:])), None)

    return run_with_stop_flag(_WHAT, in_larger, deadline)


def _shape(state: State) -> tuple[int, ...]:
    _, stations, qualities, layers = state.demand.shape
    return 1, stations, qualities, layers + 1


def _scratch(state: State) -> tuple[np.ndarray, np.ndarray]:
    return np.empty(math.prod(_shape(state))), np.empty(_shape(state)[-1])


@helper
def _waits(ss: Any) -> bool:
    return ss.present and not ss.satisfied and ss.quality != OUT_OF_COVERAGE


@helper(inline=False)
def _problem(
    state: State, row: int, values: np.ndarray, flat: np.ndarray, rates: np.ndarray
) -> tuple[Problem, float]:
    """The SSs still waiting, summed by station, quality and layer; and a tolerance for ties."""
    cell = state.cells[row]
    stations, qualities, counts = cell.relays + 1, len(state.row_costs), cell.layers + 1
    size = stations * qualities * counts
    for index in range(size):
        flat[index] = 0.0
    for count in range(counts):
        rates[count] = 0.0
    for slot in range(cell.slots):
        ss = state.subscribers[row, slot]
        if _waits(ss):
            rates[ss.layer + 1] = ss.rate
            flat[(ss.station * qualities + ss.quality) * counts + ss.layer + 1] += values[slot]
    total = 0.0
    for start in range(0, size, counts):
        for index in range(start + 1, start + counts):
            total += abs(flat[index])
            flat[index] += flat[index - 1]
    for count in range(1, counts):
        rates[count] = max(rates[count], rates[count - 1])
    problem = Problem(
        flat[:size].reshape(1, stations, qualities, counts),
        rates.reshape(1, len(rates)),
        state.tables[row : row + 1],
        state.relay_qualities[row],
        state.row_costs,
        cell.budget - cell.used,
    )
    return problem, 1e-14 * total


@helper
def _mark(state: State, row: int, sent: np.ndarray, chosen: np.ndarray) -> None:
    for slot in range(state.cells[row].slots):
        ss = state.subscribers[row, slot]
        chosen[slot] = (
            _waits(ss) and ss.layer < sent[ss.station * len(state.row_costs) + ss.quality]
        )


@kernel
def _solve(
    state: State,
    row: int,
    values: np.ndarray,
    flat: np.ndarray,
    rates: np.ndarray,
    chosen: np.ndarray,
    work: Workspace,
) -> bool:
    problem, tolerance = _problem(state, row, values, flat, rates)
    value = search(problem, work, tolerance, None)
    _mark(state, row, work.sent, chosen)
    return not math.isnan(value)


@kernel
def _solve_pruned(
    state: State,
    row: int,
    values: np.ndarray,
    flat: np.ndarray,
    rates: np.ndarray,
    chosen: np.ndarray,
    work: Workspace,
) -> bool:
    problem, tolerance = _problem(state, row, values, flat, rates)
    value = pruned_search(problem, work, tolerance)
    _mark(state, row, work.sent, chosen)
    return math.isfinite(value)


@kernel
def _solve_rows(
    state: State,
    values: np.ndarray,
    flat: np.ndarray,
    rates: np.ndarray,
    work: Workspace,
    chosen: np.ndarray,
    solved: np.ndarray,
) -> None:
    for row in range(len(values)):
        solved[row] = _solve_pruned(state, row, values[row], flat, rates, chosen[row], work)
