"""The transition within one frame: pick an SS, update the tables, see who is satisfied."""

import numpy as np

from wimax_env.core.jit import helper, kernel
from wimax_env.core.state import BUDGET_SLACK, OUT_OF_COVERAGE, Outcome, State
from wimax_env.core.tables import accumulate_demand, hop_costs, receives, satisfied_by, serve


@helper
def reprice(state: State, row: int) -> bool:
    """Bring each SS's cost, gain and legality up to date. Returns whether any SS is legal."""
    cell, subscribers = state.cells[row], state.subscribers[row]
    tables, demand = state.tables[row], state.demand[row]
    flat_demand = demand.reshape(demand.size)
    for index in range(flat_demand.size):
        flat_demand[index] = 0.0
    any_legal, used, budget = False, cell.used, cell.budget
    for slot in range(cell.slots):
        ss = subscribers[slot]
        if ss.satisfied or not ss.present or ss.quality == OUT_OF_COVERAGE:
            ss.bs_cost = ss.relay_cost = ss.gain = 0.0
            ss.legal = False
            continue
        ss.bs_cost, ss.relay_cost = hop_costs(tables, ss, state.row_costs)
        ss.legal = used + ss.bs_cost + ss.relay_cost <= budget
        any_legal |= ss.legal
        demand[ss.station, np.uint32(ss.quality), ss.layer] += ss.value + ss.stake
    accumulate_demand(demand, cell.relays + 1, cell.layers)
    for slot in range(cell.slots):
        ss = subscribers[slot]
        if ss.bs_cost + ss.relay_cost > 0:
            ss.gain = satisfied_by(demand, ss)
    return any_legal


@helper
def open_frame(state: State, row: int) -> None:
    """Start scheduling the row's cell on empty tables."""
    cell = state.cells[row]
    cell.budget = cell.bandwidth_khz * cell.units_per_khz * BUDGET_SLACK
    cell.used = cell.total_value = 0.0
    cell.steps = 0
    cell.serial += 1
    cell.terminated = cell.truncated = False
    state.tables[row] = 0.0
    for slot in range(state.subscribers.shape[1]):
        ss = state.subscribers[row, slot]
        ss.satisfied = ss.legal = False
        ss.present &= slot < cell.slots
        if ss.present:
            cell.total_value += abs(ss.value)
    reprice(state, row)


@helper
def grant(state: State, row: int, slot: int, newly_satisfied: np.ndarray) -> tuple[float, float]:
    """Serve a legal SS, and mark all whom that satisfies. Returns their value, and the reclaim."""
    cell, chosen, tables = state.cells[row], state.subscribers[row, slot], state.tables[row]
    cell.used += chosen.bs_cost + chosen.relay_cost
    reclaimed = serve(tables, chosen, state.row_costs)
    value = 0.0
    for other in range(cell.slots):
        ss = state.subscribers[row, other]
        covered = ss.present and ss.quality != OUT_OF_COVERAGE
        if covered and not ss.satisfied and receives(tables, ss):
            ss.satisfied = newly_satisfied[other] = True
            value += ss.value
    return value, reclaimed


@helper
def clear_report(row: int, out: Outcome) -> None:
    report = out.reports[row]
    report.reward = report.spent_khz = report.reclaimed_khz = 0.0
    report.illegal_action = False
    out.newly_satisfied[row] = False


@helper
def play(state: State, row: int, action: int, out: Outcome) -> None:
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
        report.reward, reclaimed = grant(state, row, action, out.newly_satisfied[row])
        report.reclaimed_khz = reclaimed / cell.units_per_khz
    else:
        report.illegal_action = True
    cell.terminated = not reprice(state, row)
    cell.truncated = not cell.terminated and cell.steps > len(subscribers)


@helper
def close_report(state: State, row: int, out: Outcome) -> None:
    cell, report = state.cells[row], out.reports[row]
    report.remaining_khz = max(cell.bandwidth_khz - cell.used / cell.units_per_khz, 0.0)
    report.terminated, report.truncated = cell.terminated, cell.truncated


@kernel
def open_frames(state: State, rows: np.ndarray) -> None:
    for row in rows:
        open_frame(state, row)
