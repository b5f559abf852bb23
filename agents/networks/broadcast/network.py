"""The broadcast agent's network, which all viewers share.

For each viewer it forecasts the channel, and what each number of layers would cost in the frames
to come. Summed over a group, that is a worth for every table; an action's score is the best worth
per kHz that it leads to. The forecast and the costs are learned, and that last step is fixed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import nn

from agents.networks.broadcast.features import (
    INPUTS,
    by_layers,
    frame_keys,
    outcome_parts,
    report_gaps,
    viewer_features,
)
from agents.networks.frame_cache import FrameCache
from agents.networks.masks import EXCLUDED
from agents.networks.stream.future_cost import build_mlp
from wimax_env.checks import InputError
from wimax_env.core.jit import kernel
from wimax_env.envs.broadcast.greedy_fill import OFFER, CostModel, price_offers
from wimax_env.envs.broadcast.observation import BROADCAST
from wimax_env.envs.broadcast.reward import viewer_reward
from wimax_env.envs.layout import layout_of

_COMPONENTS = 3  # of the forecast, each a logistic distribution of the SNR
_FIRST_SPREADS_DB = (0.3, 1.5, 3.0)
_STOP_LOGIT, _SHARPNESS = -1e4, 20.0


@dataclass(frozen=True)
class BroadcastArchitecture:
    width: int = 64


class BroadcastNetwork(nn.Module):
    """Forecasts each viewer's channel and later costs, and scores the actions by them."""

    def __init__(self, architecture: BroadcastArchitecture) -> None:
        super().__init__()
        self.architecture = architecture
        features, self._outcome_shape = _sizes()
        self.forecaster = build_mlp(features, architecture.width, 3 * _COMPONENTS)
        self.valuer = build_mlp(features, architecture.width, int(np.prod(self._outcome_shape)))
        self.memo = FrameCache()

    def forward(self, features: np.ndarray) -> torch.Tensor:
        """Predict each viewer's cost in later frames, for each part of its outcome."""
        return self.valuer(self._tensor(features))

    def chances_above(
        self, features: np.ndarray, reports_db: np.ndarray, thresholds_db: np.ndarray
    ) -> torch.Tensor:
        """Forecast the chance that each viewer's true SNR reaches each threshold (last axis)."""
        forecast = self.forecaster(self._tensor(features))[..., None]
        weights, shifts, spreads = forecast.chunk(3, dim=-2)
        spreads_db = (spreads.clamp(-5, 3) + self._tensor(np.log(_FIRST_SPREADS_DB))[:, None]).exp()
        gaps_db = self._tensor(reports_db[..., None] - thresholds_db)[..., None, :] + 3 * shifts
        return (weights.softmax(dim=-2) * (gaps_db / spreads_db).sigmoid()).sum(dim=-2)

    @torch.no_grad()
    def group_worth(
        self, parts: dict[str, np.ndarray], features: np.ndarray, costs: np.ndarray
    ) -> np.ndarray:
        """Compute the worth of each number of layers to each group's viewers of each quality.

        The axes are copy, programme, station, quality, and layers from 0 up.
        """
        forecast = self.chances_above(features, parts["snr_db"], parts["threshold_db"][:, None])
        above = forecast.cpu().numpy()
        # A current report is the truth.
        certain = parts["snr_db"][..., None] >= parts["threshold_db"][:, None]
        chances = -np.diff(np.where(parts["report_age"][..., None] == 0, certain, above), append=0)
        worths = by_layers(parts, "ladder_worth")
        had_layers = parts["had_layers"][..., None]
        now = viewer_reward(
            worths,
            np.take_along_axis(worths, had_layers, 2),
            np.arange(worths.shape[2]),
            had_layers,
            parts["drop_penalty"][:, None, None],
            parts["outage_penalty"][:, None, None],
        )
        by_gap = outcome_parts(parts) @ costs.reshape(*costs.shape[:2], *self._outcome_shape)
        later = report_gaps(parts) @ by_gap.swapaxes(2, 3)
        values = (now[:, :, None, :] - later) * (chances * parts["present"][..., None])[..., None]
        shape = len(values), parts["ladder_worth"].shape[1], parts["feed_cq"].shape[1]
        groups = np.ravel_multi_index(
            (np.arange(len(values))[:, None], parts["programme"], parts["station"]), shape
        )
        worth = torch.zeros(int(np.prod(shape)), *values.shape[2:], dtype=torch.float64)
        worth.index_add_(
            0, torch.from_numpy(groups.ravel()), torch.from_numpy(values).flatten(0, 1)
        )
        return worth.numpy().reshape(*shape, *values.shape[2:])

    def acting_logits(self, observations: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        if (layout := layout_of(observations)) is not BROADCAST:
            raise InputError(
                f"this agent plays WimaxBroadcast-v0 (--env broadcast), not the {layout.name}"
            )

        def compute(rows: np.ndarray) -> np.ndarray:
            parts = BROADCAST.decode(observations[rows], *INPUTS)
            features = viewer_features(parts)
            with torch.no_grad():
                return self.group_worth(parts, features, self(features).cpu().numpy())

        worth = self.memo(self, frame_keys(observations), compute)
        names = (
            "remaining_khz",
            "sent_layers",
            "legal",
            "efficiency",
            "ladder_rate_kbps",
            "feed_cq",
        )
        parts = BROADCAST.decode(observations, *names)
        rates, feeds, row_costs = _cost_model_fields(parts)
        ratios = np.empty(parts["legal"].shape)
        offers = np.empty((len(OFFER), *ratios.shape[1:]))
        left_khz = parts["remaining_khz"] * (1 + 1e-5) + 1e-3  # generous: the mask decides exactly
        _score_actions(
            rates, feeds, row_costs, worth, parts["sent_layers"], left_khz, offers, ratios
        )
        pays = (ratios > 0) & parts["legal"]
        logits = np.where(parts["legal"], 2 * _STOP_LOGIT, EXCLUDED)
        logits[pays] = _SHARPNESS * np.log(ratios[pays])
        stop = np.full((len(logits), 1), _STOP_LOGIT)
        return np.hstack([logits.reshape(len(logits), -1), stop], dtype=np.float32)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        device = next(self.valuer.parameters()).device
        return torch.as_tensor(array, dtype=torch.float32, device=device)


def _cost_model_fields(parts: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    """Return the fields of each observation's `CostModel`, with costs in kHz."""
    efficiencies, feed_cq = parts["efficiency"], parts["feed_cq"]
    feeds = (efficiencies[:, None, :] <= feed_cq[..., None]).sum(axis=-1) - 1
    rates = np.zeros((*parts["ladder_rate_kbps"].shape[:2], parts["ladder_rate_kbps"].shape[2] + 1))
    rates[..., 1:] = parts["ladder_rate_kbps"]
    return rates, feeds, -np.diff(1 / efficiencies, append=0)


@kernel
def _score_actions(
    rates: np.ndarray,
    feeds: np.ndarray,
    row_costs: np.ndarray,
    worth: np.ndarray,
    levels: np.ndarray,
    left_khz: np.ndarray,
    offers: np.ndarray,
    ratios: np.ndarray,
) -> None:
    """Fill `ratios` with the best worth per kHz that each action leads to."""
    for row in range(len(worth)):
        cost_model = CostModel(rates[row], feeds[row], row_costs[row])
        for programme in range(worth.shape[1]):
            price_offers(cost_model, worth[row], levels[row], programme, left_khz[row], offers)
        found = offers[OFFER.ratio].reshape(ratios[row].size)
        own = ratios[row].reshape(ratios[row].size)
        for action in range(len(own)):
            own[action] = found[action]


@cache
def _sizes() -> tuple[int, tuple[int, int]]:
    """Return the number of a viewer's features, and the shape of its outcome."""
    sizes = dict.fromkeys(("programmes", "stations", "modulations", "ladder_length"), 1)
    blank = np.zeros((1, BROADCAST.length(1, **sizes)))
    for name in sizes:
        blank[0, getattr(BROADCAST.entry, name)] = 1 / (1 + BROADCAST.header[name])
    parts = BROADCAST.decode(blank, *INPUTS)
    shape = outcome_parts(parts).shape[-1], report_gaps(parts).shape[-1]
    return viewer_features(parts).shape[-1], shape
