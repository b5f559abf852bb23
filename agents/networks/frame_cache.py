"""Sparing the work that comes out the same at every step of a frame."""

from collections.abc import Callable

import numpy as np

_MAX_SHAPES = 16


class FrameCache:
    """Computes anew only the rows whose keys changed. It never changes a result."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]] = {}

    def clear(self) -> None:
        self._known.clear()

    def __call__(self, keys: np.ndarray, compute: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`compute` gets the indices of some rows, and returns a result for each."""
        old_keys, results = self._known.pop(keys.shape, (None, None))
        if old_keys is None or results is None:
            results = compute(np.arange(len(keys)))
        elif (rows := np.flatnonzero((keys != old_keys).any(axis=1))).size:
            fresh = compute(rows)
            if fresh.shape[1:] == results.shape[1:]:
                results[rows] = fresh
            else:
                results = compute(np.arange(len(keys)))
        if len(self._known) >= _MAX_SHAPES:
            self.clear()
        self._known[keys.shape] = keys, results
        return results
