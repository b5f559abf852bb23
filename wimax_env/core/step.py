"""The transition within one frame: pick an SS, update the tables, see who is satisfied."""

import numpy as np

from wimax_env.core.bands import charge_widening, measure_bands
from wimax_env.core.generators import UNIFORM
from wimax_env.core.jit import helper, kernel, one_if
from wimax_env.core.outcome import Finished, keep_links, keep_service
from wimax_env.core.state import (
    BUDGET_SLACK,
    EVERY_STATION,
    OUT_OF_COVERAGE,
    State,
    StepOutput,
    set_to_zero,
)
from wimax_env.core.tables import accumulate_demand, link_cost, receives, satisfied_by, serve
from wimax_env.types import Record

# A row's command is an action, or one of these: start the frame, only observe, do nothing.
OPEN, OBSERVE, SKIP = -1, -2, -3

CellArrays = tuple[np.ndarray, ...]  # those of `Finished`, and the world's positions and settings


@helper
def update_costs(state: State, row: int) -> None:
    """Bring each SS's cost, gain and legality up to date, and end a frame that is played out.

    It must follow `open_frame`, and each `apply_action` or `serve_subscriber`, as it redoes only
    what the last one can have changed. They do not call it, since each level of calls adds to the
    compile time.
    """
    cell, subscribers, row_costs = state.cells[row], state.subscribers[row], state.row_costs
    tables, demand = state.tables[row], state.demand[row]
    waiting, touched = state.queues[row, 0, : cell.waiting], state.queues[row, 1]
    changed, bs_changed = cell.changed, cell.bs_changed
    # Only the station that changed is redone, and the BS if it changed too. A new frame redoes all.
    first = 0 if bs_changed else changed
    last = cell.relays if changed == EVERY_STATION else changed
    count = 0
    for slot in waiting:  # a list spares the later loop a branch that cannot be predicted
        station = subscribers[slot].station
        touched[count] = slot
        count += (changed == EVERY_STATION) | (station == first) | (station == last)
    stations = range(first, last + 1, max(changed, 1))
    for station in stations:
        set_to_zero(demand[station])
    for slot in touched[:count]:
        ss = subscribers[slot]
        own_cost = link_cost(tables[ss.station], ss.quality, ss.rate, row_costs)
        ss.relay_cost = own_cost * one_if(ss.station > 0)
        demand[ss.station, np.uint32(ss.quality), ss.layer] += ss.value + ss.stake
    measure_bands(state.bands, row, cell.relays, tables, row_costs)
    charge_widening(state.bands, row, subscribers, touched[:count], waiting)
    for station in stations:
        accumulate_demand(demand[station], cell.layers)
    used, budget = cell.used, cell.budget
    any_legal = False
    for slot in waiting:
        ss = subscribers[slot]
        if bs_changed:
            ss.bs_cost = link_cost(tables[0], ss.feed_quality, ss.rate, row_costs)
        ss.legal = used + ss.bs_cost + ss.relay_cost <= budget
        ss.gain = satisfied_by(demand, ss)
        any_legal |= ss.legal
    if cell.steps and not (cell.terminated or cell.truncated):
        cell.terminated = not any_legal
        cell.truncated = any_legal and cell.steps > len(subscribers)


@helper
def restore_budget(cell: Record) -> None:
    """Start a frame with nothing spent and no step taken."""
    cell.budget = cell.bandwidth_khz * cell.units_per_khz * BUDGET_SLACK
    cell.used = 0.0
    cell.steps = 0
    cell.serial += 1
    cell.terminated = cell.truncated = False


