"""A cache for results that are the same at every step of a frame."""

from collections.abc import Callable

import numpy as np
from torch import nn

from agents.networks.weights import WeightValues, read_values

_MAX_SHAPES = 16


class FrameCache:
    """Keeps a result for each row of a batch, and recomputes the rows whose keys changed.

    It forgets them all when the network's weights change.
    """

    _weights: WeightValues | None = None  # those behind the results

    def __init__(self) -> None:
        self._known: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]] = {}

    def clear(self) -> None:
        self._known.clear()

    def __call__(
        self, network: nn.Module, keys: np.ndarray, compute: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return a result for each row of `keys`. `compute` maps row indices to their results."""
        weights = read_values(network)
        if weights != self._weights:
            self.clear()
            self._weights = weights
        old_keys, results = self._known.pop(keys.shape, (None, None))
        if old_keys is None or results is None:
            results = compute(np.arange(len(keys)))
        else:
            changed = np.flatnonzero((keys != old_keys).any(axis=1))
            if changed.size:
                fresh = compute(changed)
                if fresh.shape[1:] == results.shape[1:]:
                    results[changed] = fresh
                else:
                    results = compute(np.arange(len(keys)))
        if len(self._known) >= _MAX_SHAPES:
            self.clear()
        self._known[keys.shape] = keys, results
        return results
