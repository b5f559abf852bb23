"""Value learning in a broadcast: an outcome is the layers decoded. The channel is forecast."""

import numpy as np
import torch

from agents.learning.channels import draw_channel, log_uniform
from agents.learning.value import ForecastSamples, FrameResult, Sampling, ValueModel
from agents.networks.broadcast.features import INPUTS, outcome_parts, report_gaps
from agents.networks.broadcast.network import BroadcastArchitecture, BroadcastNetwork
from agents.runs.task import Task
from wimax_env.envs.broadcast.batch import BroadcastBatch
from wimax_env.envs.broadcast.greedy_fill import OFFER, CostModel, fill_greedily
from wimax_env.envs.broadcast.observation import BROADCAST
from wimax_env.types import Arguments

_TASK_SHARE = 0.2  # of the batches, with variety: the scenario of the flags
_NOISE = 0.3  # of the cost of each part of an outcome
_FORECASTS_PER_FRAME, _FRAMES_PER_UPDATE = 500, 12
# By recipe. The predicted later costs are noisy, and a weight of 0.5 did best on validation.
_ARCHITECTURES = {
    1: BroadcastArchitecture(),
    2: BroadcastArchitecture(plans=True, unsteadiness=True, cost_share=0.5),
}


class BroadcastValueModel(ValueModel[BroadcastBatch]):
    network: BroadcastNetwork
    varied_sampling = Sampling(pairs=2, frames=24, batches_per_fit=32, uses_per_sample=48)

    def __init__(self, task: Task) -> None:
        architecture = _ARCHITECTURES[task.settings.recipe]
        self.network = self.valuer = BroadcastNetwork(architecture)

    def draw_scenario(self, rng: np.random.Generator) -> Arguments:
        if rng.random() < _TASK_SHARE:
            return {}
        report_delay = int(rng.choice([1, 1, 1, 1, 0, 2, 3, 5]))
        drawn: Arguments = {"traces": None}
        if rng.random() < 0.8:
            drawn = draw_channel(rng, logged_share=0.5)
        drawn["report_delay"] = report_delay
        drawn["report_share"] = rng.choice([1, 1, rng.uniform(0.1, 0.5), rng.uniform(0.2, 1)])
        if rng.random() < 0.5:
            drawn |= {
                "subscribers": round(log_uniform(rng, 20, 250)),
                "relays": int(rng.integers(0, 8)),
                "programmes": int(rng.integers(1, 9)),
                "bandwidth_khz": (3000, 20_000),
                "drop_penalty": log_uniform(rng, 0.3, 3),
                "outage_penalty": log_uniform(rng, 0.3, 3),
            }
        return drawn | {"cells": None, "max_subscribers": None}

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
        forecasts = _draw_forecast_samples(parts, features, hidden["quality"], rng)
        return FrameResult(
            features,
            costs,
            outcomes.reshape(costs.shape),
            scales,
            rewards,
            out.observations,
            forecasts,
        )

    def forecast_loss(
        self, forecasts: list[ForecastSamples], rng: np.random.Generator
    ) -> torch.Tensor | float:
        """Return the forecast's log loss on the CQ that each viewer turned out to have."""
        if not forecasts:
            return 0.0
        chosen = [forecasts[at] for at in rng.integers(len(forecasts), size=_FRAMES_PER_UPDATE)]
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


def _draw_forecast_samples(
    parts: dict[str, np.ndarray],
    features: np.ndarray,
    qualities: np.ndarray,
    rng: np.random.Generator,
) -> ForecastSamples | None:
    """Draw some viewers whose reports were old, with the band of SNR in which they truly were."""
    rows, slots = np.nonzero(parts["present"] & (parts["report_age"] > 0))
    if not rows.size:
        return None
    chosen = rng.integers(len(rows), size=_FORECASTS_PER_FRAME)
    rows, slots = rows[chosen], slots[chosen]
    edges_db = np.concatenate([[-1e3], parts["threshold_db"][0], [1e3]])
    return ForecastSamples(
        features[rows, slots],
        parts["snr_db"][rows, slots],
        edges_db[qualities[rows, slots, None] + [1, 2]],
    )
