"""The compiled entry points of `WimaxStream-v0`."""

import numpy as np

from wimax_env.core.jit import helper, kernel
from wimax_env.core.mobility import DECAY, Mobility, first_frame, next_frame
from wimax_env.core.propagation import World
from wimax_env.core.state import State, StepOutput
from wimax_env.core.step import (
    apply_action,
    clear_report,
    finish_report,
    open_frame,
    serve_subscriber,
    update_costs,
)
from wimax_env.core.tables import hop_costs
from wimax_env.core.threads import Worker, next_row
from wimax_env.envs.shortlist import Shortlist, offered_slot
from wimax_env.envs.stream.observation import (
    margin_db,
    write_stream_observation,
    write_stream_shortlist,
)

MIN_SERVED_SHARE = 0.1  # caps a proportional-fair weight at 10


@helper
def _close_frame(state: State, mobility: Mobility, row: int, out: StepOutput) -> None:
    """Charge for each viewer who was cut off, and remember who was served."""
    clock = mobility.clocks[row]
    for slot in range(state.cells[row].slots):
        ss, viewer = state.subscribers[row, slot], mobility.viewers[row, slot]
        if viewer.was_satisfied and not ss.satisfied:
            out.reports[row].reward -= clock.interruption_penalty * ss.value
            clock.interruptions += 1
        viewer.was_satisfied = viewer.served_last_frame = ss.satisfied
        viewer.served_share = DECAY * viewer.served_share + (1 - DECAY) * ss.satisfied
        viewer.unserved_frames = 0 if ss.satisfied else viewer.unserved_frames + 1
    clock.frame_ended = True


@helper
def _open_frame(
    state: State, world: World, mobility: Mobility, row: int, with_penalties: bool
) -> None:
    """Value the SSs and open a frame. `with_penalties` adds the penalties spared to the gains."""
    clock = mobility.clocks[row]
    for slot in range(state.cells[row].slots):
        ss, viewer = state.subscribers[row, slot], mobility.viewers[row, slot]
        share = max(viewer.served_share, MIN_SERVED_SHARE) if clock.fairness else 1.0
        ss.value = viewer.base_value / share
        if with_penalties:
            ss.stake = clock.interruption_penalty * ss.value * viewer.was_satisfied
            ss.margin_db = margin_db(world, row, slot, ss.quality)
    open_frame(state, row)
    update_costs(state, row)


@helper
def _advance_frame(
    state: State, world: World, mobility: Mobility, row: int, with_penalties: bool, out: StepOutput
) -> None:
    """Close a row's frame, and open the next unless it was the last."""
    _close_frame(state, mobility, row, out)
    clock = mobility.clocks[row]
    if clock.frame + 1 < clock.frames:
        clock.frame += 1
        next_frame(state, world, mobility, row)
        _open_frame(state, world, mobility, row, with_penalties)


@helper
def _observe(
    state: State,
    world: World,
    mobility: Mobility,
    row: int,
    scales: np.ndarray,
    shortlist: Shortlist | None,
    out: StepOutput,
) -> None:
    finish_report(state, row, out)
    if shortlist is None:
        write_stream_observation(state, world, mobility, row, scales, out)
    else:
        cell, subscribers = state.cells[row], state.subscribers[row]
        penalty = mobility.clocks[row].interruption_penalty
        write_stream_shortlist(
            cell, subscribers, state.efficiencies, shortlist, row, penalty, out.observations[row]
        )
        out.masks[row] = 1


@kernel
def begin_streams(
    state: State, world: World, mobility: Mobility, rows: np.ndarray, supplied: np.ndarray
) -> None:
    for index, row in enumerate(rows):
        first_frame(state, world, mobility, row, supplied[index])


@kernel
def observe_streams(
    state: State,
    world: World,
    mobility: Mobility,
    rows: np.ndarray,
    opening: bool,
    scales: np.ndarray,
    shortlist: Shortlist | None,
    out: StepOutput,
) -> None:
    """Write some rows' observations. `opening` first starts their frames, or starts them again."""
    for row in rows:
        if opening:
            _open_frame(state, world, mobility, row, shortlist is not None)
        _observe(state, world, mobility, row, scales, shortlist, out)


@kernel
def step_streams(
    state: State,
    world: World,
    mobility: Mobility,
    actions: np.ndarray,
    worker: Worker | None,
    scales: np.ndarray,
    shortlist: Shortlist | None,
    out: StepOutput,
) -> None:
    """Apply each row's action, and go on to the next frame where that ends one."""
    row = -1
    while True:
        row = next_row(worker, row, len(state.cells))
        if row < 0:
            return
        cell, clock = state.cells[row], mobility.clocks[row]
        clock.interruptions, clock.frame_ended = 0, False
        was_over = cell.terminated or cell.truncated
        action = offered_slot(shortlist, row, actions[row], state.subscribers.shape[1])
        apply_action(state, row, action, out)
        update_costs(state, row)
        if not was_over and (cell.terminated or cell.truncated):
            _advance_frame(state, world, mobility, row, shortlist is not None, out)
        _observe(state, world, mobility, row, scales, shortlist, out)


@kernel
def serve_frames(
    state: State,
    world: World,
    mobility: Mobility,
    chosen: np.ndarray,
    scales: np.ndarray,
    out: StepOutput,
) -> None:
    """Play a whole frame in each row: serve the chosen slots, as far as they fit, and stop."""
    for row in range(len(chosen)):
        cell, clock = state.cells[row], mobility.clocks[row]
        clear_report(row, out)
        clock.interruptions, clock.frame_ended = 0, False
        if not cell.terminated:
            for slot in range(cell.slots):
                ss = state.subscribers[row, slot]
                if chosen[row, slot] and ss.legal and not ss.satisfied:
                    ss.bs_cost, ss.relay_cost = hop_costs(state.tables[row], ss, state.row_costs)
                    if cell.used + ss.bs_cost + ss.relay_cost <= cell.budget:
                        value, _ = serve_subscriber(state, row, slot, out.newly_satisfied[row])
                        out.reports[row].reward += value
            cell.terminated = True
            _advance_frame(state, world, mobility, row, False, out)
        _observe(state, world, mobility, row, scales, None, out)