@helper
def open_frame(state: State, row: int) -> None:
    """Start scheduling the row's cell on empty tables."""
    cell = state.cells[row]
    restore_budget(cell)
    set_to_zero(state.tables[row])
    total_value, count = 0.0, 0
    for slot in range(state.subscribers.shape[1]):
        ss = state.subscribers[row, slot]
        ss.satisfied = ss.legal = False
        ss.bs_cost = ss.relay_cost = ss.gain = 0.0
        ss.present &= slot < cell.slots
        if ss.present:
            total_value += abs(ss.value)
            state.queues[row, 0, count] = slot
            count += ss.quality != OUT_OF_COVERAGE  # the next SS overwrites one without coverage
    cell.total_value, cell.waiting = total_value, count
    cell.changed, cell.bs_changed = EVERY_STATION, True


@helper
def serve_subscriber(
    state: State, row: int, slot: int, newly_satisfied: np.ndarray
) -> tuple[float, float]:
    """Serve a legal SS, and mark all whom that satisfies. Returns their value, and the reclaim."""
    cell, chosen, tables = state.cells[row], state.subscribers[row, slot], state.tables[row]
    cell.used += chosen.bs_cost + chosen.relay_cost
    cell.changed, cell.bs_changed = chosen.station, chosen.bs_cost > 0
    reclaimed = serve(tables, chosen, state.row_costs)
    waiting = state.queues[row, 0, : cell.waiting]
    value, count = 0.0, 0
    for other in waiting:
        ss = state.subscribers[row, other]
        if receives(tables, ss):
            ss.satisfied = newly_satisfied[other] = True
            ss.bs_cost = ss.relay_cost = ss.gain = 0.0
            ss.legal = False
            value += ss.value
        else:
            waiting[count] = other
            count += 1
    cell.waiting = count
    return value, reclaimed


@helper
def clear_report(row: int, out: StepOutput) -> None:
    report = out.reports[row]
    report.reward = report.spent_khz = report.reclaimed_khz = 0.0
    report.illegal_action = False
    set_to_zero(out.newly_satisfied[row])


@helper
def apply_action(state: State, row: int, action: int, out: StepOutput) -> None:
    """Apply one action. Once the frame is over, every action changes nothing."""
    cell, subscribers, report = state.cells[row], state.subscribers[row], out.reports[row]
    clear_report(row, out)
    stop = action == len(subscribers)
    if cell.terminated or cell.truncated:
        report.illegal_action = not stop
        return
    cell.steps += 1
    if stop:
        cell.terminated = True
        return
    chosen = subscribers[action]
    if chosen.legal:
        report.spent_khz = (chosen.bs_cost + chosen.relay_cost) / cell.units_per_khz
        report.reward, reclaimed = serve_subscriber(state, row, action, out.newly_satisfied[row])
        report.reclaimed_khz = reclaimed / cell.units_per_khz
    else:
        report.illegal_action = True


@helper
def play_cell(
    state: State, own: CellArrays | None, row: int, command: int, out: StepOutput
) -> None:
    """Apply a command to a single frame."""
    cell = state.cells[row]
    may_end = command >= 0 and not (cell.terminated or cell.truncated)
    if command == OPEN:
        open_frame(state, row)
    if command < 0:
        clear_report(row, out)
    else:
        apply_action(state, row, command, out)
    update_costs(state, row)
    if own is None:  # a caller that keeps no outcomes
        return
    if may_end and (cell.terminated or cell.truncated):
        frames, viewers, station_khz, positions, settings = own
        finished = Finished(frames, viewers, station_khz)
        keep_links(state, finished, positions, row, settings[row].generator != UNIFORM)
        keep_service(state, finished, row)


@helper
def finish_report(state: State, row: int, out: StepOutput) -> None:
    """Write the budget left, and whether the episode is over, into a row's report."""
    cell, report = state.cells[row], out.reports[row]
    report.remaining_khz = max(cell.bandwidth_khz - cell.used / cell.units_per_khz, 0.0)
    report.terminated, report.truncated = cell.terminated, cell.truncated


@kernel
def open_frames(state: State, rows: np.ndarray) -> None:
    for row in rows:
        open_frame(state, row)
        update_costs(state, row)
