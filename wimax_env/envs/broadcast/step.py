"""The compiled entry points of `WimaxBroadcast-v0`, and of its form with margins."""

import math

import numpy as np

from wimax_env.core.jit import helper, kernel
from wimax_env.core.mobility import Stream, first_frame, next_frame
from wimax_env.core.propagation import World, quality_at
from wimax_env.core.state import BUDGET_SLACK, OUT_OF_COVERAGE, Outcome, State
from wimax_env.core.step import clear_report, close_report
from wimax_env.core.tables import hop_cost, send
from wimax_env.core.threads import Turn, next_row
from wimax_env.envs.broadcast.greedy_fill import Grid, fill_greedily, outcome_value, raise_levels
from wimax_env.envs.broadcast.observation import (
    copy_observation,
    describe_groups,
    show_action,
    show_frame,
)
from wimax_env.envs.broadcast.reports import hear_reports, settle_frame
from wimax_env.envs.broadcast.state import Air


@helper(inline=False)
def _sum_worth(world: World, air: Air, row: int, margins_db: np.ndarray | None) -> None:
    """By the reports as they are; or lowered by each group's margin, and with the penalties."""
    worth, rules = air.worth[row], air.rules[row]
    flat = worth.reshape(worth.size)
    for index in range(len(flat)):
        flat[index] = 0.0
    for known in air.known[row]:
        quality, had_layers = known.quality, 0
        if margins_db is not None:
            margin_db = margins_db[known.programme * worth.shape[1] + known.station]
            # One in coverage is still worth a try at the most robust modulation.
            lowered = max(quality_at(world.thresholds_db, known.snr_db - margin_db), 0)
            quality, had_layers = (
                min(lowered, quality) if quality < 0 else lowered,
                known.had_layers,
            )
        if known.present and quality != OUT_OF_COVERAGE:
            worths, own = (
                air.worths[row, known.programme],
                worth[known.programme, known.station, quality],
            )
            for count in range(len(own)):
                layers = min(count, known.max_layers)
                own[count] += outcome_value(
                    worths, layers, had_layers, rules.drop_penalty, rules.outage_penalty
                )


@helper(inline=False)
def _reprice(state: State, air: Air, row: int, programme: int) -> None:
    """Bring the cost and the gain of a programme's actions up to date."""
    cell, tables, levels = state.cells[row], air.tables[row, programme], air.levels[row, programme]
    worth, rates, (stations, qualities) = (
        air.worth[row, programme],
        air.rates[row, programme],
        levels.shape,
    )
    for station in range(stations):
        held, own_cost, own_gain, feed_cost, feed_gain = -1, 0.0, 0.0, 0.0, 0.0
        for quality in range(qualities - 1, -1, -1):
            action = (programme * stations + station) * qualities + quality
            layers = levels[station, quality] + 1
            if station > cell.relays or layers > air.counts[row, programme]:
                air.costs[row, programme, station, quality] = math.inf
                show_action(air, row, action, layers - 1, 0.0, 0.0)
                continue
            if layers - 1 != held:  # better receivers have this layer already
                held, own_cost, own_gain, feed_cost, feed_gain = layers - 1, 0.0, 0.0, 0.0, 0.0
                if station:
                    feed = state.relay_qualities[row, station]
                    feed_cost = hop_cost(tables, 0, feed, rates[layers], state.row_costs)
                    for heard in range(feed, qualities):
                        feed_gain += (
                            worth[0, heard, max(layers, levels[0, heard])]
                            - worth[0, heard, levels[0, heard]]
                        )
            own_cost += (rates[layers] - rates[held]) * state.row_costs[quality]
            own_gain += worth[station, quality, layers] - worth[station, quality, held]
            air.costs[row, programme, station, quality] = own_cost + feed_cost
            show_action(
                air,
                row,
                action,
                held,
                (own_cost + feed_cost) / cell.units_per_khz,
                own_gain + feed_gain,
            )


@helper
def _open_frame(state: State, world: World, stream: Stream, air: Air, row: int) -> None:
    cell = state.cells[row]
    cell.budget = cell.bandwidth_khz * cell.units_per_khz * BUDGET_SLACK
    cell.used, cell.steps, air.rules[row].illegal_picks = 0.0, 0, 0
    cell.serial += 1
    cell.terminated = cell.truncated = False
    size = air.levels[row].size
    tables, levels = air.tables[row].reshape(size), air.levels[row].reshape(size)
    for index in range(size):
        tables[index], levels[index] = 0.0, 0
    hear_reports(state, world, stream, air, row)


@helper(inline=False)
def _close_frame(
    state: State, world: World, stream: Stream, air: Air, row: int, out: Outcome
) -> None:
    clock, size = stream.clocks[row], air.levels[row].size
    out.reports[row].reward = settle_frame(state, air, row, clock.frame)
    levels, last_levels = air.levels[row].reshape(size), air.last_levels[row].reshape(size)
    for index in range(size):
        last_levels[index] = levels[index]
    clock.frame_ended = True
    if clock.frame + 1 < clock.frames:
        clock.frame += 1
        next_frame(state, world, stream, row)
        _open_frame(state, world, stream, air, row)


@helper(inline=False)
def _write_mask(state: State, air: Air, row: int, mask: np.ndarray) -> bool:
    """Returns whether anything but stop is legal."""
    costs, cell, legal = air.costs[row].reshape(len(mask) - 1), state.cells[row], 0
    left = cell.budget - cell.used
    for action in range(len(costs)):
        mask[action] = costs[action] <= left
        legal += costs[action] <= left
    mask[-1] = 1
    return legal > 0


