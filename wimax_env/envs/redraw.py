"""Drawing an episode's future anew: its random numbers, and its viewers' places in the logs."""

import math

import numpy as np

from wimax_env.core.jit import helper, kernel
from wimax_env.core.mobility import TRACED, Mobility
from wimax_env.core.propagation import World
from wimax_env.core.random import integer
from wimax_env.core.state import State
from wimax_env.types import Record

MAX_TRIES = 2000
_LIKE_DB = 0.5  # SNRs this close count as alike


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
