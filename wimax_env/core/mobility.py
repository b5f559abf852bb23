"""What happens between two frames: viewers move, fade, leave and join.

Every random draw here depends on the seed and the frame alone, never on who was served.
"""

import math
from typing import NamedTuple

import numpy as np

from wimax_env.core.generators import PATH_LOSS, draw_subscriber, link
from wimax_env.core.jit import helper, record
from wimax_env.core.propagation import World, attach, quality_at, shadow
from wimax_env.core.random import in_ring, integer, normal_pair, uniform
from wimax_env.core.state import OUT_OF_COVERAGE, State

MOVING, FIXED, TRACED = range(3)
MEMORY = 0.9  # of the moving averages, per frame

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
SAMPLE = record(snr_db="f8", source="i4", last="?")


class Stream(NamedTuple):
    clocks: np.ndarray  # (B,) CLOCK
    next_clock: np.ndarray  # (1,) CLOCK: how the episodes to come start
    viewers: np.ndarray  # (B, N) VIEWER
    samples: np.ndarray  # (T,) SAMPLE: all traces end to end; `last` ends an unbroken stretch
    band_middles_db: np.ndarray  # (Q,)


@helper
def _cq(state: State, quality: int) -> float:
    return 0.0 if quality == OUT_OF_COVERAGE else state.efficiencies[quality]


@helper
def _hear(state: State, world: World, row: int, slot: int, station: int) -> None:
    quality = quality_at(world.thresholds_db, world.places[row, slot].snr_db)
    link(state, row, state.subscribers[row, slot], station, quality)


@helper
def welcome(state: State, world: World, stream: Stream, row: int, slot: int) -> None:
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


@helper
def _walk(world: World, stream: Stream, row: int, slot: int) -> None:
    """Go straight on, and bounce off the edge of the cell."""
    recipe, place, viewer = world.recipe[row], world.places[row, slot], stream.viewers[row, slot]
    place.x_m += recipe.speed_m_per_frame * viewer.heading_x
    place.y_m += recipe.speed_m_per_frame * viewer.heading_y
    distance = math.sqrt(place.x_m**2 + place.y_m**2)
    if distance > recipe.radius_m:
        normal_x, normal_y = place.x_m / distance, place.y_m / distance
        outward = viewer.heading_x * normal_x + viewer.heading_y * normal_y
        viewer.heading_x -= 2 * outward * normal_x
        viewer.heading_y -= 2 * outward * normal_y
        place.x_m, place.y_m = normal_x * recipe.radius_m, normal_y * recipe.radius_m


@helper
def _change_channel(state: State, world: World, stream: Stream, row: int, slot: int) -> None:
    cell, recipe, mode = state.cells[row], world.recipe[row], stream.clocks[row].mode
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


@helper
def next_frame(state: State, world: World, stream: Stream, row: int) -> None:
    cell, clock, recipe = state.cells[row], stream.clocks[row], world.recipe[row]
    for slot in range(cell.slots):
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
                draw_subscriber(state, world, row, slot, recipe.generator == PATH_LOSS)
                viewer.base_value = ss.value
            welcome(state, world, stream, row, slot)


@helper
def first_frame(state: State, world: World, stream: Stream, row: int, supplied: bool) -> None:
    """Make the SSs of a row's cell its first viewers. A `supplied` cell has no positions."""
    stream.clocks[row] = stream.next_clock[0]
    if supplied and stream.clocks[row].mode == MOVING:
        stream.clocks[row].mode = FIXED
    for slot in range(state.cells[row].slots):
        ss, viewer = state.subscribers[row, slot], stream.viewers[row, slot]
        viewer.base_value, viewer.mean_snr_db = ss.value, stream.band_middles_db[ss.quality]
        welcome(state, world, stream, row, slot)
