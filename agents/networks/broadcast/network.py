"""The broadcast agent's network, which all viewers share.

For each viewer it forecasts the channel, and what each number of layers would cost in the frames
to come. Summed over a group, that is a worth for every table; an action's score is the best worth
per kHz that it leads to. The forecast and the costs are learned, and that last step is fixed.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import nn

from agents.networks.broadcast import features as audience
from agents.networks.frame_cache import FrameCache
from agents.networks.masks import EXCLUDED
from agents.networks.stream.future_cost import perceptron
from wimax_env.checks import InputError
from wimax_env.core.jit import kernel
from wimax_env.envs.broadcast.greedy_fill import OFFER, CostModel, rate_offers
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
    def __init__(self, architecture: BroadcastArchitecture) -> None:
        super().__init__()
        self.architecture = architecture
        features, self._outcome_shape = _sizes()
        self.forecaster = perceptron(features, architecture.width, 3 * _COMPONENTS)
        self.valuer = perceptron(features, architecture.width, int(np.prod(self._outcome_shape)))
        self.memo = FrameCache()

    def forward(self, features: np.ndarray) -> torch.Tensor:
        """Each viewer's cost in later frames, for each part of its outcome."""
        return self.valuer(self._tensor(features))

    def chances_above(
        self, features: np.ndarray, reports_db: Any, thresholds_db: Any
    ) -> torch.Tensor:
        """The chance that each viewer's true SNR reaches each threshold: the last axis."""
        weights, shifts, spreads = self.forecaster(self._tensor(features))[..., None].chunk(
            3, dim=-2
        )
        spreads_db = (spreads.clamp(-5, 3) + self._tensor(np.log(_FIRST_SPREADS_DB))[:, None]).exp()
        gaps_db = self._tensor(reports_db[..., None] - thresholds_db)[..., None, :] + 3 * shifts
        return (weights.softmax(dim=-2) * (gaps_db / spreads_db).sigmoid()).sum(dim=-2)

    @torch.no_grad()
    def group_worth(
        self, parts: dict[str, np.ndarray], features: np.ndarray, costs: np.ndarray
    ) -> np.ndarray:
        """(B, P, S, Q, L + 1): of a quality's receivers getting that many layers."""
        above = (
            self.chances_above(features, parts["snr_db"], parts["threshold_db"][:, None])
            .cpu()
            .numpy()
        )
        # A current report is the truth.
        certain = parts["snr_db"][..., None] >= parts["threshold_db"][:, None]
        chances = -np.diff(np.where(parts["report_age"][..., None] == 0, certain, above), append=0)
        worths = audience.by_layers(parts, "ladder_worth")
        had_layers = parts["had_layers"][..., None]
        now = viewer_reward(
            worths,
            np.take_along_axis(worths, had_layers, 2),
            np.arange(worths.shape[2]),
            had_layers,
            parts["drop_penalty"][:, None, None],
            parts["outage_penalty"][:, None, None],
        )
        by_surprise = audience.outcome_parts(parts) @ costs.reshape(
            *costs.shape[:2], *self._outcome_shape
        )
        later = audience.surprises(parts) @ by_surprise.swapaxes(2, 3)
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
            parts = BROADCAST.decode(observations[rows], *audience.INPUTS)
            features = audience.viewer_features(parts)
            with torch.no_grad():
                return self.group_worth(parts, features, self(features).cpu().numpy())

        worth = self.memo(audience.frame_keys(observations), compute)
        names = (
            "remaining_khz",
            "sent_layers",
            "legal",
            "efficiency",
            "ladder_rate_kbps",
            "feed_cq",
        )
        parts = BROADCAST.decode(observations, *names)
        rates, feeds, row_costs = grids(parts)
        ratios = np.empty(parts["legal"].shape)
        offers = np.empty((len(OFFER), *ratios.shape[1:]))
        left_khz = parts["remaining_khz"] * (1 + 1e-5) + 1e-3  # the mask has the exact word
        _rate_actions(
            rates, feeds, row_costs, worth, parts["sent_layers"], left_khz, offers, ratios
        )
        pays = (ratios > 0) & parts["legal"]
        logits = np.where(parts["legal"], 2 * _STOP_LOGIT, EXCLUDED)
        logits[pays] = _SHARPNESS * np.log(ratios[pays])
        stop = np.full((len(logits), 1), _STOP_LOGIT)
        return np.hstack([logits.reshape(len(logits), -1), stop], dtype=np.float32)

    def _tensor(self, array: Any) -> torch.Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self.valuer[0].weight.device)  # type: ignore[arg-type]


def grids(parts: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    """The fields of each observation's `CostModel`, with costs in kHz."""
    efficiencies, feed_cq = parts["efficiency"], parts["feed_cq"]
    feeds = (efficiencies[:, None, :] <= feed_cq[..., None]).sum(axis=-1) - 1
    rates = np.zeros((*parts["ladder_rate_kbps"].shape[:2], parts["ladder_rate_kbps"].shape[2] + 1))
    rates[..., 1:] = parts["ladder_rate_kbps"]
    return rates, feeds, -np.diff(1 / efficiencies, append=0)


@kernel
def _rate_actions(
    rates: np.ndarray,
    feeds: np.ndarray,
    row_costs: np.ndarray,
    worth: np.ndarray,
    levels: np.ndarray,
    left_khz: np.ndarray,
    offers: np.ndarray,
    ratios: np.ndarray,
) -> None:
    for row in range(len(worth)):
        cost_model = CostModel(rates[row], feeds[row], row_costs[row])
        for programme in range(worth.shape[1]):
            rate_offers(cost_model, worth[row], levels[row], programme, left_khz[row], offers)
        found, own = (
            offers[OFFER.ratio].reshape(ratios[row].size),
            ratios[row].reshape(ratios[row].size),
        )
        for action in range(len(own)):
            own[action] = found[action]


@cache
def _sizes() -> tuple[int, tuple[int, int]]:
    """The number of a viewer's features, and the shape of its outcome."""
    sizes = dict.fromkeys(("programmes", "stations", "modulations", "ladder_length"), 1)
    blank = np.zeros((1, BROADCAST.length(1, **sizes)))
    for name in sizes:
        blank[0, getattr(BROADCAST.entry, name)] = 1 / (1 + BROADCAST.header[name])
    parts = BROADCAST.decode(blank, *audience.INPUTS)
    shape = audience.outcome_parts(parts).shape[-1], audience.surprises(parts).shape[-1]
    return audience.viewer_features(parts).shape[-1], shape
