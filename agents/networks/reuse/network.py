"""The policy network for shared bands. One set of weights plays any relays, bands and SSs."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from agents.networks.masks import EXCLUDED, apply_mask
from agents.networks.pooling import normalise, pool, two_layers
from agents.networks.reuse.features import CONTEXT_FEATURE, FEATURE, find_candidates
from wimax_env.checks import InputError
from wimax_env.envs.layout import layout_of
from wimax_env.envs.reuse.observation import REUSE

_LOGIT_SCALE = 3.0
_MAX_FEATURE = 5.0  # values of both signs, from a user's objective, can make a ratio huge


@dataclass(frozen=True)
class ReuseArchitecture:
    width: int = 48
    depth: int = 2


class _Exchange(nn.Module):
    """Pools candidates into stations, bands and the cell, and sends the result back down.

    The candidates of one band and rate are pooled too, as they gain from the same width.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.station = nn.Linear(width, width)
        self.band = nn.Linear(2 * width, width)
        self.cell = two_layers(3 * width, 2 * width, width)
        self.station_message = two_layers(3 * width, width, width)
        self.layer_message = two_layers(width, width, width)
        self.inner = nn.Linear(width, width, bias=False)
        self.outer = nn.Linear(width, width)

    def forward(
        self, hidden: torch.Tensor, cells: torch.Tensor, groups: tuple[torch.Tensor, ...]
    ) -> tuple[torch.Tensor, torch.Tensor]:
        of_station, of_layer, station_bands, band_rows = groups
        normalised = normalise(hidden)
        pooled = pool(normalised, of_station, len(station_bands))
        stations = self.station(pooled).relu()
        bands = self.band(_summarise(stations, station_bands, len(band_rows))).relu()
        summary = torch.cat([cells, _summarise(bands, band_rows, len(cells))], dim=1)
        cells = cells + self.cell(summary)
        above = torch.cat([bands, normalise(cells).index_select(0, band_rows)], dim=1)
        heard = torch.cat([pooled, above.index_select(0, station_bands)], dim=1)
        layers = pool(normalised, of_layer, int(of_layer.max()) + 1)
        update = (
            self.inner(normalised)
            + self.station_message(heard).index_select(0, of_station)
            + self.layer_message(layers).index_select(0, of_layer)
        )
        return hidden + self.outer(update.relu()), cells


def _summarise(items: torch.Tensor, owners: torch.Tensor, count: int) -> torch.Tensor:
    """Pool each owner's items, and add their sum, which also tells how many they are."""
    totals = items.new_zeros(count, items.shape[1]).index_add_(0, owners, items)
    return torch.cat([pool(items, owners, count), (totals / 4).log1p()], dim=1)


class ReuseNetwork(nn.Module):
    """Scores each distinct legal SS of `WimaxReuse-v0`."""

    def __init__(self, architecture: ReuseArchitecture) -> None:
        super().__init__()
        self.architecture = architecture
        width = architecture.width
        self.embed = nn.Linear(len(FEATURE), width)
        self.embed_context = nn.Linear(len(CONTEXT_FEATURE), width)
        self.exchanges = nn.ModuleList(_Exchange(width) for _ in range(architecture.depth))
        self.score = nn.Linear(width, 1)

    def forward(self, observations: np.ndarray) -> torch.Tensor:
        """Return a logit for each action. Stop is the best only when no SS is legal."""
        device, slots = self.score.weight.device, REUSE.slots(observations.shape[1])
        logits = torch.full((len(observations), slots + 1), EXCLUDED, device=device)
        logits[:, -1] = EXCLUDED / 2
        found = find_candidates(observations)
        if not len(found.slots):
            return logits
        features, picks, rows, *groups, context = (torch.as_tensor(a, device=device) for a in found)
        hidden = self.embed(features.clamp(-_MAX_FEATURE, _MAX_FEATURE)).relu()
        cells = self.embed_context(context)
        for exchange in self.exchanges:
            hidden, cells = exchange(hidden, cells, tuple(groups))
        scores = _LOGIT_SCALE * self.score(normalise(hidden)).squeeze(1)
        return logits.index_put((rows, picks), scores)

    @torch.no_grad()
    def acting_logits(self, observations: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        layout = layout_of(observations)
        if layout is not REUSE:
            raise InputError(
                "this agent plays WimaxReuse-v0 (--env reuse) and cells that have bands, "
                f"not the {layout.name}"
            )
        if allowed is not None and allowed.shape[1] == REUSE.slots(observations.shape[1]) + 1:
            observations = apply_mask(observations, allowed)
        return self(observations).cpu().numpy()
