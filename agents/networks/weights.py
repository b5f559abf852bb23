"""Quick ways to tell that a network's weights have changed, for whatever is derived from them."""

import torch
from torch import nn

# The types of a network's layers, and something of each parameter. Compare two with ==.
WeightAddresses = tuple[list[type], list[int]]
WeightValues = tuple[list[type], list[bytes]]


def read_addresses(network: nn.Module) -> WeightAddresses:
    """Return where the weights lie. Replacing one changes that, and editing it does not."""
    types, parameters = _list_parts(network)
    return types, [parameter.data_ptr() for parameter in parameters]


def read_values(network: nn.Module) -> WeightValues:
    """Return a copy of the weights. Torch's count of edits misses those made through `.data`."""
    types, parameters = _list_parts(network)
    return types, [parameter.numpy(force=True).tobytes() for parameter in parameters]


def have_same_layers(network: nn.Module, other: nn.Module) -> bool:
    """Whether two networks differ in nothing but the values of their weights."""
    return _describe_layers(network) == _describe_layers(other)


def _describe_layers(network: nn.Module) -> list[object]:
    layers = [(name, type(module)) for name, module in network.named_modules()]
    shapes = [(name, each.shape, each.dtype) for name, each in network.named_parameters()]
    return [layers, shapes]


def _list_parts(network: nn.Module) -> tuple[list[type], list[torch.Tensor]]:
    """List the layers' types and the parameters. `parameters()` is too slow for every step."""
    modules: list[nn.Module | None] = [network]
    types: list[type] = []
    parameters: list[torch.Tensor | None] = []
    for module in modules:  # which grows as we go
        if module is not None:
            types.append(type(module))
            modules += module._modules.values()
            parameters += module._parameters.values()
    return types, [parameter for parameter in parameters if parameter is not None]
