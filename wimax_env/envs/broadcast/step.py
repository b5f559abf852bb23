"""The transition of `WimaxBroadcast-v0`, and of its form with margins."""

import math

import numpy as np

from wimax_env.core.jit import helper, kernel
from wimax_env.core.mobility import Mobility, first_frame, next_frame
from wimax_env.core.outcome import Finished, keep_links
from wimax_env.core.state import (
    OUT_OF_COVERAGE,
    State,
    StepOutput,
    copy_into,
    set_to_zero,
)
from wimax_env.core.step import clear_report, restore_budget
from wimax_env.core.tables import hop_cost, send
from wimax_env.core.world import World, quality_at
from wimax_env.envs.broadcast.greedy_fill import CostModel, fill_greedily, raise_levels
from wimax_env.envs.broadcast.observation import (
    cache_action,
    cache_frame,
    copy_observation,
)
from wimax_env.envs.broadcast.reports import decode_frame, receive_reports, viewer_reward
from wimax_env.envs.broadcast.state import BroadcastArrays, BroadcastState


@helper(inline=False)
def _sum_group_worth(
    world: World, broadcast: BroadcastState, row: int, margins_db: np.ndarray | None
) -> None:
    """Sum what each number of layers is worth to the viewers of each group and reported quality.

    With `margins_db`, each report is lowered by its group's margin, and the penalties count.
    """
    group_worth, settings = broadcast.worth[row], broadcast.settings[row]
    set_to_zero(group_worth)
    for known in broadcast.known[row]:
        quality = known.quality
        had_layers = 0
        if margins_db is not None:
            margin_db = margins_db[known.programme * group_worth.shape[1] + known.station]
            # One in coverage is still worth a try at the most robust modulation.
            lowered = max(quality_at(world.thresholds_db, known.snr_db - margin_db), 0)
            if quality != OUT_OF_COVERAGE:
                quality = lowered
            had_layers = known.had_layers
        if known.present and quality != OUT_OF_COVERAGE:
            ladder_worths = broadcast.worths[row, known.programme]
            own = group_worth[known.programme, known.station, quality]
            for count in range(len(own)):
                layers = min(count, known.max_layers)
                own[count] += viewer_reward(
                    ladder_worths[layers],
                    ladder_worths[had_layers],
                    layers,
                    had_layers,
                    settings.drop_penalty,
                    settings.outage_penalty,
                )


@helper(inline=False)
def _update_actions(state: State, broadcast: BroadcastState, row: int, programme: int) -> None:
    """Bring the cost and the gain of a programme's actions up to date."""
    cell = state.cells[row]
    tables, levels = broadcast.tables[row, programme], broadcast.levels[row, programme]
    group_worth, rates = broadcast.worth[row, programme], broadcast.rates[row, programme]
    stations, qualities = levels.shape
    for station in range(stations):
        held = -1
        own_cost = own_gain = feed_cost = feed_gain = 0.0
        for quality in range(qualities - 1, -1, -1):
            action = (programme * stations + station) * qualities + quality
            layers = levels[station, quality] + 1
            if station > cell.relays or layers > broadcast.counts[row, programme]:
                broadcast.costs[row, programme, station, quality] = math.inf
                cache_action(broadcast, row, action, layers - 1, 0.0, 0.0)
                continue
            if layers - 1 != held:  # better receivers have this layer already
                held = layers - 1
                own_cost = own_gain = feed_cost = feed_gain = 0.0
                if station:
                    feed = state.relay_qualities[row, station]
                    feed_cost = hop_cost(tables, 0, feed, rates[layers], state.row_costs)
                    for heard in range(feed, qualities):
                        at_bs, sent = group_worth[0, heard], levels[0, heard]
                        feed_gain += at_bs[max(layers, sent)] - at_bs[sent]
            own_cost += (rates[layers] - rates[held]) * state.row_costs[quality]
            own_gain += group_worth[station, quality, layers] - group_worth[station, quality, held]
            broadcast.costs[row, programme, station, quality] = own_cost + feed_cost
            cost_khz = (own_cost + feed_cost) / cell.units_per_khz
            cache_action(broadcast, row, action, held, cost_khz, own_gain + feed_gain)


