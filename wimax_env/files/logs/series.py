"""From one phone's rows to unbroken stretches of one value a second."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MAX_FILLED_SECONDS = 5
_ROUNDING_S = 1e-6
_ABOUT_A_SECOND = (0.75, 1.35)  # the shortest and the longest such period, in s
_NEIGHBOURS = 5  # the rows on each side that tell jitter from a lost row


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
    seconds = whole_seconds(times)
    if sum(len(np.unique(part)) for part in np.split(seconds, starts)) == len(np.unique(seconds)):
        return [(times, values)]  # no second comes twice
    return list(zip(np.split(times, starts), np.split(values, starts), strict=True))


def whole_seconds(times: np.ndarray) -> np.ndarray:
    """The whole seconds that have passed at each row, since the earliest."""
    return np.floor(times - times.min() + _ROUNDING_S)


def assign_seconds(times: np.ndarray) -> np.ndarray:
    """The second that each row stands for, counted from the earliest.

    At about one row a second, each row gets a second of its own. Faster rows share theirs.
    """
    if len(times) < 2:
        return whole_seconds(times)
    order = np.argsort(times, kind="stable")
    elapsed = times[order] - times[order[0]]
    period = _typical_period(elapsed)
    if len(times) > 3 and np.ptp(elapsed - np.arange(len(times))) < 0.9:
        steps = np.ones(len(times) - 1)  # each row lies in a second of its own
    elif period < _ABOUT_A_SECOND[0] or _are_exact_seconds(elapsed):
        return whole_seconds(times)
    elif period > _ABOUT_A_SECOND[1]:
        return np.round(times - times.min())
    else:
        steps = _count_steps(elapsed / period)
    seconds = np.zeros(len(times))
    seconds[order[1:]] = np.cumsum(steps)
    return seconds


def _typical_period(times: np.ndarray) -> float:
    """The usual time from one row to the next."""
    period = float(np.median(np.diff(times)))
    if len(times) < 3:
        return period
    # Strong jitter makes short and long steps alternate, which two steps together even out.
    evened = float(np.median(times[2:] - times[:-2])) / 2
    return min(period, evened, key=lambda each: abs(each - 1))


def _are_exact_seconds(times: np.ndarray) -> bool:
    """Whether timestamps are whole seconds that can be taken as they stand.

    Cut to whole seconds, jitter repeats a second next to one that it skips. Repeats elsewhere
    are extra rows, such as G-NetTrack writes for an event.
    """
    steps = np.diff(times).round(3)
    if (steps % 1).any():
        return False
    repeats, skips = steps == 0, steps == 2
    is_beside_skip = np.append(False, skips[:-1]) | np.append(skips[1:], False)
    return bool(2 * (repeats & is_beside_skip).sum() <= max(repeats.sum(), skips.sum()))


def _count_steps(times: np.ndarray) -> np.ndarray:
    """How many periods lie between each row and the next. `times` are in periods, and sorted.

    Jitter moves one row, but a lost or an extra row moves all that follow. So a step counts as
    other than 1 only if the rows after it are all later, or all earlier, than those before it.
    """
    steps = np.diff(times)
    # How late each row is, and the extremes of that among the rows before and after each step.
    delays = np.pad(times - np.arange(len(times)), _NEIGHBOURS - 1, mode="edge")
    windows = sliding_window_view(delays, _NEIGHBOURS)
    least, most = windows.min(axis=1), windows.max(axis=1)
    later = least[_NEIGHBOURS:] - most[:-_NEIGHBOURS]
    earlier = least[:-_NEIGHBOURS] - most[_NEIGHBOURS:]
    counts = np.maximum(1 + np.round(later), np.round(steps) - 1).clip(min=1)
    # Extra rows share the second of the row before them, until a whole second has passed.
    is_extra = (steps < 0.6) & (earlier > 0.45)
    firsts = np.maximum.accumulate(np.where(np.append(False, is_extra), 0, np.arange(len(times))))
    counts[is_extra] = np.diff(np.floor(times - times[firsts] + _ROUNDING_S))[is_extra]
    return counts


def median_per_second(seconds: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The seconds that have rows, in order, and the median value in each."""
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
