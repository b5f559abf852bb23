"""The transition of `WimaxStream-v0`: a cell's, and from each frame to the next."""

import numpy as np

from wimax_env.core.jit import helper, kernel, one_if
from wimax_env.core.mobility import DECAY, Mobility, first_frame, next_frame
from wimax_env.core.outcome import keep_links, keep_service
from wimax_env.core.state import State, StepOutput
from wimax_env.core.step import (
    OBSERVE,
    OPEN,
    apply_action,
    clear_report,
    finish_report,
    open_frame,
    serve_subscriber,
    update_costs,
)
from wimax_env.core.tables import hop_costs
from wimax_env.core.world import World
from wimax_env.envs.stream.observation import (
    StreamArrays,
    margin_db,
    observe_stream,
    with_names,
)

MIN_SERVED_SHARE = 0.1  # caps a proportional-fair weight at 10


@helper(inline=False)
def _close_frame(state: State, own: StreamArrays, row: int, out: StepOutput) -> None:
    """Charge for each viewer who was cut off, and remember who was served."""
    world, mobility, finished, _ = own
    clock, frame = mobility.clocks[row], finished.frames[row]
    keep_links(state, finished, world.positions, row, True)
    keep_service(state, finished, row)
    frame.frame, frame.interruption_penalty = clock.frame, clock.interruption_penalty
    for slot in range(state.cells[row].slots):
        ss, viewer = state.subscribers[row, slot], mobility.viewers[row, slot]
        kept = finished.viewers[row, slot]
        kept.viewer, kept.was_satisfied = viewer.id, viewer.was_satisfied
        if viewer.was_satisfied and not ss.satisfied:
            out.reports[row].reward -= clock.interruption_penalty * ss.value
            frame.reward -= clock.interruption_penalty * ss.value
            clock.interruptions += 1
        viewer.was_satisfied = viewer.served_last_frame = ss.satisfied
        viewer.served_share = DECAY * viewer.served_share + (1 - DECAY) * one_if(ss.satisfied)
        viewer.unserved_frames = 0 if ss.satisfied else viewer.unserved_frames + 1
    clock.frame_ended = True


@helper(inline=False)
def _open_frame(state: State, own: StreamArrays, row: int) -> None:
    """Value the SSs and open a frame."""
    world, mobility, _, with_penalties = own
    clock = mobility.clocks[row]
    for slot in range(state.cells[row].slots):
        ss, viewer = state.subscribers[row, slot], mobility.viewers[row, slot]
        share = max(viewer.served_share, MIN_SERVED_SHARE) if clock.fairness else 1.0
        ss.value = viewer.base_value / share
        if with_penalties:
            ss.stake = clock.interruption_penalty * ss.value * one_if(viewer.was_satisfied)
            ss.margin_db = margin_db(world, row, slot, ss.quality)
    open_frame(state, row)
    update_costs(state, row)


@helper
def _advance_frame(state: State, own: StreamArrays, row: int, out: StepOutput) -> None:
    """Close a row's frame, and open the next unless it was the last."""
    world, mobility, _, _ = own
    _close_frame(state, own, row, out)
    clock = mobility.clocks[row]
    if clock.frame + 1 < clock.frames:
        clock.frame += 1
        next_frame(state, world, mobility, row)
        _open_frame(state, own, row)


@helper
def play_stream(state: State, own: StreamArrays, row: int, command: int, out: StepOutput) -> None:
    """Apply a command, and go on to the next frame if it ends one. OPEN keeps the last report."""
    own = with_names(own)
    _, mobility, _, _ = own
    cell, clock = state.cells[row], mobility.clocks[row]
    if command == OPEN:
        _open_frame(state, own, row)
    elif command == OBSERVE:
        clear_report(row, out)
    else:
        clock.interruptions, clock.frame_ended = 0, False
        was_over = cell.terminated or cell.truncated
        apply_action(state, row, command, out)
        update_costs(state, row)
        if not was_over and (cell.terminated or cell.truncated):
            _advance_frame(state, own, row, out)


@kernel
def begin_streams(
    state: State, world: World, mobility: Mobility, rows: np.ndarray, supplied: np.ndarray
) -> None:
    for index, row in enumerate(rows):
        first_frame(state, world, mobility, row, supplied[index])


@kernel
def serve_frames(
    state: State, own: StreamArrays, chosen: np.ndarray, scales: np.ndarray, out: StepOutput
) -> None:
    """Play a whole frame in each row: serve the chosen slots, as far as they fit, and stop."""
    _, mobility, _, _ = own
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
            _advance_frame(state, own, row, out)
        finish_report(state, row, out)
        observe_stream(state, own, row, scales, out)
