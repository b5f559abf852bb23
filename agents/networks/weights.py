"""Quick ways to tell that a network's weights have changed, for whatever is derived from them."""

import operator
from itertools import chain

import torch
from torch import nn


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


def have_same_layers(network: nn.Module, other: nn.Module) -> bool:
    """Whether two networks differ in nothing but the values of their weights."""
    return _describe_layers(network) == _describe_layers(other)


def _describe_layers(network: nn.Module) -> list[object]:
    layers = [(name, type(module)) for name, module in network.named_modules()]
    shapes = [(name, each.shape, each.dtype) for name, each in network.named_parameters()]
    return [layers, shapes]
