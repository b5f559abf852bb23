"""What happens between two frames: viewers move, fade, leave and join.

Every random draw here depends on the seed and the frame alone, never on who was served.
"""

import math
from typing import NamedTuple

import numpy as np

from wimax_env.core.generators import PATH_LOSS, URBAN, draw_subscriber, set_link
from wimax_env.core.jit import helper, record
from wimax_env.core.propagation import World, choose_station, quality_at, update_shadowing
from wimax_env.core.random import integer, normal_pair, point_in_ring, uniform
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.core.urban import NO_STATION, update_viewer, walking_area

# How channels change: viewers walk, they only fade, or they follow measured traces.
MOVING, FIXED, TRACED = range(3)
DECAY = 0.9  # the share of a moving average that is kept each frame

CLOCK = record(
    frame="i8",
    interruptions="i8",  # caused by the last step
    frame_ended="?",  # by the last step
    fairness="?",
    interruption_penalty="f8",
    frames="i8",
    viewers="i8",  # who have joined so far, which is the next id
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


class Mobility(NamedTuple):
    """The arrays that carry viewers from one frame to the next."""

    clocks: np.ndarray  # (B,) CLOCK
    next_clock: np.ndarray  # (1,) CLOCK: how the episodes to come start
    viewers: np.ndarray  # (B, N) VIEWER
    samples: np.ndarray  # (T,) SAMPLE: all traces end to end; `last` ends an unbroken stretch
    band_middles_db: np.ndarray  # (Q,)


@helper
def _cq(state: State, quality: int) -> float:
    return 0.0 if quality == OUT_OF_COVERAGE else state.efficiencies[quality]


@helper
def _update_link(state: State, world: World, row: int, slot: int, station: int) -> None:
    quality = quality_at(world.thresholds_db, world.positions[row, slot].snr_db)
    set_link(state, row, state.subscribers[row, slot], station, quality)


@helper
def add_viewer(state: State, world: World, mobility: Mobility, row: int, slot: int) -> None:
    """Make the SS in a slot a new viewer."""
    cell, clock = state.cells[row], mobility.clocks[row]
    ss, viewer = state.subscribers[row, slot], mobility.viewers[row, slot]
    position = world.positions[row, slot]
    if clock.mode == MOVING:
        x, y = point_in_ring(cell, 0.0, 1.0)
        viewer.heading_x, viewer.heading_y = x / math.hypot(x, y), y / math.hypot(x, y)
    elif clock.mode == FIXED:
        position.snr_db = viewer.mean_snr_db
    else:
        viewer.sample = integer(cell, 0, len(mobility.samples) - 1)
        position.snr_db = mobility.samples[viewer.sample].snr_db
    _update_link(state, world, row, slot, ss.station)
    ss.present = True
    viewer.id = clock.viewers
    clock.viewers += 1
    viewer.served_share = 1.0
    viewer.unserved_frames = 0
    viewer.was_satisfied = False
    viewer.previous_cq = viewer.mean_cq = _cq(state, ss.quality)


@helper
def _walk(world: World, mobility: Mobility, row: int, slot: int) -> None:
    """Move a viewer straight on, and bounce it off the edge of its crowd or of the cell."""
    settings = world.settings[row]
    position, viewer = world.positions[row, slot], mobility.viewers[row, slot]
    centre_x, centre_y, radius_m = 0.0, 0.0, settings.radius_m
    if settings.generator == URBAN:
        centre_x, centre_y, radius_m = walking_area(world.city, world, row, slot)
    position.x_m += settings.speed_m_per_frame * viewer.heading_x
    position.y_m += settings.speed_m_per_frame * viewer.heading_y
    x_m, y_m = position.x_m - centre_x, position.y_m - centre_y
    distance = math.sqrt(x_m**2 + y_m**2)
    if distance > radius_m:
        normal_x, normal_y = x_m / distance, y_m / distance
        outward = viewer.heading_x * normal_x + viewer.heading_y * normal_y
        viewer.heading_x -= 2 * outward * normal_x
        viewer.heading_y -= 2 * outward * normal_y
        position.x_m, position.y_m = centre_x + normal_x * radius_m, centre_y + normal_y * radius_m


@helper
def _change_channel(state: State, world: World, mobility: Mobility, row: int, slot: int) -> None:
    """Give a viewer who stays its SNR, station and CQ for the next frame."""
    cell, settings, mode = state.cells[row], world.settings[row], mobility.clocks[row].mode
    ss, viewer = state.subscribers[row, slot], mobility.viewers[row, slot]
    position = world.positions[row, slot]
    station = ss.station
    if mode == MOVING:
        _walk(world, mobility, row, slot)
        if settings.generator == URBAN:
            current = NO_STATION if ss.quality == OUT_OF_COVERAGE else int(station)
            station = update_viewer(world.city, state, world, row, slot, current, False)
        else:
            links = world.shadowing_db[row, slot, : cell.relays + 1]
            update_shadowing(cell, links, settings.shadowing_db, settings.correlation)
            station = choose_station(world, row, slot, cell.relays, station)
    elif mode == FIXED:
        spread = settings.shadowing_db * math.sqrt(1 - settings.correlation**2)
        shadowing_db = settings.correlation * (position.snr_db - viewer.mean_snr_db)
        position.snr_db = viewer.mean_snr_db + shadowing_db + spread * normal_pair(cell)[0]
    else:
        viewer.sample += 1
        position.snr_db = mobility.samples[viewer.sample].snr_db
    viewer.previous_cq = _cq(state, ss.quality)
    _update_link(state, world, row, slot, station)
    viewer.mean_cq = DECAY * viewer.mean_cq + (1 - DECAY) * _cq(state, ss.quality)


@helper
def next_frame(state: State, world: World, mobility: Mobility, row: int) -> None:
    """Let each viewer of a row leave or change its channel, and each empty slot fill."""
    cell, clock, settings = state.cells[row], mobility.clocks[row], world.settings[row]
    for slot in range(cell.slots):
        ss, viewer = state.subscribers[row, slot], mobility.viewers[row, slot]
        chance = uniform(cell)
        if ss.present:
            trace_ends = clock.mode == TRACED and mobility.samples[viewer.sample].last
            if trace_ends or chance < settings.leave_probability:
                ss.present = viewer.was_satisfied = False
            else:
                _change_channel(state, world, mobility, row, slot)
        elif chance < settings.join_probability:
            if clock.mode == MOVING:
                draw_subscriber(state, world, row, slot, settings.generator == PATH_LOSS)
                viewer.base_value = ss.value
            add_viewer(state, world, mobility, row, slot)


@helper
def first_frame(state: State, world: World, mobility: Mobility, row: int, supplied: bool) -> None:
    """Make the SSs of a row's cell its first viewers. A `supplied` cell has no positions."""
    mobility.clocks[row] = mobility.next_clock[0]
    if supplied and mobility.clocks[row].mode == MOVING:
        mobility.clocks[row].mode = FIXED
    for slot in range(state.cells[row].slots):
        ss, viewer = state.subscribers[row, slot], mobility.viewers[row, slot]
        viewer.base_value = ss.value
        viewer.mean_snr_db = mobility.band_middles_db[ss.quality]
        add_viewer(state, world, mobility, row, slot)