@helper
def _open_frame(state: State, own: BroadcastArrays, row: int) -> None:
    world, mobility, broadcast, _, _ = own
    restore_budget(state.cells[row])
    broadcast.settings[row].illegal_picks = 0
    set_to_zero(broadcast.tables[row])
    set_to_zero(broadcast.levels[row])
    receive_reports(state, world, mobility, broadcast, row)


@helper
def _keep_spending(state: State, broadcast: BroadcastState, finished: Finished, row: int) -> None:
    """Record the kHz that each station sends, in its tables and in streams for one viewer."""
    station_khz, units_per_khz = finished.station_khz[row], state.cells[row].units_per_khz
    levels, rates, row_costs = broadcast.levels[row], broadcast.rates[row], state.row_costs
    set_to_zero(station_khz)
    for programme in range(levels.shape[0]):
        for station in range(state.cells[row].relays + 1):
            cost = 0.0
            for quality in range(len(row_costs)):
                cost += rates[programme, levels[programme, station, quality]] * row_costs[quality]
            station_khz[station] += cost
    for slot in range(state.cells[row].slots):
        known, layers = broadcast.known[row, slot], broadcast.hidden[row, slot].copy_layers
        if layers:
            rate = rates[known.programme, layers]
            station_khz[known.station] += rate * row_costs[known.quality :].sum()
            if known.station:
                feed = state.relay_qualities[row, known.station]
                station_khz[0] += rate * row_costs[feed:].sum()
    finished.frames[row].used_khz = station_khz.sum() / units_per_khz
    for station in range(len(station_khz)):
        station_khz[station] /= units_per_khz


@helper(inline=False)
def _close_frame(state: State, own: BroadcastArrays, row: int, out: StepOutput) -> None:
    """Reward a row's frame, and open the next unless it was the last."""
    world, mobility, broadcast, finished, _ = own
    clock, frame, settings = mobility.clocks[row], finished.frames[row], broadcast.settings[row]
    keep_links(state, finished, world.positions, row, True)
    _keep_spending(state, broadcast, finished, row)
    frame.frame = clock.frame
    frame.drop_penalty, frame.outage_penalty = settings.drop_penalty, settings.outage_penalty
    frame.reward = decode_frame(state, broadcast, finished, row, clock.frame)
    out.reports[row].reward = frame.reward
    copy_into(broadcast.last_levels[row], broadcast.levels[row])
    clock.frame_ended = True
    if clock.frame + 1 < clock.frames:
        clock.frame += 1
        next_frame(state, world, mobility, row)
        _open_frame(state, own, row)


@helper(inline=False)
def _write_mask(state: State, broadcast: BroadcastState, row: int, mask: np.ndarray) -> bool:
    """Write the action mask. Returns whether anything but stop is legal."""
    cell = state.cells[row]
    costs = broadcast.costs[row].reshape(len(mask) - 1)
    left = cell.budget - cell.used
    legal = 0
    for action in range(len(costs)):
        mask[action] = costs[action] <= left
        legal += costs[action] <= left
    mask[-1] = 1
    return legal > 0


@helper
def observe_broadcast(
    state: State, own: BroadcastArrays, row: int, scales: np.ndarray, out: StepOutput
) -> None:
    """Write a row's mask and observation. A new frame first has all its actions priced."""
    world, mobility, broadcast, _, _ = own
    if state.cells[row].steps == 0:
        cache_frame(state, world, mobility, broadcast, row, scales)
        _sum_group_worth(world, broadcast, row, None)
        for programme in range(broadcast.levels.shape[1]):
            _update_actions(state, broadcast, row, programme)
    _write_mask(state, broadcast, row, out.masks[row])
    copy_observation(broadcast, row, out)


