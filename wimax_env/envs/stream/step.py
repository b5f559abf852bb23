"""What happens between the frames of a stream, and the entry points of `WimaxStream-v0`.

Every random draw here depends on the seed and the frame alone, never on who was served.
"""

import math
from typing import NamedTuple

import numpy as np

from wimax_env.core.generators import draw_subscriber, link
from wimax_env.core.jit import kernel
from wimax_env.core.propagation import World, attach, quality_at, shadow
from wimax_env.core.random import in_ring, integer, normal_pair, uniform
from wimax_env.core.state import OUT_OF_COVERAGE, Outcome, State, record
from wimax_env.core.step import clear_report, describe, open_frame, play, squash
from wimax_env.envs.layout import MULTICAST, STREAM

MOVING, FIXED, TRACED = range(3)
MEMORY = 0.9  # of the moving averages, per frame
MIN_SERVED_SHARE = 0.1  # caps a proportional-fair weight at 10
_HEADER, _STRIDE = len(STREAM.header), len(STREAM.features)
_OWN_HEADER, _OWN_FEATURES = len(MULTICAST.header), len(MULTICAST.features)

CLOCK = record(
    frame="i8",
    interruptions="i8",  # caused by the last step
    frame_ended="?",  # by the last step
    fairness="?",
    interruption_penalty="f8",
    frames="i8",
    viewers="i8",
    mode="i8",
)
VIEWER = record(
    id="i8",
    base_value="f8",  # before the fairness weight
    heading_x="f8",
    heading_y="f8",
    mean_snr_db="f8",  # FIXED only
    sample="i8",  # TRACED only
    served_share="f8",
    previous_cq="f8",
    mean_cq="f8",
    unserved_frames="i8",
    was_satisfied="?",
    served_last_frame="?",  # unlike was_satisfied, kept when the viewer then leaves
)
SAMPLE = record(snr_db="f8", last="?")


class Stream(NamedTuple):
    clocks: np.ndarray  # (B,) CLOCK
    viewers: np.ndarray  # (B, N) VIEWER
    samples: np.ndarray  # (T,) SAMPLE: all traces end to end; `last` ends an unbroken stretch
    band_middles_db: np.ndarray  # (Q,)


@kernel
def _cq(state: State, quality: int) -> float:
    return 0.0 if quality == OUT_OF_COVERAGE else state.efficiencies[quality]


@kernel
def _hear(state: State, world: World, row: int, slot: int, station: int) -> None:
    quality = quality_at(world.thresholds_db, world.places[row, slot].snr_db)
    link(state, row, state.subscribers[row, slot], station, quality)


@kernel
def _welcome(state: State, world: World, stream: Stream, row: int, slot: int) -> None:
    """Make the SS in a slot a new viewer."""
    cell, clock = state.cells[row], stream.clocks[row]
    ss, viewer = state.subscribers[row, slot], stream.viewers[row, slot]
    place = world.places[row, slot]
    if clock.mode == MOVING:
        x, y = in_ring(cell, 0.0, 1.0)
        viewer.heading_x, viewer.heading_y = x / math.hypot(x, y), y / math.hypot(x, y)
    elif clock.mode == FIXED:
        place.snr_db = viewer.mean_snr_db
    else:
        viewer.sample = integer(cell, 0, len(stream.samples) - 1)
        place.snr_db = stream.samples[viewer.sample].snr_db
    _hear(state, world, row, slot, ss.station)
    ss.present = True
    viewer.id = clock.viewers
    clock.viewers += 1
    viewer.served_share, viewer.unserved_frames, viewer.was_satisfied = 1.0, 0, False
    viewer.previous_cq = viewer.mean_cq = _cq(state, ss.quality)


@kernel
def _walk(world: World, stream: Stream, row: int, slot: int) -> None:
    """Go straight on, and bounce off the edge of the cell."""
    recipe, place, viewer = world.recipe[0], world.places[row, slot], stream.viewers[row, slot]
    place.x_m += recipe.speed_m_per_frame * viewer.heading_x
    place.y_m += recipe.speed_m_per_frame * viewer.heading_y
    distance = math.sqrt(place.x_m**2 + place.y_m**2)
    if distance > recipe.radius_m:
        normal_x, normal_y = place.x_m / distance, place.y_m / distance
        outward = viewer.heading_x * normal_x + viewer.heading_y * normal_y
        viewer.heading_x -= 2 * outward * normal_x
        viewer.heading_y -= 2 * outward * normal_y
        place.x_m, place.y_m = normal_x * recipe.radius_m, normal_y * recipe.radius_m


@kernel
def _change_channel(state: State, world: World, stream: Stream, row: int, slot: int) -> None:
    cell, recipe, mode = state.cells[row], world.recipe[0], stream.clocks[row].mode
    ss, viewer = state.subscribers[row, slot], stream.viewers[row, slot]
    place, station = world.places[row, slot], ss.station
    if mode == MOVING:
        _walk(world, stream, row, slot)
        links = world.shadowing_db[row, slot, : cell.relays + 1]
        shadow(cell, links, recipe.shadowing_db, recipe.correlation)
        station = attach(world, row, slot, cell.relays, station)
    elif mode == FIXED:
        spread = recipe.shadowing_db * math.sqrt(1 - recipe.correlation**2)
        shadowing_db = recipe.correlation * (place.snr_db - viewer.mean_snr_db)
        place.snr_db = viewer.mean_snr_db + shadowing_db + spread * normal_pair(cell)[0]
    else:
        viewer.sample += 1
        place.snr_db = stream.samples[viewer.sample].snr_db
    viewer.previous_cq = _cq(state, ss.quality)
    _hear(state, world, row, slot, station)
    viewer.mean_cq = MEMORY * viewer.mean_cq + (1 - MEMORY) * _cq(state, ss.quality)


