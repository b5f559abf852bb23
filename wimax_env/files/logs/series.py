"""From one phone's rows to unbroken stretches of one value a second."""

import numpy as np

MAX_FILLED_SECONDS = 5
_ROUNDING_S = 1e-6


def split_at_restarts(times: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Split rows where the clock started again. Rows merely out of order stay together."""
    steps = np.diff(times)
    if (steps <= 0).all():  # newest first
        return [(times, values)]
    far_back = steps < -MAX_FILLED_SECONDS
    to_start = (steps <= -1) & (times[1:] < times.min() + 1) & (times[0] < times.min() + 1)
    starts = np.flatnonzero(far_back | to_start) + 1
    if not starts.size or len(starts) > max(2, len(times) // 4):
        return [(times, values)]
    seconds = np.floor(times - times.min() + _ROUNDING_S)
    if sum(len(np.unique(part)) for part in np.split(seconds, starts)) == len(np.unique(seconds)):
        return [(times, values)]  # no second comes twice
    return list(zip(np.split(times, starts), np.split(values, starts), strict=True))


def median_per_second(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The seconds that have rows, counted from the first, and the median value in each."""
    seconds = np.floor(times - times.min() + _ROUNDING_S)
    order = np.lexsort((values, seconds))
    seconds, values = seconds[order], values[order]
    starts = np.flatnonzero(np.diff(seconds, prepend=-1))
    counts = np.diff(starts, append=len(seconds))
    return seconds[starts], (values[starts + (counts - 1) // 2] + values[starts + counts // 2]) / 2


def fill_gaps(seconds: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Hold each value through a short gap, and start a new stretch after a long one."""
    holds = np.append(np.diff(seconds), 1)
    ends = holds > MAX_FILLED_SECONDS + 1
    counts = np.where(ends, 1, holds).astype(np.int64)
    return np.split(np.repeat(values, counts), np.cumsum(counts)[ends])