@helper
def _add_layer(
    state: State, broadcast: BroadcastState, row: int, action: int, out: StepOutput
) -> None:
    """Send the further layer that an action stands for, or count the action as illegal."""
    cell, report = state.cells[row], out.reports[row]
    group, quality = divmod(action, broadcast.levels.shape[3])
    programme, station = divmod(group, broadcast.levels.shape[2])
    cost = broadcast.costs[row, programme, station, quality]
    if cost > cell.budget - cell.used:
        report.illegal_action = True
        broadcast.settings[row].illegal_picks += 1
        return
    tables, levels = broadcast.tables[row, programme], broadcast.levels[row, programme]
    layers = levels[station, quality] + 1
    rate = broadcast.rates[row, programme, layers]
    feed = state.relay_qualities[row, station] if station else quality
    reclaimed = send(tables, 0, feed, rate, state.row_costs)
    reclaimed += send(tables, station, quality, rate, state.row_costs)
    raise_levels(levels, 0, feed, layers)
    raise_levels(levels, station, quality, layers)
    cell.used += cost
    report.spent_khz = cost / cell.units_per_khz
    report.reclaimed_khz = reclaimed / cell.units_per_khz
    _update_actions(state, broadcast, row, programme)


@helper
def play_layers(
    state: State, own: BroadcastArrays, row: int, command: int, out: StepOutput
) -> None:
    """Apply a command. Any but an action leaves the row and its report as they are.

    A frame ends on stop, when nothing is legal, or after more illegal picks than there are groups.
    """
    if command < 0:
        return
    _, mobility, broadcast, _, _ = own
    cell, stops = state.cells[row], command == out.masks.shape[1] - 1
    clear_report(row, out)
    mobility.clocks[row].frame_ended = False
    if cell.terminated or cell.truncated:
        out.reports[row].illegal_action = not stops
        return
    cell.steps += 1
    if not stops:
        _add_layer(state, broadcast, row, command, out)
    cell.terminated = stops or not _write_mask(state, broadcast, row, out.masks[row])
    groups = broadcast.levels.shape[1] * broadcast.levels.shape[2]
    is_stuck = broadcast.settings[row].illegal_picks > groups
    cell.truncated = is_stuck and not cell.terminated
    if cell.terminated or cell.truncated:
        _close_frame(state, own, row, out)


@helper
def _take_only_step(state: State, mobility: Mobility, row: int, out: StepOutput) -> bool:
    """Count a step that plays a whole frame. Returns False if the episode was over."""
    cell = state.cells[row]
    clear_report(row, out)
    mobility.clocks[row].frame_ended = False
    if cell.terminated:
        return False
    cell.terminated, cell.steps = True, 1
    return True


@helper
def play_margins(
    state: State, own: BroadcastArrays, row: int, command: int, out: StepOutput
) -> None:
    """On any action, play a whole frame, filled greedily under each group's margin."""
    world, mobility, broadcast, _, margins_db = own
    if command >= 0 and _take_only_step(state, mobility, row, out):
        cell, levels, offers = state.cells[row], broadcast.levels[row], broadcast.offers[row]
        _sum_group_worth(world, broadcast, row, margins_db[row])
        cost_model = CostModel(broadcast.rates[row], state.relay_qualities[row], state.row_costs)
        cell.used = fill_greedily(cost_model, broadcast.worth[row], cell.budget, levels, offers)
        out.reports[row].spent_khz = cell.used / cell.units_per_khz
        _close_frame(state, own, row, out)


@kernel
def begin_broadcasts(state: State, own: BroadcastArrays, rows: np.ndarray) -> None:
    world, mobility, broadcast, _, _ = own
    for row in rows:
        first_frame(state, world, mobility, row, broadcast.settings[row].is_given)
        for station in range(state.cells[row].relays + 1, state.relay_qualities.shape[1]):
            state.relay_qualities[row, station] = -1
        _open_frame(state, own, row)


@kernel
def end_frames(state: State, own: BroadcastArrays, out: StepOutput) -> None:
    """End each row's frame on the levels that it holds."""
    _, mobility, _, _, _ = own
    for row in range(len(state.cells)):
        if _take_only_step(state, mobility, row, out):
            _close_frame(state, own, row, out)
