"""Signs that a log is not one phone's own measurement: merged rows and copies."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_WINDOW = 20  # changes of value
SHORT_WINDOW = 8  # so few may agree by chance, so they count only if all of a log's do
_COPIED_SHARE = 0.1
_HASH_WEIGHTS = np.cumprod(np.full(_WINDOW, 0x9E3779B97F4A7C15, np.uint64))


def jumps_about(times: np.ndarray, values: np.ndarray, least_jump: float) -> bool:
    """Whether a good part of the rows are far from the one before, however they are timed."""
    steps = np.abs(np.diff(values[np.argsort(times, kind="stable")]))
    return bool((steps >= least_jump).sum() > max(2, 0.25 * len(values)))


def shares_times(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether a good part of the rows differ from the row before, at the same timestamp."""
    return bool(((np.diff(times) == 0) & (np.diff(values) != 0)).sum() > 0.2 * len(times))


def gap_between_links(times: np.ndarray, values: np.ndarray) -> float:
    """How far apart the values of interleaved links are, or 0 if the rows look like one link's.

    One link changes less from row to row than from second to second. Several change more.
    """
    order = np.argsort(times, kind="stable")
    values, seconds = values[order], np.floor(times[order] - times.min())
    counts = np.unique(seconds, return_counts=True)[1]
    # Only a second with several rows, and as many in the next, can be compared row by row.
    is_fit = np.append((counts[:-1] > 1) & (counts[:-1] == counts[1:]), False)
    if is_fit.sum() < max(2, min(20, len(counts) / 2)):
        return 0.0
    at = np.flatnonzero(np.repeat(is_fit, counts))
    second_step = np.abs(values[at + np.repeat(counts, counts)[at]] - values[at]).mean()
    at = at[seconds[at] == seconds[at + 1]]
    row_step = float(np.abs(values[at + 1] - values[at]).mean())
    return row_step if row_step > 2 * second_step else 0.0


def fingerprint(values: np.ndarray, seconds: int, window: int = _WINDOW) -> np.ndarray:
    """Hashes of `window` values in a row with how long each was held, about one a second."""
    starts = np.flatnonzero(np.diff(values)) + 1
    if len(starts) <= window:
        return np.zeros(0, np.uint64)
    held = np.round(values[starts[:-1]] * 10).astype(np.int64) + 10_000 * np.diff(starts)
    hashes = sliding_window_view(held.view(np.uint64), window) @ _HASH_WEIGHTS[:window]
    # Thinned by their own value, so that a copy keeps the same ones wherever it starts.
    hashes = hashes[hashes <= (2**64 - 1) // max(1, len(held) // seconds)]
    hashes, counts = np.unique(hashes, return_counts=True)
    return hashes[counts == 1]  # a made-up pattern repeats


def find_originals(prints: Sequence[np.ndarray], sources: Sequence[str], whole: bool) -> list[str]:
    """For each log, the earlier and other file that holds it `whole` or a good part, or else ""."""
    sizes = list(map(len, prints))
    names, own = np.unique(sources, return_inverse=True)
    hashes = np.concatenate(prints)
    _, firsts, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    holders = np.split(np.repeat(own, sizes)[firsts[inverse]], np.cumsum(sizes)[:-1])
    others = [each[each != file] for each, file in zip(holders, own, strict=True)]
    found = []
    for each, size in zip(others, sizes, strict=True):
        counts = np.bincount(each, minlength=1)
        is_copy = counts.max() == size if whole else len(each) > _COPIED_SHARE * size
        found.append(str(names[counts.argmax()]) if is_copy and len(each) > 2 else "")
    return found
