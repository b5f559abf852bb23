"""What happens between two frames: viewers move, fade, leave and join.

Every random draw here depends on the seed and the frame alone, never on who was served. The last
two functions serve `redraw_future`: they move viewers to other places in the logs.
"""

import math
from typing import NamedTuple

import numpy as np

from wimax_env.core.generators import (
    PATH_LOSS,
    URBAN,
    choose_station,
    draw_subscriber,
    set_link,
    update_shadowing,
)
from wimax_env.core.jit import helper, kernel, record
from wimax_env.core.random import integer, normal_pair, point_in_ring, uniform
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.core.urban import NO_STATION, cheapest_station, update_viewer, walking_area
from wimax_env.core.world import World, quality_at
from wimax_env.types import Record

# How channels change: viewers walk, they only fade, or they follow measured traces or `Links`.
MOVING, FIXED, TRACED, LINKED = range(4)
DECAY = 0.9  # the share of a moving average that is kept each frame
MAX_TRIES = 2000  # of a redraw
_LIKE_DB = 0.5  # SNRs this close count as alike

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
    # LINKED only: the frame that opens next. The batch copies it here from each row's `Links`.
    next_snrs_db: np.ndarray = np.zeros((0, 0, 0))  # (B, N, M + 1)
    next_present: np.ndarray = np.zeros((0, 0), np.bool_)  # (B, N)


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
    elif clock.mode == LINKED:
        snrs_db = mobility.next_snrs_db[row, slot]
        ss.station = cheapest_station(state, world, row, slot, snrs_db, NO_STATION)
    else:
        viewer.sample = integer(cell, 0, len(mobility.samples) - 1)
        position.snr_db = mobility.samples[viewer.sample].snr_db
    _update_link(state, world, row, slot, ss.station)
    ss.present = clock.mode != LINKED or mobility.next_present[row, slot]
    viewer.id = slot if clock.mode == LINKED else clock.viewers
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
def fade(
    state: State, world: World, mobility: Mobility, row: int, slot: int, station: int, anew: bool
) -> int:
    """Step a viewer's shadowing where it stands, or draw it `anew`. Returns its next station."""
    cell, settings = state.cells[row], world.settings[row]
    correlation = 0.0 if anew else settings.correlation
    if mobility.clocks[row].mode == FIXED:
        position, mean_db = world.positions[row, slot], mobility.viewers[row, slot].mean_snr_db
        change_db = settings.shadowing_db * math.sqrt(1 - correlation**2) * normal_pair(cell)[0]
        position.snr_db = mean_db + correlation * (position.snr_db - mean_db) + change_db
        return station
    if settings.generator == URBAN:
        return update_viewer(world.city, state, world, row, slot, station, anew)
    links = world.shadowing_db[row, slot, : cell.relays + 1]
    update_shadowing(cell, links, settings.shadowing_db, correlation)
    return choose_station(world, row, slot, cell.relays, station)


@helper
def _change_channel(state: State, world: World, mobility: Mobility, row: int, slot: int) -> None:
    """Give a viewer who stays its SNR, station and CQ for the next frame."""
    ss, viewer = state.subscribers[row, slot], mobility.viewers[row, slot]
    mode, station = mobility.clocks[row].mode, int(ss.station)
    if mode == MOVING:
        _walk(world, mobility, row, slot)
        if world.settings[row].generator == URBAN and ss.quality == OUT_OF_COVERAGE:
            station = NO_STATION
    if mode == TRACED:
        viewer.sample += 1
        world.positions[row, slot].snr_db = mobility.samples[viewer.sample].snr_db
    elif mode == LINKED:
        station = NO_STATION if ss.quality == OUT_OF_COVERAGE else station
        snrs_db = mobility.next_snrs_db[row, slot]
        station = cheapest_station(state, world, row, slot, snrs_db, station)
    else:
        station = fade(state, world, mobility, row, slot, station, False)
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
        leaves, joins = chance < settings.leave_probability, chance < settings.join_probability
        if clock.mode == LINKED:
            joins = mobility.next_present[row, slot]
            leaves = not joins
        if ss.present:
            if leaves or (clock.mode == TRACED and mobility.samples[viewer.sample].last):
                ss.present = viewer.was_satisfied = False
            else:
                _change_channel(state, world, mobility, row, slot)
        elif joins:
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


@helper(inline=False)
def draw_place(
    cell: Record, samples: np.ndarray, old: int, low_db: float, high_db: float, seconds: int
) -> int:
    """Draw a sample other than `old` whose SNR is in a range, or else the nearest one found.

    Its stretch goes on for `seconds` more. If no other stretch is that long, `old` is returned.
    """
    best, best_gap_db = old, math.inf
    for _ in range(MAX_TRIES):
        place = integer(cell, 0, len(samples) - 1)
        snr_db = samples[place].snr_db
        gap_db = max(low_db - snr_db, snr_db - high_db)
        if place == old or gap_db >= best_gap_db:
            continue
        end = place
        while end < place + seconds and not samples[end].last:
            end += 1
        if end == place + seconds:
            best, best_gap_db = place, gap_db
            if low_db <= snr_db < high_db:
                break
    return best


@kernel
def redraw_places(state: State, world: World, mobility: Mobility) -> None:
    """Let each viewer who follows a log go on from another place with a like SNR."""
    for row in range(len(state.cells)):
        cell = state.cells[row]
        if mobility.clocks[row].mode != TRACED:
            continue
        for slot in range(cell.slots):
            if state.subscribers[row, slot].present:
                viewer, snr_db = mobility.viewers[row, slot], world.positions[row, slot].snr_db
                viewer.sample = draw_place(
                    cell, mobility.samples, viewer.sample, snr_db - _LIKE_DB, snr_db + _LIKE_DB, 0
                )
