"""Keeping what is derived from a network's weights, until the weights or the frame change."""

import operator
from collections.abc import Callable
from itertools import chain

import numpy as np
import torch
from torch import nn

from wimax_env.envs.layout import Layout
from wimax_env.types import Arguments

_MAX_SHAPES = 16

Results = tuple[np.ndarray, ...]  # each with a row for each observation
Compute = Callable[[np.ndarray], Results]


class WeightPlaces:
    """Where a network's layers and weights are. Replacing one changes that; editing it does not."""

    def __init__(self, network: nn.Module) -> None:
        # Walking the network is too slow for every step, so keep live views of its dicts.
        tables = [
            table for each in network.modules() for table in (each._modules, each._parameters)
        ]
        self._views = [table.values() for table in tables if table]
        self._parts = list(chain(*self._views))
        self._parameters = list(network.parameters())
        self._addresses = [parameter.data_ptr() for parameter in self._parameters]

    def are_current(self) -> bool:
        """Whether the network still has the same layers, with their weights in the same memory."""
        parts = list(chain(*self._views))
        return (
            len(parts) == len(self._parts)
            and all(map(operator.is_, parts, self._parts))
            and list(map(torch.Tensor.data_ptr, self._parameters)) == self._addresses
        )


class WeightValues(WeightPlaces):
    """A copy of a network's weights. Torch's own count of edits misses those made to `.data`."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__(network)
        self._is_on_cpu = all(parameter.is_cpu for parameter in self._parameters)
        self._memory = self._read_memory()
        self._copies = [bytearray(memory) for memory in self._memory]

    def are_current(self) -> bool:
        """Whether the network's weights still equal the copy."""
        memory = self._memory if self._is_on_cpu else self._read_memory()
        return super().are_current() and self._copies == memory

    def _read_memory(self) -> list[memoryview]:
        """Return each weight's bytes: a live view on the CPU, and a copy from another device."""
        return [parameter.numpy(force=True).data for parameter in self._parameters]


def describe_layers(network: nn.Module) -> list[object]:
    """Describe all of a network but the values of its weights."""
    layers = [(name, type(module)) for name, module in network.named_modules()]
    shapes = [(name, each.shape, each.dtype) for name, each in network.named_parameters()]
    return [layers, shapes]


def entries_of(observation: np.ndarray, layout: Layout, names: tuple[str, ...]) -> np.ndarray:
    """Return where the named parts lie in observations that are shaped like this one."""
    marks = observation.astype(np.float64)
    views = layout.views(marks)
    for name in names:
        views[name][0][...] = np.inf
    return np.flatnonzero(np.isinf(marks))


class FrameCache:
    """Keeps results for each row of a batch, and recomputes the rows whose inputs changed.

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
        self, network: nn.Module, observations: np.ndarray, entries: np.ndarray, compute: Compute
    ) -> Results:
        """Return `compute(observations)`, which may depend on no more than these `entries`."""
        keys = observations.take(entries, axis=1)
        if self._weights is None or not self._weights.are_current():
            self.clear()
            self._weights = WeightValues(network)
        if len(self._known) > _MAX_SHAPES:
            self.clear()
        old_keys, results = self._known.pop(keys.shape, (None, ()))
        if old_keys is None:
            results = compute(observations)
        elif keys.tobytes() != old_keys.tobytes():
            changed = np.flatnonzero((keys != old_keys).any(axis=1))
            if 0 < len(changed) < len(keys):
                for kept, fresh in zip(results, compute(observations[changed]), strict=True):
                    kept[changed] = fresh
            else:
                results = compute(observations)
        self._known[keys.shape] = keys, results
        return results
