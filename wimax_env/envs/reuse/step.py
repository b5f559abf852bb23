"""The compiled entry point of `WimaxReuse-v0`: `multicast/step.py` with other observations."""

import numpy as np

from wimax_env.core.generators import begin_episode
from wimax_env.core.jit import kernel
from wimax_env.core.propagation import World
from wimax_env.core.state import State, StepOutput
from wimax_env.core.step import apply_action, clear_report, finish_report, open_frame, update_costs
from wimax_env.core.threads import Worker, next_row
from wimax_env.envs.multicast.autoreset import AutoresetOutput, store_current_info, store_step
from wimax_env.envs.multicast.step import OPEN, SKIP
from wimax_env.envs.reuse.observation import write_reuse_observation, write_reuse_shortlist
from wimax_env.envs.shortlist import Shortlist, offered_slot


@kernel
def advance_reuse_rows(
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
    bands, slots = state.bands, state.subscribers.shape[1]
    assert bands is not None
    row = -1
    while True:
        row = next_row(worker, row, len(state.cells))
        if row < 0:
            return
        command = commands[row]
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
                write_reuse_observation(state, bands, row, scales, out)
            else:
                write_reuse_shortlist(
                    state.cells[row],
                    state.subscribers[row],
                    state.efficiencies,
                    bands.stations[row],
                    bands.own_costs[row],
                    shortlist,
                    row,
                    out.observations[row],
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
