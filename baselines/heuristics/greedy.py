"""Greedy on marginal gain per marginal kHz, free riders included. Not in the paper."""

from functools import partial
from typing import NamedTuple

import numpy as np

from baselines.heuristics.plan import Plan
from baselines.interrupts import new_stop_flag, run_with_stop_flag
from wimax_env.core.jit import kernel
from wimax_env.core.state import State, make_state, write_cell
from wimax_env.core.step import open_frame, open_frames, serve_subscriber, update_costs
from wimax_env.model.cell import Cell

# `priced`'s, tuned on validation cells of the default scenario, by benchmarks/tune_priced.py.
PRICES = {"own": 2.0, "widening": 0.1, "feed": 0.3}
_TIE = 1 + 1e-12  # so that input order breaks ties, and rounding does not
_QUICK_SUBSCRIBERS, _QUICK_DEMAND_ENTRIES = 5000, 20_000  # up to these, a run ends within moments


class Prices(NamedTuple):
    """What a relayed pick is taken to cost, for each kHz of its three parts."""

    own: float  # in its relay's table, shared among the relays of that band
    widening: float  # of the band
    feed: float  # in the BS's table


def greedy(cell: Cell, values: np.ndarray, starts: int = 1, prices: Prices | None = None) -> Plan:
    """Serve the SS of most gain per kHz until none fits, and keep the best of `starts` runs.

    Each run after the first begins with another SS, those of largest gain first.
    """
    state = make_state(cell, values)
    if prices is not None:  # they need each relay's band, even if it is alone in it
        state = write_cell(state.with_bands(), 0, cell, values)
    picks = np.empty(cell.size, np.int64)
    scratch = np.empty(cell.size, np.bool_)
    is_long = cell.size > _QUICK_SUBSCRIBERS or state.demand.size > _QUICK_DEMAND_ENTRIES
    first_picks = [-1]
    if starts > 1:
        first_picks.extend(_other_first_picks(state)[: starts - 1])
    best, best_value = None, -np.inf
    for first in first_picks:
        run = partial(_run, state, prices, first, picks, scratch)
        count, value = run_with_stop_flag("greedy", run) if is_long else run(new_stop_flag())
        if best is None or value > best_value + 1e-12 * abs(best_value):
            best, best_value = Plan(picks[:count].copy(), state.tables[0].copy()), value
    assert best is not None
    return best


def _other_first_picks(state: State) -> np.ndarray:
    """Return one legal SS per station, CQ and rate, by falling gain, except greedy's own pick."""
    open_frames(state, np.zeros(1, np.int64))
    subscribers = state.subscribers[0]
    legal = np.flatnonzero(subscribers["legal"])
    requests = np.column_stack(
        [subscribers[name][legal] for name in ("station", "quality", "layer")]
    )
    firsts = legal[np.sort(np.unique(requests, axis=0, return_index=True)[1])]
    firsts = firsts[np.argsort(-subscribers["gain"][firsts], kind="stable")]
    return firsts[firsts != _most_efficient(state, None)]


@kernel
def _most_efficient(state: State, prices: Prices | None) -> int:
    """Return the legal SS of most gain per cost, or -1 if none gains anything."""
    best, best_efficiency = -1, 0.0
    for index, ss in enumerate(state.subscribers[0]):
        if not ss.legal:
            continue
        cost = ss.bs_cost + ss.relay_cost
        if prices is not None and ss.station > 0:
            assert state.bands is not None
            sharers = state.bands.stations[0, ss.station].band_relays
            cost = prices.own * state.bands.own_costs[0, index] / sharers
            cost += prices.widening * ss.relay_cost + prices.feed * ss.bs_cost
        if ss.gain / cost > best_efficiency * _TIE:
            best, best_efficiency = index, ss.gain / cost
    return best


@kernel
def _run(
    state: State,
    prices: Prices | None,
    first: int,
    picks: np.ndarray,
    scratch: np.ndarray,
    stop: np.ndarray,
) -> tuple[int, float]:
    """Fill `picks`, from SS `first` unless it is -1. Return their count and value."""
    open_frame(state, 0)
    count, value = 0, 0.0
    while not stop[0]:
        update_costs(state, 0)
        index = first if first >= 0 and count == 0 else _most_efficient(state, prices)
        if index < 0:
            break
        picks[count] = index
        count += 1
        value += serve_subscriber(state, 0, index, scratch)[0]
    return count, value
