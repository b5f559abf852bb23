"""Keeping each copy's last finished frame, before the next one overwrites it.

The fields are those of `wimax_env.Outcome`, which explains them.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from wimax_env.core.jit import helper, one_if, record
from wimax_env.core.state import OUT_OF_COVERAGE, State

FRAME_FIELDS = {
    "frame": "i8",
    "reward": "f8",
    "bandwidth_khz": "f8",
    "used_khz": "f8",
    "interruption_penalty": "f8",
    "drop_penalty": "f8",
    "outage_penalty": "f8",
}
VIEWER_FIELDS = {
    "viewer": "i8",
    "cq": "f8",
    "snr_db": "f8",
    "rate_kbps": "f8",
    "delivered_kbps": "f8",
    "value": "f8",
    "station": "i4",
    "satisfied": "?",
    "was_satisfied": "?",
}
FINISHED_FRAME = record(
    **FRAME_FIELDS,
    stations="i8",
    count="i8",  # of the frames finished since the user's last reset
    unpaid="?",  # the user's reward function has yet to see it
)


@cache  # Numba would remember each new copy of a type
def viewer_record(**fields: str) -> np.dtype:
    return record(**fields, present="?")


class Finished(NamedTuple):
    """The last frame that each copy finished."""

    frames: np.ndarray  # (B,) FINISHED_FRAME
    viewers: np.ndarray  # (B, N) VIEWER_FIELDS, a kind's own, and whether the slot is `present`
    station_khz: np.ndarray  # (B, M + 1)


@helper
def keep_links(
    state: State, finished: Finished, positions: np.ndarray, row: int, has_snr: bool
) -> None:
    """Start the record of a frame that ends: its budget, and who is there on which link."""
    cell, frame = state.cells[row], finished.frames[row]
    frame.count += 1
    frame.unpaid = True
    frame.bandwidth_khz, frame.stations = cell.bandwidth_khz, cell.relays + 1
    for slot in range(finished.viewers.shape[1]):
        ss, kept = state.subscribers[row, slot], finished.viewers[row, slot]
        kept.present = slot < cell.slots and ss.present
        if kept.present:
            kept.viewer, kept.station = slot, ss.station
            kept.cq = 0.0 if ss.quality == OUT_OF_COVERAGE else state.efficiencies[ss.quality]
            kept.snr_db = positions[row, slot].snr_db if has_snr else math.nan


@helper
def keep_service(state: State, finished: Finished, row: int) -> None:
    """Record what the tables of a cell cost, what they deliver, and what that is worth."""
    cell, frame, tables = state.cells[row], finished.frames[row], state.tables[row]
    frame.used_khz = cell.used / cell.units_per_khz
    for station in range(finished.station_khz.shape[1]):
        cost = 0.0
        for quality in range(len(state.row_costs)):
            cost += tables[station, quality] * state.row_costs[quality]
        finished.station_khz[row, station] = cost / cell.units_per_khz
    reward = 0.0
    for slot in range(cell.slots):
        ss, kept = state.subscribers[row, slot], finished.viewers[row, slot]
        kept.rate_kbps, kept.value, kept.satisfied = ss.rate, ss.value, ss.satisfied
        is_covered = ss.present and ss.quality != OUT_OF_COVERAGE
        kept.delivered_kbps = min(tables[ss.station, ss.quality], ss.rate) if is_covered else 0.0
        reward += ss.value * one_if(ss.satisfied)
    frame.reward = reward