@kernel
def _next_frame(state: State, world: World, stream: Stream, row: int) -> None:
    cell, clock, recipe = state.cells[row], stream.clocks[row], world.recipe[0]
    for slot in range(cell.size):
        ss, viewer = state.subscribers[row, slot], stream.viewers[row, slot]
        chance = uniform(cell)
        if ss.present:
            trace_ends = clock.mode == TRACED and stream.samples[viewer.sample].last
            if trace_ends or chance < recipe.leave_probability:
                ss.present = viewer.was_satisfied = False
            else:
                _change_channel(state, world, stream, row, slot)
        elif chance < recipe.join_probability:
            if clock.mode == MOVING:
                draw_subscriber(state, world, row, slot)
                viewer.base_value = ss.value
            _welcome(state, world, stream, row, slot)


@kernel
def _close_frame(state: State, stream: Stream, row: int, out: Outcome) -> None:
    """Charge for each viewer who was cut off, and remember who was served."""
    clock = stream.clocks[row]
    for slot in range(state.cells[row].size):
        ss, viewer = state.subscribers[row, slot], stream.viewers[row, slot]
        if viewer.was_satisfied and not ss.satisfied:
            out.reports[row].reward -= clock.interruption_penalty * ss.value
            clock.interruptions += 1
        viewer.was_satisfied = viewer.served_last_frame = ss.satisfied
        viewer.served_share = MEMORY * viewer.served_share + (1 - MEMORY) * ss.satisfied
        viewer.unserved_frames = 0 if ss.satisfied else viewer.unserved_frames + 1
    clock.frame_ended = True


@kernel
def _open_frame(state: State, stream: Stream, row: int) -> None:
    for slot in range(state.cells[row].size):
        viewer = stream.viewers[row, slot]
        share = max(viewer.served_share, MIN_SERVED_SHARE) if stream.clocks[row].fairness else 1.0
        state.subscribers[row, slot].value = viewer.base_value / share
    open_frame(state, row)


@kernel
def _observe(
    state: State, world: World, stream: Stream, row: int, scales: np.ndarray, out: Outcome
) -> None:
    """Write `observation.STREAM`."""
    describe(state, row, _HEADER, _STRIDE, out)
    clock, observation = stream.clocks[row], out.observations[row]
    header = observation[_OWN_HEADER:]
    header[0], header[1], header[2] = clock.interruption_penalty, clock.fairness, clock.frame
    for slot in range(state.cells[row].size):
        ss, viewer = state.subscribers[row, slot], stream.viewers[row, slot]
        if ss.present:
            features = observation[_HEADER + slot * _STRIDE + _OWN_FEATURES :]
            features[0], features[1] = viewer.was_satisfied, viewer.unserved_frames
            features[2], features[3] = viewer.served_share, viewer.previous_cq
            features[4] = viewer.mean_cq
            features[5] = world.places[row, slot].snr_db - world.thresholds_db[max(ss.quality, 0)]
    squash(observation, scales)


@kernel
def open_streams(state: State, world: World, stream: Stream, rows: np.ndarray) -> None:
    """Make each row's cell the first frame of a stream."""
    for row in rows:
        clock = stream.clocks[row]
        clock.frame = clock.viewers = clock.interruptions = 0
        clock.frame_ended = False
        for slot in range(state.cells[row].size):
            ss, viewer = state.subscribers[row, slot], stream.viewers[row, slot]
            viewer.base_value, viewer.mean_snr_db = ss.value, stream.band_middles_db[ss.quality]
            _welcome(state, world, stream, row, slot)
        _open_frame(state, stream, row)


@kernel
def observe_streams(
    state: State, world: World, stream: Stream, rows: np.ndarray, scales: np.ndarray, out: Outcome
) -> None:
    for row in rows:
        clear_report(row, out)
        _observe(state, world, stream, row, scales, out)


@kernel
def reopen_frames(
    state: State, world: World, stream: Stream, rows: np.ndarray, scales: np.ndarray, out: Outcome
) -> None:
    """Show frames that have only just begun again, after their base values changed."""
    for row in rows:
        _open_frame(state, stream, row)
        _observe(state, world, stream, row, scales, out)


@kernel
def step_streams(
    state: State,
    world: World,
    stream: Stream,
    actions: np.ndarray,
    start: int,
    stop: int,
    scales: np.ndarray,
    out: Outcome,
) -> None:
    for row in range(start, stop):
        cell, clock = state.cells[row], stream.clocks[row]
        clock.interruptions, clock.frame_ended = 0, False
        was_over = cell.terminated or cell.truncated
        play(state, row, actions[row], out)
        if not was_over and (cell.terminated or cell.truncated):
            _close_frame(state, stream, row, out)
            if clock.frame + 1 < clock.frames:
                clock.frame += 1
                _next_frame(state, world, stream, row)
                _open_frame(state, stream, row)
        _observe(state, world, stream, row, scales, out)
