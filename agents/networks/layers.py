"""Pieces that the networks share."""

from collections.abc import Collection

import numpy as np
import torch
from torch import nn
from torch.nn import functional

LOGIT_SCALE = 3.0  # from the last layer's scores to logits
SURE_LOGIT = 4.0  # after imitation, a chance of 98% that the optimum serves this SS


def stack_features(columns: Collection[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Stack features on a new last axis. One of the whole cell is repeated for each SS."""
    features = np.empty((*shape, len(columns)), np.float32)
    for index, column in enumerate(columns):
        features[..., index] = column
    return features


def mean_among(among: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Average each row's values over the marked slots, as (B, 1). With none marked, it is 0."""
    sizes = among.sum(axis=1, keepdims=True).clip(min=1)
    return (values * among).sum(axis=1, keepdims=True) / sizes


def as_input(network: nn.Module, array: np.ndarray) -> torch.Tensor:
    """Return an array as floats on the network's device."""
    return torch.as_tensor(array, dtype=torch.float32, device=next(network.parameters()).device)


def pool(items: torch.Tensor, owners: torch.Tensor, count: int) -> torch.Tensor:
    """Pool each owner's items: the mean of half of the channels, and the max of the rest."""
    first, second = (half.contiguous() for half in items.chunk(2, dim=1))  # several times as quick
    sizes = torch.bincount(owners, minlength=count).clamp(min=1)[:, None]
    means = first.new_zeros(count, first.shape[1]).index_add_(0, owners, first) / sizes
    maxima = second.new_zeros(count, second.shape[1]).scatter_reduce_(
        0, owners[:, None].expand_as(second), second, "amax", include_self=False
    )
    return torch.cat([means, maxima], dim=1)


def summarise(items: torch.Tensor, owners: torch.Tensor, count: int, scale: int) -> torch.Tensor:
    """Pool each owner's items, and add their sum over `scale`, which tells how many they are."""
    totals = items.new_zeros(count, items.shape[1]).index_add_(0, owners, items)
    return torch.cat([pool(items, owners, count), (totals / scale).log1p()], dim=1)


def normalise(items: torch.Tensor) -> torch.Tensor:
    return functional.layer_norm(items, items.shape[1:])


def two_layers(inputs: int, hidden: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


def three_layers(
    inputs: int, width: int, outputs: int, activation: type[nn.Module]
) -> nn.Sequential:
    first, second = nn.Linear(inputs, width), nn.Linear(width, width)
    return nn.Sequential(first, activation(), second, activation(), nn.Linear(width, outputs))


def build_mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """Build an MLP with two hidden layers, whose output is zero before any learning."""
    last = nn.Linear(width, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(
        nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last
    )
