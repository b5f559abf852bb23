"""What viewers decode, and what of that reaches the scheduler, and when."""

from typing import Any

from wimax_env.core.jit import helper
from wimax_env.core.mobility import Stream
from wimax_env.core.propagation import World
from wimax_env.core.random import integer, uniform
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.envs.broadcast.greedy_fill import outcome_value
from wimax_env.envs.broadcast.state import Air

_MEMORY = 0.8  # of the moving averages, per report
LOST_DB = 3.0  # a report of no coverage stands for this much under the lowest threshold


@helper
def decoded(air: Air, levels: Any, row: int, slot: int, quality: int) -> int:
    known = air.known[row, slot]
    if quality == OUT_OF_COVERAGE:
        return 0
    return min(levels[row, known.programme, known.station, quality], known.max_layers)


@helper
def settle_frame(state: State, air: Air, row: int, frame: int) -> float:
    """Let each viewer decode on its true channel. Returns the reward."""
    rules, reward = air.rules[row], 0.0
    for slot in range(state.cells[row].slots):
        known, hidden, ss = (
            air.known[row, slot],
            air.hidden[row, slot],
            state.subscribers[row, slot],
        )
        layers = meant = 0
        if known.present:
            meant = max(decoded(air, air.levels, row, slot, known.quality), hidden.copy_layers)
            own_copy = hidden.copy_layers if ss.quality >= known.quality else 0
            layers = max(decoded(air, air.levels, row, slot, ss.quality), own_copy)
            worths = air.worths[row, known.programme]
            reward += outcome_value(
                worths, layers, hidden.layers, rules.drop_penalty, rules.outage_penalty
            )
            air.messages[row, slot, frame % air.messages.shape[2]].layers = layers
        hidden.worth = air.worths[row, known.programme, layers]
        hidden.layers, hidden.meant_layers, hidden.quality = layers, meant, ss.quality
        hidden.copy_layers = 0
    return reward


@helper
def _report_db(world: World, stream: Stream, quality: int) -> float:
    if quality == OUT_OF_COVERAGE:
        return world.thresholds_db[0] - LOST_DB
    return stream.band_middles_db[quality]


@helper
def _join(state: State, air: Air, row: int, slot: int, snr_db: float) -> None:
    """A joiner chooses a programme, and its first report is current."""
    cell, rules = state.cells[row], air.rules[row]
    known, ss = air.known[row, slot], state.subscribers[row, slot]
    if not rules.is_given:
        draw, known.programme = uniform(cell), 0
        while draw >= air.popularity[known.programme]:
            known.programme += 1
        limit = integer(cell, rules.min_layers, rules.max_layers)
        known.max_layers = min(limit, air.counts[row, known.programme])
    known.quality, known.reported_station = ss.quality, ss.station
    known.snr_db = known.previous_snr_db = known.mean_snr_db = snr_db
    known.swing_db = 0.0
    known.report_age = known.reported_layers = known.layers_age = 0
    known.had_layers = known.frames_watched = air.hidden[row, slot].layers = 0


@helper(inline=False)
def hear_reports(state: State, world: World, stream: Stream, air: Air, row: int) -> None:
    """Open a frame: who is there now, and which reports have arrived."""
    cell, rules, frame = state.cells[row], air.rules[row], stream.clocks[row].frame
    ring, delay = air.messages.shape[2], rules.report_delay
    for slot in range(air.known.shape[1]):
        known, ss, viewer = (
            air.known[row, slot],
            state.subscribers[row, slot],
            stream.viewers[row, slot],
        )
        stays = frame > 0 and known.present and known.id == viewer.id
        known.present = slot < cell.slots and ss.present
        if not known.present:
            continue
        now = air.messages[row, slot, frame % ring]
        now.quality, now.station, now.is_sent = (
            ss.quality,
            ss.station,
            uniform(cell) < rules.report_share,
        )
        if not stays:
            _join(state, air, row, slot, _report_db(world, stream, ss.quality))
        else:
            known.frames_watched += 1
            known.report_age += 1
            known.layers_age += known.layers_age > 0
            due = air.messages[row, slot, (frame - delay) % ring]
            if known.frames_watched >= delay and due.is_sent:
                if known.report_age > delay:  # a joiner's first CQ is known already
                    _take_cq(known, due, _report_db(world, stream, due.quality), delay)
                # Without a delay, this frame's layers are still to come: it tells of the last.
                known.layers_age = max(delay, 1)
                known.reported_layers = air.messages[
                    row, slot, (frame - known.layers_age) % ring
                ].layers
            known.had_layers = known.reported_layers
            if known.layers_age != 1:
                known.had_layers = decoded(air, air.last_levels, row, slot, known.quality)
        known.id, known.station = viewer.id, ss.station


@helper
def _take_cq(known: Any, message: Any, snr_db: float, age: int) -> None:
    known.swing_db += (1 - _MEMORY) * (abs(snr_db - known.snr_db) - known.swing_db)
    known.mean_snr_db += (1 - _MEMORY) * (snr_db - known.mean_snr_db)
    known.previous_snr_db, known.snr_db = known.snr_db, snr_db
    known.quality, known.reported_station, known.report_age = message.quality, message.station, age
