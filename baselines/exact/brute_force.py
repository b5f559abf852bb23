"""The paper's optimum: try every set of SSs that fits. A check for small cells."""

from functools import partial

import numpy as np

from baselines.interrupts import run_with_stop_flag
from wimax_env.checks import InputError
from wimax_env.core.bands import measure_bands, widening
from wimax_env.core.jit import allocating_kernel
from wimax_env.core.state import State, make_state
from wimax_env.core.tables import hop_costs, receives, serve
from wimax_env.model.cell import Cell

MAX_SUBSCRIBERS = 30


def brute_force(cell: Cell, values: np.ndarray) -> np.ndarray:
    """Return the SSs that the best allocation satisfies, by trying every set that fits."""
    if cell.size > MAX_SUBSCRIBERS:
        raise InputError(f"brute force allows up to {MAX_SUBSCRIBERS} SSs, got {cell.size}")
    search = partial(_search, make_state(cell, values))
    return np.flatnonzero(run_with_stop_flag("brute force", search))


@allocating_kernel
def _search(state: State, stop: np.ndarray) -> np.ndarray:
    subscribers = state.subscribers[0]
    best, best_value = np.zeros(len(subscribers), np.bool_), 0.0
    pending = [(0, 0.0, state.tables[0].copy())]  # the next SS to try, the cost so far, the tables
    while pending and not stop[0]:
        first, used, tables = pending.pop()
        value = 0.0
        for ss in subscribers:
            value += ss.value * receives(tables, ss)  # no branch in the hot loop
        if value > best_value:
            best, best_value = np.array([receives(tables, ss) for ss in subscribers]), value
        measure_bands(state.bands, 0, state.cells[0].relays, tables, state.row_costs)
        for index in range(first, len(subscribers)):
            bs_cost, own_cost = hop_costs(tables, subscribers[index], state.row_costs)
            cost = bs_cost + widening(state.bands, 0, subscribers[index].station, own_cost)
            if bs_cost + own_cost > 0 and used + cost <= state.cells[0].budget:
                extended = tables.copy()
                serve(extended, subscribers[index], state.row_costs)
                pending.append((index + 1, used + cost, extended))
    return best
