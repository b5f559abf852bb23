"""The policy network that all SSs share."""

from dataclasses import dataclass
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from agents.networks.base import Network
from agents.networks.caches import WeightPlaces, describe_layers
from agents.networks.layers import LOGIT_SCALE, SURE_LOGIT, normalise, pool, summarise, two_layers
from agents.networks.masks import (
    EXCLUDED,
    apply_mask,
    check_full_form,
    check_raw,
    full_layout,
    legal_flags,
    sort_legal,
)
from agents.networks.multicast.compiled_forward import CompiledForward
from agents.networks.multicast.features import (
    CONTEXT,
    CONTEXT_FEATURE,
    FEATURE,
    FEATURE_GROUPS,
    FEATURES,
    Candidates,
    find_candidates,
)
from agents.networks.stream import CutOffRisk, FutureCost
from wimax_env.checks import InputError, check_amount, check_count
from wimax_env.core.jit import kernel
from wimax_env.envs.layout import Layout, find_layout
from wimax_env.types import Arguments, Unchecked

_TWIN_SHARE = 0.05  # of a candidate's probability, for the SSs alike to it
_STOP_GAP = 12.0  # between the logits of the picks and of a stop that cannot pay


@dataclass(frozen=True)
class Architecture:
    width: int = 48
    depth: int = 2
    without: tuple[str, ...] = ()  # groups of features that are zeroed
    stream: bool = False  # adds the stop logit and the cut-off risk
    caution: float = 0.0  # the weight on the cut-off risk
    foresight: int = 0  # the width of a `FutureCost`, which replaces the stop logit and the risk
    history: bool = False  # the `FutureCost` also reads how long the cell has been steady
    largest_first: bool = False  # of the picks that it is sure of, it takes the largest gain


def architecture_for(space: gym.Space[np.ndarray], **shape: Unchecked) -> Architecture:
    """Return the architecture for an observation space, which no wrapper may have changed."""
    low = getattr(space, "low", None)
    layout = find_layout(low) if low is not None and low.ndim == 1 and (low == -1).all() else None
    if layout is None:
        raise InputError(
            "the shared network reads the full, unwrapped observation of WimaxMulticast-v0 or "
            "WimaxStream-v0: no frame stack, normalisation or shortlist, for which an MLP serves; "
            f"got {space!r:.80}"
        )
    architecture = Architecture(stream="was_satisfied" in layout.features, **shape)
    check_count("width", architecture.width, 2)
    check_count("depth", architecture.depth)
    check_amount("caution", architecture.caution, 0, 100)
    return architecture


class Scores(NamedTuple):
    logits: torch.Tensor  # (B, slots + 1)
    values: torch.Tensor  # (B,) the return to come, as a share of the cell's total value


