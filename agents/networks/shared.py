"""The policy network that all SSs share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from agents.networks.candidates import CONTEXT, FEATURE_GROUPS, FEATURES, find_candidates
from agents.networks.risk import CutOffRisk
from wimax_env.envs.layout import STREAM, layout_of

EXCLUDED = -1e8  # the logit of an action that is not on offer
_LOGIT_SCALE = 3.0


@dataclass(frozen=True)
class Architecture:
    width: int = 48
    depth: int = 2
    without: tuple[str, ...] = ()  # groups of features that are zeroed
    stream: bool = False  # adds the stop logit and the cut-off risk
    caution: float = 0.0


class Scores(NamedTuple):
    logits: torch.Tensor  # (B, slots + 1)
    values: torch.Tensor  # (B,) the return to come, as a share of the cell's total value


def _pool(items: torch.Tensor, owners: torch.Tensor, count: int) -> torch.Tensor:
    """For each owner, the mean of its items' first half of channels and the max of the second."""
    first, second = items.chunk(2, dim=1)
    sizes = torch.bincount(owners, minlength=count).clamp(min=1)[:, None]
    means = first.new_zeros(count, first.shape[1]).index_add_(0, owners, first) / sizes
    maxima = second.new_zeros(count, second.shape[1]).scatter_reduce_(
        0, owners[:, None].expand_as(second), second, "amax", include_self=False
    )
    return torch.cat([means, maxima], dim=1)


def _normalised(items: torch.Tensor) -> torch.Tensor:
    return functional.layer_norm(items, items.shape[1:])


def _two_layers(inputs: int, hidden: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


class _Exchange(nn.Module):
    """Pools candidates into stations and stations into the cell, and sends the result back down."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.station = nn.Linear(width, width)
        self.cell = _two_layers(3 * width, 2 * width, width)
        self.message = _two_layers(2 * width, width, width)
        self.inner = nn.Linear(width, width, bias=False)
        self.outer = nn.Linear(width, width)

    def forward(
        self, hidden: torch.Tensor, cells: torch.Tensor, groups: torch.Tensor, rows: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        normalised = _normalised(hidden)
        pooled = _pool(normalised, groups, len(rows))
        stations = self.station(pooled).relu()
        totals = torch.zeros_like(cells).index_add_(0, rows, stations)
        summary = [cells, _pool(stations, rows, len(cells)), (totals / 8).log1p()]
        cells = cells + self.cell(torch.cat(summary, dim=1))
        messages = self.message(
            torch.cat([pooled, _normalised(cells).index_select(0, rows)], dim=1)
        )
        update = (self.inner(normalised) + messages.index_select(0, groups)).relu()
        return hidden + self.outer(update), cells


class SharedNetwork(nn.Module):
    """Scores each distinct legal SS, for any number of SSs and relays."""

    feature_mask: torch.Tensor

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        width = architecture.width
        self.embed = nn.Linear(FEATURES, width)
        self.embed_context = nn.Linear(CONTEXT, width)
        self.exchanges = nn.ModuleList(_Exchange(width) for _ in range(architecture.depth))
        self.score = nn.Linear(width, 1)
        self.skip = nn.Linear(FEATURES, 1)
        self.heads = _two_layers(width, width, 3)
        self.risk = CutOffRisk(architecture.caution) if architecture.stream else None
        mask = torch.ones(FEATURES)
        for group in architecture.without:
            mask[list(FEATURE_GROUPS[group])] = 0
        self.register_buffer("feature_mask", mask, persistent=False)

    def worths(self, observations: np.ndarray) -> np.ndarray | None:
        """What each SS is worth to this agent, where that is not just its observed value."""
        in_stream = layout_of(observations.shape[1]) is STREAM
        return self.risk.worths(observations) if self.risk is not None and in_stream else None

    def forward(self, observations: np.ndarray, worths: np.ndarray | None = None) -> Scores:
        worths = self.worths(observations) if worths is None else worths
        features, slots, rows, groups, group_rows, context = (
            torch.as_tensor(array, device=self.feature_mask.device)
            for array in find_candidates(observations, worths)
        )
        features = features * self.feature_mask
        hidden, cells = self.embed(features).relu(), self.embed_context(context)
        for exchange in self.exchanges:
            hidden, cells = exchange(hidden, cells, groups, group_rows)
        scores = _LOGIT_SCALE * (self.score(_normalised(hidden)) + self.skip(features)).squeeze(1)
        stop, share, later = self.heads(_normalised(cells)).unbind(dim=1)
        values = context[:, 0] * (0.5 + share)
        if self.architecture.stream:
            stop, values = _LOGIT_SCALE * stop, values + later
        else:  # in one frame, stopping early never pays
            stop = torch.full_like(stop, EXCLUDED / 2)
        length = observations.shape[1]
        logits = scores.new_full((len(context), layout_of(length).slots(length)), EXCLUDED)
        return Scores(
            torch.cat([logits.index_put((rows, slots), scores), stop[:, None]], 1), values
        )
