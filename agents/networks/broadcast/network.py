"""The broadcast agent's network, which all viewers share.

For each viewer it forecasts the channel, and what each number of layers would cost in the frames
to come. Summed over a group, that is a worth for every table, and the tables are filled by worth
per kHz. The forecast and the costs are learned, and that last step is fixed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import nn

from agents.networks.broadcast.features import (
    INPUTS,
    SIZES,
    by_layers,
    outcome_parts,
    report_gaps,
    viewer_features,
)
from agents.networks.broadcast.scores import (
    FrameWorths,
    find_places,
    follow_plan,
    prepare_frame,
    score_actions,
)
from agents.networks.frame_cache import FrameCache, Results
from agents.networks.stream.future_cost import build_mlp
from wimax_env.envs.broadcast.observation import BROADCAST
from wimax_env.envs.broadcast.reward import viewer_reward

_COMPONENTS = 3  # of the forecast, each a logistic distribution of the SNR
_FIRST_SPREADS_DB = (0.3, 1.5, 3.0)
_COST_SCALE = 0.2  # the costs' samples are far noisier than the forecast's, so they learn slower


@dataclass(frozen=True)
class BroadcastArchitecture:
    width: int = 64
    plans: bool = False  # it plans the tables once a frame; otherwise it scores every step
    unsteadiness: bool = False  # its later costs shrink to nothing on a steady channel
    cost_share: float = 1.0  # how much of the predicted later costs it counts when it acts


class BroadcastNetwork(nn.Module):
    """Forecasts each viewer's channel and later costs, and scores the actions by them."""

    def __init__(self, architecture: BroadcastArchitecture) -> None:
        super().__init__()
        self.architecture = architecture
        features, self._outcome_shape = _sizes(architecture.unsteadiness)
        self.forecaster = build_mlp(features, architecture.width, 3 * _COMPONENTS)
        self.valuer = build_mlp(features, architecture.width, int(np.prod(self._outcome_shape)))
        self.memo = FrameCache()

    def features(self, parts: dict[str, np.ndarray]) -> np.ndarray:
        return viewer_features(parts, self.architecture.unsteadiness)

    def forward(self, features: np.ndarray) -> torch.Tensor:
        """Predict each viewer's cost in later frames, for each part of its outcome."""
        inputs = self._tensor(features)
        costs = self.valuer(inputs)
        if not self.architecture.unsteadiness:
            return costs
        unsteadiness = inputs[..., -1:]
        return _COST_SCALE * unsteadiness * costs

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
        later = self.architecture.cost_share * report_gaps(parts) @ by_gap.swapaxes(2, 3)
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
        def compute(rows: np.ndarray) -> Results:
            parts = BROADCAST.decode(observations[rows], *INPUTS)
            features = self.features(parts)
            with torch.no_grad():
                worth = self.group_worth(parts, features, self(features).cpu().numpy())
            return prepare_frame(parts, worth)

        places = find_places(observations)
        keys = observations.take(places.inputs, axis=1)
        frame = FrameWorths(*self.memo(self, keys, compute))
        choose = follow_plan if self.architecture.plans else score_actions
        return choose(observations, places, frame)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        device = next(self.valuer.parameters()).device
        return torch.as_tensor(array, dtype=torch.float32, device=device)


@cache
def _sizes(unsteadiness: bool) -> tuple[int, tuple[int, int]]:
    """Return the number of a viewer's features, and the shape of its outcome."""
    sizes = dict.fromkeys(SIZES, 1)
    blank = np.zeros((1, BROADCAST.length(1, **sizes)))
    for name in sizes:
        blank[0, getattr(BROADCAST.entry, name)] = 1 / (1 + BROADCAST.header[name])  # stores a 1
    parts = BROADCAST.decode(blank, *INPUTS)
    shape = outcome_parts(parts).shape[-1], report_gaps(parts).shape[-1]
    return viewer_features(parts, unsteadiness).shape[-1], shape
