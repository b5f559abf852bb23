"""The compiled entry point of `WimaxMulticast-v0`.

Numba compiles a form of it for an argument that is None, and drops the branches that need it.
"""

import numpy as np

from wimax_env.core.generators import begin_episode
from wimax_env.core.jit import kernel
from wimax_env.core.propagation import World
from wimax_env.core.state import State, StepOutput
from wimax_env.core.step import apply_action, clear_report, finish_report, open_frame, update_costs
from wimax_env.core.threads import Worker, next_row
from wimax_env.envs.layout import squash_all
from wimax_env.envs.multicast.autoreset import AutoresetOutput, store_current_info, store_step
from wimax_env.envs.multicast.observation import MULTICAST, SHORTLISTS, write_observation
from wimax_env.envs.shortlist import Shortlist, offered_slot, write_shortlist

# A row's command is an action, or one of these: start the frame, only observe, do nothing.
OPEN, OBSERVE, SKIP = -1, -2, -3

_HEADER, _STRIDE = len(MULTICAST.header), len(MULTICAST.features)
_SHORT_HEADER = len(SHORTLISTS["station"].header)


@kernel
def advance_rows(
    state: State,
    commands: np.ndarray,
    worker: Worker | None,
    scales: np.ndarray,
    shortlist: Shortlist | None,
    out: StepOutput,
    autoreset: AutoresetOutput | None,
    world: World | None,
    path_loss: bool | None,
) -> None:
    """Apply each row's command. With `autoreset` and `world`, restart an episode that ends."""
    slots = state.subscribers.shape[1]
    row = -1
    while True:
        row = next_row(worker, row, len(state.cells))
        if row < 0:
            return
        cell, observation, command = state.cells[row], out.observations[row], commands[row]
        while command != SKIP:  # a second round opens the next episode, after a restart
            if command == OPEN:
                open_frame(state, row)
            if command < 0:
                clear_report(row, out)
            else:
                apply_action(state, row, offered_slot(shortlist, row, command, slots), out)
            update_costs(state, row)
            finish_report(state, row, out)
            if shortlist is None:
                write_observation(state, row, _HEADER, _STRIDE, out)
                squash_all(observation, scales)
            else:
                subscribers, efficiencies = state.subscribers[row], state.efficiencies
                write_shortlist(
                    cell, subscribers, efficiencies, shortlist, row, _SHORT_HEADER, observation
                )
                out.masks[row] = 1
            was_action = command >= 0
            command = SKIP
            if autoreset is not None:
                store_current_info(out, row, autoreset)
                if was_action and store_step(out, row, autoreset):
                    assert world is not None
                    begin_episode(state, world, row, path_loss)
                    command = OPEN