@helper(inline=False)
def _observe(
    state: State, world: World, stream: Stream, air: Air, row: int, scales: np.ndarray, out: Outcome
) -> None:
    if state.cells[row].steps == 0:
        show_frame(state, world, stream, air, row, scales)
        _sum_worth(world, air, row, None)
        for programme in range(air.levels.shape[1]):
            _reprice(state, air, row, programme)
    close_report(state, row, out)
    _write_mask(state, air, row, out.masks[row])
    copy_observation(
        air, row, out.masks[row], out.reports[row].remaining_khz, out.observations[row]
    )


@helper
def _add_layer(state: State, air: Air, row: int, action: int, out: Outcome) -> None:
    cell, report = state.cells[row], out.reports[row]
    group, quality = divmod(action, air.levels.shape[3])
    programme, station = divmod(group, air.levels.shape[2])
    cost = air.costs[row, programme, station, quality]
    if cost > cell.budget - cell.used:
        report.illegal_action = True
        air.rules[row].illegal_picks += 1
        return
    tables, levels = air.tables[row, programme], air.levels[row, programme]
    layers = levels[station, quality] + 1
    rate, feed = (
        air.rates[row, programme, layers],
        state.relay_qualities[row, station] if station else quality,
    )
    reclaimed = send(tables, 0, feed, rate, state.row_costs) + send(
        tables, station, quality, rate, state.row_costs
    )
    raise_levels(levels, 0, feed, layers)
    raise_levels(levels, station, quality, layers)
    cell.used += cost
    report.spent_khz, report.reclaimed_khz = (
        cost / cell.units_per_khz,
        reclaimed / cell.units_per_khz,
    )
    _reprice(state, air, row, programme)


@kernel
def begin_broadcasts(
    state: State, world: World, stream: Stream, air: Air, rows: np.ndarray
) -> None:
    for row in rows:
        first_frame(state, world, stream, row, air.rules[row].is_given)
        for station in range(state.cells[row].relays + 1, state.relay_qualities.shape[1]):
            state.relay_qualities[row, station] = -1
        _open_frame(state, world, stream, air, row)


@kernel
def observe_broadcasts(
    state: State,
    world: World,
    stream: Stream,
    air: Air,
    rows: np.ndarray,
    scales: np.ndarray,
    out: Outcome,
) -> None:
    for row in rows:
        _observe(state, world, stream, air, row, scales, out)


@kernel
def step_broadcasts(
    state: State,
    world: World,
    stream: Stream,
    air: Air,
    actions: np.ndarray,
    turn: Turn | None,
    scales: np.ndarray,
    out: Outcome,
) -> None:
    """A frame ends on stop, when nothing is legal, or after more illegal picks than groups."""
    row = -1
    while True:
        row = next_row(turn, row, len(state.cells))
        if row < 0:
            return
        cell, stops = state.cells[row], actions[row] == out.masks.shape[1] - 1
        clear_report(row, out)
        stream.clocks[row].frame_ended = False
        if cell.terminated or cell.truncated:
            out.reports[row].illegal_action = not stops
        else:
            cell.steps += 1
            if not stops:
                _add_layer(state, air, row, actions[row], out)
            cell.terminated = stops or not _write_mask(state, air, row, out.masks[row])
            is_stuck = air.rules[row].illegal_picks > air.levels.shape[1] * air.levels.shape[2]
            cell.truncated = is_stuck and not cell.terminated
            if cell.terminated or cell.truncated:
                _close_frame(state, world, stream, air, row, out)
        _observe(state, world, stream, air, row, scales, out)


@kernel
def end_frames(state: State, world: World, stream: Stream, air: Air, out: Outcome) -> None:
    """End each row's frame on the levels that it holds."""
    for row in range(len(state.cells)):
        clear_report(row, out)
        stream.clocks[row].frame_ended = False
        if not state.cells[row].terminated:
            state.cells[row].terminated, state.cells[row].steps = True, 1
            _close_frame(state, world, stream, air, row, out)


@kernel
def step_margins(
    state: State,
    world: World,
    stream: Stream,
    air: Air,
    margins_db: np.ndarray,
    turn: Turn | None,
    out: Outcome,
) -> None:
    row = -1
    while True:
        row = next_row(turn, row, len(state.cells))
        if row < 0:
            return
        cell = state.cells[row]
        clear_report(row, out)
        stream.clocks[row].frame_ended = False
        if not cell.terminated:
            _sum_worth(world, air, row, margins_db[row])
            grid = Grid(air.rates[row], state.relay_qualities[row], state.row_costs)
            cell.used = fill_greedily(
                grid, air.worth[row], cell.budget, air.levels[row], air.offers[row]
            )
            out.reports[row].spent_khz = cell.used / cell.units_per_khz
            cell.terminated, cell.steps = True, 1
            _close_frame(state, world, stream, air, row, out)


@kernel
def observe_groups(
    state: State, stream: Stream, air: Air, rows: np.ndarray, scales: np.ndarray, out: Outcome
) -> None:
    for row in rows:
        close_report(state, row, out)
        describe_groups(state, stream, air, row, scales, out.observations[row])
        out.masks[row, 0] = 1


@kernel
def next_layer(levels: np.ndarray, wanted: np.ndarray) -> int:
    """The first action that brings flat `levels` nearer to `wanted`; stop once they are there."""
    for action in range(len(levels)):
        if levels[action] < wanted[action]:
            return action
    return len(levels)
