"""The compiled entry points of `WimaxMulticast-v0`.

Numba compiles a form of each for an argument that is None, and drops the branches that need it.
"""

import numpy as np

from wimax_env.core.generators import begin_episode
from wimax_env.core.jit import helper, kernel
from wimax_env.core.propagation import World
from wimax_env.core.state import Outcome, State
from wimax_env.core.step import clear_report, close_report, open_frame, play
from wimax_env.envs.layout import squash
from wimax_env.envs.multicast.observation import MULTICAST, SHORTLISTS, describe
from wimax_env.envs.shortlist import Shortlist, offered_slot, write_shortlist

_HEADER, _STRIDE = len(MULTICAST.header), len(MULTICAST.features)
_SHORT_HEADER = len(SHORTLISTS["station"].header)


@helper
def _observe(
    state: State, row: int, scales: np.ndarray, shortlist: Shortlist | None, out: Outcome
) -> None:
    close_report(state, row, out)
    observation = out.observations[row]
    if shortlist is None:
        describe(state, row, _HEADER, _STRIDE, out)
        squash(observation, scales)
    else:
        cell, subscribers = state.cells[row], state.subscribers[row]
        write_shortlist(
            cell, subscribers, state.efficiencies, shortlist, row, _SHORT_HEADER, observation
        )
        out.masks[row] = 1


@kernel
def observe_rows(
    state: State,
    rows: np.ndarray,
    opening: bool,
    scales: np.ndarray,
    shortlist: Shortlist | None,
    out: Outcome,
) -> None:
    for row in rows:
        if opening:
            open_frame(state, row)
        clear_report(row, out)
        _observe(state, row, scales, shortlist, out)


@kernel
def step_rows(
    state: State,
    actions: np.ndarray,
    start: int,
    stop: int,
    scales: np.ndarray,
    shortlist: Shortlist | None,
    out: Outcome,
) -> None:
    for row in range(start, stop):
        play(
            state, row, offered_slot(shortlist, row, actions[row], state.subscribers.shape[1]), out
        )
        _observe(state, row, scales, shortlist, out)


@kernel
def step_and_restart_rows(
    state: State,
    world: World,
    actions: np.ndarray,
    start: int,
    stop: int,
    scales: np.ndarray,
    shortlist: Shortlist | None,
    out: Outcome,
    last: Outcome,
) -> None:
    """`last` gets each step's report and, where an episode ends, the rest of its last outcome."""
    slots = state.subscribers.shape[1]
    for row in range(start, stop):
        play(state, row, offered_slot(shortlist, row, actions[row], slots), out)
        cell = state.cells[row]
        if cell.terminated or cell.truncated:
            last.reports[row] = out.reports[row]
            for slot in range(slots):
                last.newly_satisfied[row, slot] = out.newly_satisfied[row, slot]
            _observe(state, row, scales, shortlist, last)
            begin_episode(state, world, row)
            open_frame(state, row)
            clear_report(row, out)
            _observe(state, row, scales, shortlist, out)
        else:
            _observe(state, row, scales, shortlist, out)
            last.reports[row] = out.reports[row]
