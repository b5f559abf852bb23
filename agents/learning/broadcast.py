"""Value learning in a broadcast: an outcome is the layers decoded. The channel is forecast."""

from collections.abc import Callable

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from agents.learning.learner import Round
from agents.learning.value import FrameResult, Sampling, ValueLearner
from agents.networks.broadcast import INPUTS, BroadcastNetwork, outcome_parts, report_gaps
from wimax_env.envs.broadcast.env import BroadcastBatch
from wimax_env.envs.broadcast.greedy_fill import OFFER, CostModel, fill_greedily
from wimax_env.envs.broadcast.observation import BROADCAST

_NOISE = 0.3  # of the cost of each part of an outcome
_FORECASTS_PER_FRAME, _FRAMES_PER_UPDATE = 500, 12


class BroadcastValues(ValueLearner[BroadcastBatch]):
    network: BroadcastNetwork
    varied_sampling = Sampling(pairs=2, frames=24, batches_per_fit=32, uses_per_sample=48)

    def learn(self, this_round: Round, advance: Callable[[int], object], logger: Logger) -> None:
        # Of some viewers in each frame: features, reported SNR, and the bounds of the true SNR.
        self.reports: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        super().learn(this_round, advance, logger)

    def play(
        self,
        batch: BroadcastBatch,
        observations: np.ndarray,
        noise: np.ndarray,
        rng: np.random.Generator,
    ) -> FrameResult:
        parts = BROADCAST.decode(observations, *INPUTS)
        features = self.network.features(parts)
        with torch.no_grad():
            costs = self.network(features).cpu().numpy()
        noisy = costs
        if noise.any():
            noisy = costs + _NOISE * noise[:, None, None] * rng.normal(size=costs.shape)
        out = batch.play_frames(
            _fill_tables(batch, self.network.group_worth(parts, features, noisy))
        )

        hidden = batch.broadcast.hidden
        rows, slots = np.indices(parts["present"].shape)
        decoded = outcome_parts(parts)[rows, slots, hidden["layers"]]
        outcomes = (
            decoded[..., None] * report_gaps(parts)[rows, slots, hidden["quality"]][..., None, :]
        )
        scales = (parts["drop_penalty"] + parts["outage_penalty"]).clip(min=1e-9) / 4
        rewards = out.reports["reward"]

        old = np.nonzero(parts["present"] & (parts["report_age"] > 0))
        if old[0].size:  # an old report, beside the true channel, is a sample for the forecast
            chosen = rng.integers(len(old[0]), size=_FORECASTS_PER_FRAME)
            at = old[0][chosen], old[1][chosen]
            edges_db = np.concatenate([[-1e3], parts["threshold_db"][0], [1e3]])
            bounds_db = edges_db[hidden["quality"][at][:, None] + [1, 2]]
            if not noise.any():
                self.reports.append((features[at], parts["snr_db"][at], bounds_db))
        outcomes = outcomes.reshape(costs.shape)
        return FrameResult(features, costs, outcomes, scales, rewards, out.observations)

    def forecast_loss(self, rng: np.random.Generator) -> torch.Tensor | float:
        """Return the forecast's log loss on the CQ that each viewer turned out to have."""
        if not self.reports:
            return 0.0
        frames = rng.integers(len(self.reports), size=_FRAMES_PER_UPDATE)
        chosen = [self.reports[frame] for frame in frames]
        features, reports_db, bands_db = map(np.concatenate, zip(*chosen, strict=True))
        above = self.network.chances_above(features, reports_db, bands_db)
        return -(above[:, 0] - above[:, 1] + 1e-6).log().mean()


def _fill_tables(batch: BroadcastBatch, worth: np.ndarray) -> np.ndarray:
    """Return the tables that the agent's steps would reach, without taking the steps."""
    state = batch.state
    levels = np.zeros(worth.shape[:4], np.int64)
    offers = np.empty((len(OFFER), *levels.shape[1:]))
    for row, budget in enumerate(state.cells["budget"]):
        cost_model = CostModel(
            batch.broadcast.rates[row], state.relay_qualities[row], state.row_costs
        )
        fill_greedily(cost_model, worth[row], budget, levels[row], offers)
    return levels
