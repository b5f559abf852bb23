"""Drawing anew what a broadcast hides: all that happened to a viewer since its last report.

Each viewer's channel starts again from the CQ and the station that it reported, and runs up to
this frame. The reports under way, and the layers decoded but not yet reported, follow from that.
"""

import math

from wimax_env.core.generators import set_link
from wimax_env.core.jit import helper, kernel
from wimax_env.core.mobility import FIXED, MAX_TRIES, TRACED, Mobility, draw_place, fade
from wimax_env.core.random import uniform
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.core.world import World, quality_at
from wimax_env.envs.broadcast.state import BroadcastState
from wimax_env.types import Record


@helper
def _message(
    mobility: Mobility, broadcast: BroadcastState, row: int, slot: int, age: int
) -> Record:
    """Return what a viewer says of the frame that is `age` frames old."""
    ring = broadcast.messages.shape[2]
    return broadcast.messages[row, slot, (mobility.clocks[row].frame - age) % ring]


@helper
def _redraw_simulated(
    state: State, world: World, mobility: Mobility, broadcast: BroadcastState, row: int, slot: int
) -> None:
    """Draw channels until one fits both the viewer's last report and its station now."""
    known, position = broadcast.known[row, slot], world.positions[row, slot]
    is_fixed = mobility.clocks[row].mode == FIXED
    for _ in range(MAX_TRIES):
        station = fade(state, world, mobility, row, slot, int(known.reported_station), True)
        if is_fixed and known.report_age == known.frames_watched:  # it joined at its mean
            position.snr_db = mobility.viewers[row, slot].mean_snr_db
        quality = quality_at(world.thresholds_db, position.snr_db)
        if station != known.reported_station or quality != known.quality:
            continue
        for age in range(known.report_age - 1, -1, -1):
            station = fade(state, world, mobility, row, slot, station, False)
            message = _message(mobility, broadcast, row, slot, age)
            message.quality = quality_at(world.thresholds_db, position.snr_db)
            message.station = station
        if station == known.station:
            return
    # So unlikely a report is taken to hold still.
    position.snr_db = known.snr_db
    for age in range(known.report_age):
        message = _message(mobility, broadcast, row, slot, age)
        message.quality, message.station = known.quality, known.station


@helper
def _redraw_traced(
    state: State, world: World, mobility: Mobility, broadcast: BroadcastState, row: int, slot: int
) -> None:
    """Move a viewer to another place in the logs, where its last report would be the same."""
    known, viewer = broadcast.known[row, slot], mobility.viewers[row, slot]
    samples, thresholds_db = mobility.samples, world.thresholds_db
    is_best = known.quality == len(thresholds_db) - 1
    low_db = -math.inf if known.quality == OUT_OF_COVERAGE else thresholds_db[known.quality]
    high_db = math.inf if is_best else thresholds_db[known.quality + 1]
    old = viewer.sample - known.report_age
    new = draw_place(state.cells[row], samples, old, low_db, high_db, known.report_age)
    viewer.sample = new + known.report_age
    # A current report stays true, even if no other place has its CQ.
    snr_db = samples[viewer.sample].snr_db if known.report_age else known.snr_db
    world.positions[row, slot].snr_db = snr_db
    for age in range(known.report_age - 1, -1, -1):
        quality = quality_at(thresholds_db, samples[viewer.sample - age].snr_db)
        _message(mobility, broadcast, row, slot, age).quality = quality


@helper
def _redraw_reports(
    state: State, mobility: Mobility, broadcast: BroadcastState, row: int, slot: int
) -> None:
    """Draw which of a viewer's reports are under way, and work out the layers that they tell of."""
    settings, known = broadcast.settings[row], broadcast.known[row, slot]
    for age in range(min(settings.report_delay, known.frames_watched + 1)):
        is_sent = uniform(state.cells[row]) < settings.report_share
        _message(mobility, broadcast, row, slot, age).is_sent = is_sent
    for age in range(min(known.report_age, broadcast.messages.shape[2] - 1), 0, -1):
        if age == known.layers_age:
            continue  # these layers were reported
        message = _message(mobility, broadcast, row, slot, age)
        message.layers = 0
        if message.quality != OUT_OF_COVERAGE:
            # Only the last frame's tables are kept, so they stand in for earlier ones.
            sent = broadcast.last_levels[row, known.programme, message.station, message.quality]
            message.layers = min(sent, known.max_layers)
        if age == 1:
            hidden = broadcast.hidden[row, slot]
            hidden.layers, hidden.quality = message.layers, message.quality
            hidden.worth = broadcast.worths[row, known.programme, message.layers]


@kernel
def redraw_channels(
    state: State, world: World, mobility: Mobility, broadcast: BroadcastState
) -> None:
    """Draw each viewer's true channel anew, given what the scheduler knows of it."""
    for row in range(len(state.cells)):
        cell = state.cells[row]
        if cell.terminated or cell.truncated:
            continue
        for slot in range(cell.slots):
            known, ss = broadcast.known[row, slot], state.subscribers[row, slot]
            if not known.present:
                continue
            if mobility.clocks[row].mode == TRACED:
                _redraw_traced(state, world, mobility, broadcast, row, slot)
            else:
                _redraw_simulated(state, world, mobility, broadcast, row, slot)
            quality = quality_at(world.thresholds_db, world.positions[row, slot].snr_db)
            set_link(state, row, ss, ss.station, quality)
            _redraw_reports(state, mobility, broadcast, row, slot)
