"""What viewers decode and what that earns; what of it reaches the scheduler, and when."""

import numpy as np

from wimax_env.core.jit import helper
from wimax_env.core.mobility import Mobility
from wimax_env.core.outcome import Finished
from wimax_env.core.random import integer, uniform
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.core.world import World
from wimax_env.envs.broadcast.state import BroadcastState
from wimax_env.types import Numbers, Record

_DECAY = 0.8  # of the moving averages, per report
_NO_COVERAGE_DB = 3.0  # a report of no coverage stands for this much under the lowest threshold


@helper
def viewer_reward(
    worth: Numbers,
    had_worth: Numbers,
    layers: Numbers,
    had_layers: Numbers,
    drop_penalty: Numbers | float,
    outage_penalty: Numbers | float,
) -> Numbers:
    """Return a viewer's worth, less the penalties for a fall in it and for losing the picture.

    `had_worth` and `had_layers` are the last frame's. It takes numbers, or arrays of viewers.
    The step, the references and the agent all use this one definition.
    """
    fall = np.maximum(had_worth - worth, 0.0)
    lost_picture = (had_layers > 0) & (layers == 0)
    return worth - drop_penalty * fall - outage_penalty * lost_picture


@helper
def decodable_layers(
    broadcast: BroadcastState, levels: np.ndarray, row: int, slot: int, quality: int
) -> int:
    """Return the layers that a viewer gets from the tables `levels`, on a link of this quality."""
    known = broadcast.known[row, slot]
    if quality == OUT_OF_COVERAGE:
        return 0
    return min(levels[row, known.programme, known.station, quality], known.max_layers)


@helper
def decode_frame(
    state: State, broadcast: BroadcastState, finished: Finished, row: int, frame: int
) -> float:
    """Let each viewer decode on its true channel, and record what it got. Returns the reward."""
    settings = broadcast.settings[row]
    reward = 0.0
    for slot in range(state.cells[row].slots):
        known, hidden = broadcast.known[row, slot], broadcast.hidden[row, slot]
        ss = state.subscribers[row, slot]
        layers = meant = 0
        if known.present:
            meant = decodable_layers(broadcast, broadcast.levels, row, slot, known.quality)
            meant = max(meant, hidden.copy_layers)
            unicast = hidden.copy_layers if ss.quality >= known.quality else 0
            layers = decodable_layers(broadcast, broadcast.levels, row, slot, ss.quality)
            layers = max(layers, unicast)
            ladder_worths = broadcast.worths[row, known.programme]
            reward += viewer_reward(
                ladder_worths[layers],
                ladder_worths[hidden.layers],
                layers,
                hidden.layers,
                settings.drop_penalty,
                settings.outage_penalty,
            )
            broadcast.messages[row, slot, frame % broadcast.messages.shape[2]].layers = layers
            kept, rates = finished.viewers[row, slot], broadcast.rates[row, known.programme]
            kept.viewer, kept.programme = known.id, known.programme
            kept.value = ladder_worths[known.max_layers]
            kept.layers, kept.had_layers, kept.meant_layers = layers, hidden.layers, meant
            kept.rate_kbps, kept.delivered_kbps = rates[known.max_layers], rates[layers]
            kept.satisfied = layers == known.max_layers
            kept.was_satisfied = hidden.layers == known.max_layers
            kept.quality = 100 * ladder_worths[layers]
            kept.had_quality = 100 * ladder_worths[hidden.layers]
        hidden.worth = broadcast.worths[row, known.programme, layers]
        hidden.layers, hidden.meant_layers, hidden.quality = layers, meant, ss.quality
        hidden.copy_layers = 0
    return reward


@helper
def _reported_snr_db(world: World, mobility: Mobility, quality: int) -> float:
    """Return the SNR that a reported quality stands for."""
    if quality == OUT_OF_COVERAGE:
        return world.thresholds_db[0] - _NO_COVERAGE_DB
    return mobility.band_middles_db[quality]


@helper
def _join(state: State, broadcast: BroadcastState, row: int, slot: int, snr_db: float) -> None:
    """Give a new viewer a programme and a device. Its first report is current."""
    cell, settings = state.cells[row], broadcast.settings[row]
    known, ss = broadcast.known[row, slot], state.subscribers[row, slot]
    if not settings.is_given:
        draw = uniform(cell)
        known.programme = 0
        while draw >= broadcast.popularity[row, known.programme]:
            known.programme += 1
        limit = integer(cell, settings.min_layers, settings.max_layers)
        known.max_layers = min(limit, broadcast.counts[row, known.programme])
    known.quality, known.reported_station = ss.quality, ss.station
    known.snr_db = known.previous_snr_db = known.mean_snr_db = snr_db
    known.swing_db = 0.0
    known.report_age = known.reported_layers = known.layers_age = 0
    known.had_layers = known.frames_watched = broadcast.hidden[row, slot].layers = 0


@helper(inline=False)
def receive_reports(
    state: State, world: World, mobility: Mobility, broadcast: BroadcastState, row: int
) -> None:
    """Update what the scheduler knows as a frame opens: who is there, and what they reported."""
    cell, settings, frame = state.cells[row], broadcast.settings[row], mobility.clocks[row].frame
    ring, delay = broadcast.messages.shape[2], settings.report_delay
    for slot in range(broadcast.known.shape[1]):
        known = broadcast.known[row, slot]
        ss, viewer = state.subscribers[row, slot], mobility.viewers[row, slot]
        stays = frame > 0 and known.present and known.id == viewer.id
        known.present = slot < cell.slots and ss.present
        if not known.present:
            continue
        now = broadcast.messages[row, slot, frame % ring]
        now.quality, now.station = ss.quality, ss.station
        now.is_sent = uniform(cell) < settings.report_share
        if not stays:
            _join(state, broadcast, row, slot, _reported_snr_db(world, mobility, ss.quality))
        else:
            known.frames_watched += 1
            known.report_age += 1
            known.layers_age += known.layers_age > 0  # it stays 0 until the first report
            due = broadcast.messages[row, slot, (frame - delay) % ring]
            if known.frames_watched >= delay and due.is_sent:
                if known.report_age > delay:  # a joiner's first CQ is known already
                    _update_cq(known, due, _reported_snr_db(world, mobility, due.quality), delay)
                # Without a delay, this frame's layers are still to come: it tells of the last.
                known.layers_age = max(delay, 1)
                measured = broadcast.messages[row, slot, (frame - known.layers_age) % ring]
                known.reported_layers = measured.layers
            known.had_layers = known.reported_layers
            if known.layers_age != 1:
                levels = broadcast.last_levels
                known.had_layers = decodable_layers(broadcast, levels, row, slot, known.quality)
        known.id, known.station = viewer.id, ss.station


@helper
def _update_cq(known: Record, message: Record, snr_db: float, age: int) -> None:
    """Update a viewer's known CQ, and its moving averages, from a report that arrived."""
    known.swing_db += (1 - _DECAY) * (abs(snr_db - known.snr_db) - known.swing_db)
    known.mean_snr_db += (1 - _DECAY) * (snr_db - known.mean_snr_db)
    known.previous_snr_db, known.snr_db = known.snr_db, snr_db
    known.quality, known.reported_station = message.quality, message.station
    known.report_age = age
