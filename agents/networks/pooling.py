"""Pieces of the networks that take any number of SSs."""

from collections.abc import Collection

import numpy as np
import torch
from torch import nn
from torch.nn import functional


def stack_features(columns: Collection[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Stack features on a new last axis. One of the whole cell is repeated for each SS."""
    features = np.empty((*shape, len(columns)), np.float32)
    for index, column in enumerate(columns):
        features[..., index] = column
    return features


def pool(items: torch.Tensor, owners: torch.Tensor, count: int) -> torch.Tensor:
    """Pool each owner's items: the mean of half of the channels, and the max of the rest."""
    first, second = items.chunk(2, dim=1)
    sizes = torch.bincount(owners, minlength=count).clamp(min=1)[:, None]
    means = first.new_zeros(count, first.shape[1]).index_add_(0, owners, first) / sizes
    maxima = second.new_zeros(count, second.shape[1]).scatter_reduce_(
        0, owners[:, None].expand_as(second), second, "amax", include_self=False
    )
    return torch.cat([means, maxima], dim=1)


def normalise(items: torch.Tensor) -> torch.Tensor:
    return functional.layer_norm(items, items.shape[1:])


def two_layers(inputs: int, hidden: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))
