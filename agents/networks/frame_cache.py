"""A cache for results that are the same at every step of a frame."""

from collections.abc import Callable

import numpy as np
from torch import nn

from agents.networks.weights import WeightValues
from wimax_env.envs.layout import Layout
from wimax_env.types import Arguments

_MAX_SHAPES = 16

Results = tuple[np.ndarray, ...]  # each with a row for each observation


def entries_of(observation: np.ndarray, layout: Layout, names: tuple[str, ...]) -> np.ndarray:
    """Return where the named parts lie in observations that are shaped like this one."""
    marks = observation.astype(np.float64)
    views = layout.views(marks)
    for name in names:
        views[name][0][...] = np.inf
    return np.flatnonzero(np.isinf(marks))


class FrameCache:
    """Keeps results for each row of a batch, and recomputes the rows whose keys changed.

    It forgets them all when the network's weights change.
    """

    def __init__(self) -> None:
        self._known: dict[tuple[int, ...], tuple[np.ndarray, Results]] = {}
        self._weights: WeightValues | None = None  # those behind the results

    def __getstate__(self) -> Arguments:
        return {"_known": {}}  # not empty, or pickle would not call `__setstate__`

    def __setstate__(self, _: Arguments) -> None:
        FrameCache.__init__(self)  # a copy has its own weights, so it starts empty

    def clear(self) -> None:
        self._known.clear()

    def __call__(
        self, network: nn.Module, keys: np.ndarray, compute: Callable[[np.ndarray], Results]
    ) -> Results:
        """Return the results for the rows of `keys`. `compute` gives those of some row indices."""
        if self._weights is None or not self._weights.are_current():
            self.clear()
            self._weights = WeightValues(network)
        if len(self._known) > _MAX_SHAPES:
            self.clear()
        old_keys, results = self._known.pop(keys.shape, (None, ()))
        if old_keys is None:
            results = compute(np.arange(len(keys)))
        elif keys.tobytes() != old_keys.tobytes():
            changed = np.flatnonzero((keys != old_keys).any(axis=1))
            if 0 < len(changed) < len(keys):
                for kept, fresh in zip(results, compute(changed), strict=True):
                    kept[changed] = fresh
            else:
                results = compute(np.arange(len(keys)))
        self._known[keys.shape] = keys, results
        return results
