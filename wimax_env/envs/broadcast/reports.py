"""What viewers decode, and what of that reaches the scheduler, and when."""

from typing import Any

from wimax_env.core.jit import helper
from wimax_env.core.mobility import Mobility
from wimax_env.core.propagation import World
from wimax_env.core.random import integer, uniform
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.envs.broadcast.reward import viewer_reward
from wimax_env.envs.broadcast.state import BroadcastState

_MEMORY = 0.8  # of the moving averages, per report
LOST_DB = 3.0  # a report of no coverage stands for this much under the lowest threshold


@helper
def decoded(broadcast: BroadcastState, levels: Any, row: int, slot: int, quality: int) -> int:
    known = broadcast.known[row, slot]
    if quality == OUT_OF_COVERAGE:
        return 0
    return min(levels[row, known.programme, known.station, quality], known.max_layers)


@helper
def decode_frame(state: State, broadcast: BroadcastState, row: int, frame: int) -> float:
    """Let each viewer decode on its true channel. Returns the reward."""
    settings, reward = broadcast.settings[row], 0.0
    for slot in range(state.cells[row].slots):
        known, hidden, ss = (
            broadcast.known[row, slot],
            broadcast.hidden[row, slot],
            state.subscribers[row, slot],
        )
        layers = meant = 0
        if known.present:
            meant = max(
                decoded(broadcast, broadcast.levels, row, slot, known.quality),
                hidden.unicast_layers,
            )
            unicast = hidden.unicast_layers if ss.quality >= known.quality else 0
            layers = max(decoded(broadcast, broadcast.levels, row, slot, ss.quality), unicast)
            worths = broadcast.worths[row, known.programme]
            reward += viewer_reward(
                worths[layers],
                worths[hidden.layers],
                layers,
                hidden.layers,
                settings.drop_penalty,
                settings.outage_penalty,
            )
            broadcast.messages[row, slot, frame % broadcast.messages.shape[2]].layers = layers
        hidden.worth = broadcast.worths[row, known.programme, layers]
        hidden.layers, hidden.meant_layers, hidden.quality = layers, meant, ss.quality
        hidden.unicast_layers = 0
    return reward


@helper
def _report_db(world: World, mobility: Mobility, quality: int) -> float:
    if quality == OUT_OF_COVERAGE:
        return world.thresholds_db[0] - LOST_DB
    return mobility.band_middles_db[quality]


@helper
def _join(state: State, broadcast: BroadcastState, row: int, slot: int, snr_db: float) -> None:
    """A joiner chooses a programme, and its first report is current."""
    cell, settings = state.cells[row], broadcast.settings[row]
    known, ss = broadcast.known[row, slot], state.subscribers[row, slot]
    if not settings.is_given:
        draw, known.programme = uniform(cell), 0
        while draw >= broadcast.popularity[known.programme]:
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
    """Open a frame: who is there now, and which reports have arrived."""
    cell, settings, frame = state.cells[row], broadcast.settings[row], mobility.clocks[row].frame
    ring, delay = broadcast.messages.shape[2], settings.report_delay
    for slot in range(broadcast.known.shape[1]):
        known, ss, viewer = (
            broadcast.known[row, slot],
            state.subscribers[row, slot],
            mobility.viewers[row, slot],
        )
        stays = frame > 0 and known.present and known.id == viewer.id
        known.present = slot < cell.slots and ss.present
        if not known.present:
            continue
        now = broadcast.messages[row, slot, frame % ring]
        now.quality, now.station, now.is_sent = (
            ss.quality,
            ss.station,
            uniform(cell) < settings.report_share,
        )
        if not stays:
            _join(state, broadcast, row, slot, _report_db(world, mobility, ss.quality))
        else:
            known.frames_watched += 1
            known.report_age += 1
            known.layers_age += known.layers_age > 0
            due = broadcast.messages[row, slot, (frame - delay) % ring]
            if known.frames_watched >= delay and due.is_sent:
                if known.report_age > delay:  # a joiner's first CQ is known already
                    _take_cq(known, due, _report_db(world, mobility, due.quality), delay)
                # Without a delay, this frame's layers are still to come: it tells of the last.
                known.layers_age = max(delay, 1)
                known.reported_layers = broadcast.messages[
                    row, slot, (frame - known.layers_age) % ring
                ].layers
            known.had_layers = known.reported_layers
            if known.layers_age != 1:
                known.had_layers = decoded(
                    broadcast, broadcast.last_levels, row, slot, known.quality
                )
        known.id, known.station = viewer.id, ss.station


@helper
def _take_cq(known: Any, message: Any, snr_db: float, age: int) -> None:
    known.swing_db += (1 - _MEMORY) * (abs(snr_db - known.snr_db) - known.swing_db)
    known.mean_snr_db += (1 - _MEMORY) * (snr_db - known.mean_snr_db)
    known.previous_snr_db, known.snr_db = known.snr_db, snr_db
    known.quality, known.reported_station, known.report_age = message.quality, message.station, age
