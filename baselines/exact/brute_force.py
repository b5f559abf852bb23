"""The paper's way to the optimum: try everything that fits. A check for small cells."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from baselines.heuristics.broadcast import Tables, table_cost
from baselines.heuristics.plan import Plan, plan_serving
from baselines.interrupts import run_with_stop_flag
from wimax_env.checks import InputError
from wimax_env.core.bands import measure_bands, widening
from wimax_env.core.jit import allocating_kernel
from wimax_env.core.state import State, make_state
from wimax_env.core.tables import hop_costs, receives, serve
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.model.cell import Cell

MAX_SUBSCRIBERS = 30
MAX_BRUTE_FORCE_CHOICES = 2_000_000  # in a broadcast


def brute_force(cell: Cell, values: np.ndarray, deadline: float) -> Plan:
    """Return the best plan, by trying every set of SSs that fits."""
    if cell.size > MAX_SUBSCRIBERS:
        raise InputError(f"brute force allows up to {MAX_SUBSCRIBERS} SSs, got {cell.size}")
    search = partial(_search, make_state(cell, values))
    plan = plan_serving(cell, np.flatnonzero(run_with_stop_flag("brute force", search, deadline)))
    return plan if time.monotonic() < deadline else replace(plan, bound=math.inf)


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


def brute_force_tables(frame: BroadcastFrame, deadline: float) -> Tables:
    """Try every number of layers for every viewer."""
    cell = frame.broadcast
    choices = math.prod((cell.max_layers + 1).tolist())
    if choices > MAX_BRUTE_FORCE_CHOICES:
        raise InputError(
            f"brute force allows up to {MAX_BRUTE_FORCE_CHOICES:,} choices of layers, "
            f"got {choices:,}"
        )
    values = np.zeros(1)  # of each choice; the last viewer's layers change fastest
    for programme, top in zip(cell.watching, cell.max_layers, strict=True):
        values = np.add.outer(values, frame.worths[programme, : top + 1]).ravel()
    for choice in np.argsort(-values, kind="stable"):
        layers = np.array(np.unravel_index(choice, tuple(cell.max_layers + 1)), np.int64)
        levels, cost = tables_giving(frame, layers)
        if cost <= frame.budget:
            return Tables(levels)
        if time.monotonic() >= deadline:
            return Tables(np.zeros_like(levels), bound=float(values[choice]))
    raise AssertionError("empty tables always fit")


def tables_giving(frame: BroadcastFrame, layers: np.ndarray) -> tuple[np.ndarray, float]:
    """The cheapest levels that give each viewer of `frame.cell` these layers, and their cost."""
    cell = frame.broadcast
    levels = np.zeros(frame.shape, np.int64)
    np.maximum.at(levels, (cell.watching, cell.stations, cell.qualities), layers)
    np.maximum.at(
        levels, (cell.watching, np.zeros_like(cell.stations), cell.feed_qualities), layers
    )
    levels = np.maximum.accumulate(levels, axis=-1)
    return levels, table_cost(frame, levels)
