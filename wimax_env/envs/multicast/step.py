"""The compiled entry point of `WimaxMulticast-v0`.

Numba compiles a form of it for an argument that is None, and drops the branches that need it.
"""

from typing import Any

import numpy as np

from wimax_env.core.generators import begin_episode
from wimax_env.core.jit import kernel
from wimax_env.core.state import State, StepOutput
from wimax_env.core.step import apply_action, clear_report, finish_report, open_frame, update_costs
from wimax_env.core.threads import Worker, next_row
from wimax_env.envs.layout import squash_all
from wimax_env.envs.multicast.autoreset import AutoresetOutput, note_shown, note_step
from wimax_env.envs.multicast.observation import MULTICAST, SHORTLISTS, describe
from wimax_env.envs.shortlist import Shortlist, offered_slot, write_shortlist

OPEN, LOOK, PASS = -1, -2, -3  # moves that are no actions: start the frame, only observe, neither

_HEADER, _STRIDE = len(MULTICAST.header), len(MULTICAST.features)
_SHORT_HEADER = len(SHORTLISTS["station"].header)


@kernel
def advance_rows(
    state: State,
    moves: np.ndarray,
    worker: Worker | None,
    scales: np.ndarray,
    shortlist: Shortlist | None,
    out: StepOutput,
    autoreset: AutoresetOutput | None,
    world: Any,
    placed: bool | None,
) -> None:
    """Make each row's move. With `autoreset` and `world`, an episode that ends is restarted."""
    slots, row = state.subscribers.shape[1], -1
    while True:
        row = next_row(worker, row, len(state.cells))
        if row < 0:
            return
        cell, observation, move = state.cells[row], out.observations[row], moves[row]
        while move != PASS:
            if move == OPEN:
                open_frame(state, row)
            if move < 0:
                clear_report(row, out)
            else:
                apply_action(state, row, offered_slot(shortlist, row, move, slots), out)
            update_costs(state, row)
            finish_report(state, row, out)
            if shortlist is None:
                describe(state, row, _HEADER, _STRIDE, out)
                squash_all(observation, scales)
            else:
                listed = state.subscribers[row]
                write_shortlist(
                    cell, listed, state.efficiencies, shortlist, row, _SHORT_HEADER, observation
                )
                out.masks[row] = 1
            was_action, move = move >= 0, PASS
            if autoreset is not None:
                note_shown(out, row, autoreset)
                if was_action and note_step(out, row, autoreset):
                    begin_episode(state, world, row, placed)
                    move = OPEN