class _Exchange(nn.Module):
    """Pools candidates into stations and stations into the cell, and sends the result back down."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.station = nn.Linear(width, width)
        self.cell = two_layers(3 * width, 2 * width, width)
        self.message = two_layers(2 * width, width, width)
        self.inner = nn.Linear(width, width, bias=False)
        self.outer = nn.Linear(width, width)

    def forward(
        self, hidden: torch.Tensor, cells: torch.Tensor, groups: torch.Tensor, rows: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        normalised = normalise(hidden)
        pooled = pool(normalised, groups, len(rows))
        stations = self.station(pooled).relu()
        summary = torch.cat([cells, summarise(stations, rows, len(cells), scale=8)], dim=1)
        cells = cells + self.cell(summary)
        messages = self.message(torch.cat([pooled, normalise(cells).index_select(0, rows)], dim=1))
        update = (self.inner(normalised) + messages.index_select(0, groups)).relu()
        return hidden + self.outer(update), cells


class SharedNetwork(Network):
    """Scores each distinct legal SS, for any number of SSs and relays."""

    name, architecture_class = "shared", Architecture
    architecture: Architecture
    feature_mask: torch.Tensor
    # Where the weights were when the pass was built, and that pass (None if only torch can run it).
    _quick: tuple[WeightPlaces, CompiledForward | None] | None = None

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        width = architecture.width
        self.embed = nn.Linear(FEATURES, width)
        self.embed_context = nn.Linear(CONTEXT, width)
        self.exchanges = nn.ModuleList(_Exchange(width) for _ in range(architecture.depth))
        self.score = nn.Linear(width, 1)
        self.skip = nn.Linear(FEATURES, 1)
        self.heads = two_layers(width, width, 3)
        self.risk: FutureCost | CutOffRisk | None = None
        if architecture.stream and architecture.foresight:
            self.risk = FutureCost(architecture.foresight, architecture.history)
        elif architecture.stream:
            self.risk = CutOffRisk(architecture.caution)
        mask = torch.ones(FEATURES)
        for group in architecture.without:
            mask[list(FEATURE_GROUPS[group])] = 0
        self.register_buffer("feature_mask", mask, persistent=False)

    def __getstate__(self) -> Arguments:
        return {**super().__getstate__(), "_quick": None}

    @torch.no_grad()
    def scale_logits(self, factor: float) -> None:
        """Multiply the differences between the picks' logits. Their order stays the same."""
        self.score.weight *= factor
        self.skip.weight *= factor

    def worths(self, observations: np.ndarray) -> np.ndarray | None:
        """Return what each SS is worth to this agent, or None if that is its observed value."""
        if self.risk is None or "was_satisfied" not in full_layout(observations.shape[1]).features:
            return None
        return self.risk.worths(observations)

    def forward(self, observations: np.ndarray, worths: np.ndarray | None = None) -> Scores:
        """Score each action and value each state. Of SSs that are alike, only the first counts."""
        worths = self.worths(observations) if worths is None else worths
        found = find_candidates(observations, worths)
        length = observations.shape[1]
        return self._scores(found, full_layout(length).slots(length))

    def acting_logits(self, observations: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        layout = check_full_form(observations)
        worths = self.worths(observations)
        slots = legal_flags(observations, layout).shape[1]
        found = find_candidates(apply_mask(observations, layout, allowed), worths)
        compiled = self._compiled_forward() if len(observations) == 1 else None
        if compiled is None or not len(found.slots):
            with torch.no_grad():
                logits = self._scores(found, slots).logits.cpu().numpy()
        else:
            logits = np.full((1, slots + 1), EXCLUDED, np.float32)
            stop = compiled(found, logits)
            if self.architecture.foresight:
                logits[0, found.slots[_is_unprofitable(found)]] = EXCLUDED
            logits[0, -1] = stop if self._learns_to_stop else EXCLUDED / 2
        if self.architecture.largest_first:
            _rank_sure_picks_by_gain(found.features, found.rows, found.slots, logits)
        return logits

    def score_all_legal(self, observations: np.ndarray) -> Scores:
        """Score so that every legal action has a real probability, as behaviour cloning needs."""
        check_raw(observations)
        logits, values = self(observations)
        device = logits.device
        layout = full_layout(observations.shape[1])
        firsts, twins = _find_twins(observations, layout)
        shares = np.where(twins > 0, np.log(_TWIN_SHARE / twins.clip(min=1)), 0).astype(np.float32)
        picks = logits.gather(1, torch.as_tensor(firsts, device=device))
        picks = picks + torch.as_tensor(shares, device=device)
        stop = logits[:, -1:]
        if not self.architecture.stream:
            flags = legal_flags(observations, layout)
            any_legal = torch.as_tensor(flags.any(axis=1, keepdims=True), device=device)
            stop = torch.where(any_legal, picks.logsumexp(1, keepdim=True).detach() - _STOP_GAP, 0)
        return Scores(torch.cat([picks, stop], 1), values)

    def _compiled_forward(self) -> CompiledForward | None:
        """Return the compiled pass over the present weights, or None if only torch can run them."""
        if self._quick is None or not self._quick[0].are_current():
            with torch.device("meta"):  # allocates nothing, and draws no random number
                stock = SharedNetwork(self.architecture)
            compiled, is_stock = None, describe_layers(self) == describe_layers(stock)
            if is_stock and all(each.is_cpu for each in self.parameters()):
                mask = self.feature_mask.numpy() if self.architecture.without else None
                compiled = CompiledForward(self, self._learns_to_stop, mask)
            self._quick = WeightPlaces(self), compiled
        return self._quick[1]

    @property
    def _learns_to_stop(self) -> bool:
        return self.architecture.stream and not self.architecture.foresight

    def _scores(self, found: Candidates, slot_count: int) -> Scores:
        features, slots, rows, groups, group_rows, context = (
            torch.as_tensor(array, device=self.feature_mask.device) for array in found
        )
        features = features * self.feature_mask
        hidden, cells = self.embed(features).relu(), self.embed_context(context)
        for exchange in self.exchanges:
            hidden, cells = exchange(hidden, cells, groups, group_rows)
        scores = LOGIT_SCALE * (self.score(normalise(hidden)) + self.skip(features)).squeeze(1)
        stop, share, later = self.heads(normalise(cells)).unbind(dim=1)
        values = context[:, CONTEXT_FEATURE.reach] * (0.5 + share)
        if self.architecture.foresight:
            scores = scores.masked_fill(
                torch.as_tensor(_is_unprofitable(found), device=slots.device), EXCLUDED
            )
        if self._learns_to_stop:
            stop, values = LOGIT_SCALE * stop, values + later
        else:  # stopping never pays while an offer does
            stop = torch.full_like(stop, EXCLUDED / 2)
        logits = scores.new_full((len(context), slot_count), EXCLUDED)
        return Scores(
            torch.cat([logits.index_put((rows, slots), scores), stop[:, None]], 1), values
        )


def _is_unprofitable(found: Candidates) -> np.ndarray:
    """Mark the candidates that gain nothing once their cost in later frames is counted."""
    return found.features[:, FEATURE.gain_of_top] <= 0


@kernel
def _rank_sure_picks_by_gain(
    features: np.ndarray, rows: np.ndarray, slots: np.ndarray, logits: np.ndarray
) -> None:
    """Among the picks with a logit above `SURE_LOGIT`, rank the largest gain first.

    It often satisfies smaller ones too, which halves the steps of a frame.
    """
    for index in range(len(rows)):
        if logits[rows[index], slots[index]] > SURE_LOGIT:
            gain = features[index, FEATURE.gain_of_top]  # from -1 to 1
            logits[rows[index], slots[index]] = SURE_LOGIT + 1 + gain


def _find_twins(observations: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Find the first legal SS that is alike to each slot's, and how many twins that one has.

    The count is 0 in the slot of the first itself.
    """
    rows, slots, alike, starts = sort_legal(observations, layout, "rate_kbps", "cq", "station")
    firsts = np.tile(np.arange(layout.slots(observations.shape[1])), (len(observations), 1))
    twins = np.zeros(firsts.shape)
    firsts[rows, slots] = slots[starts][alike]
    twins[rows, slots] = np.bincount(alike)[alike] - 1
    twins[rows[starts], slots[starts]] = 0
    return firsts, twins
