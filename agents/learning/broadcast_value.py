"""Value learning in a broadcast: an outcome is the layers decoded. The channel is forecast."""

from typing import Any

import numpy as np
import torch

from agents.learning.channels import any_channel, log_uniform
from agents.learning.value import FrameResult, ValueModel
from agents.networks.broadcast import features as audience
from agents.networks.broadcast.network import BroadcastArchitecture, BroadcastNetwork
from agents.runs.task import Task
from wimax_env.envs.broadcast.greedy_fill import OFFER, CostModel, fill_greedily
from wimax_env.envs.broadcast.observation import BROADCAST

_OWN_SHARE = 0.3  # of the batches, with variety: the scenario of the flags
_BLUR = 0.3  # of the cost of each part of an outcome
_FORECASTS_PER_FRAME, _FRAMES_PER_UPDATE = 500, 12


class BroadcastValueModel(ValueModel):
    def __init__(self, task: Task) -> None:
        self.network = self.valuer = BroadcastNetwork(BroadcastArchitecture())

    def scenario(self, rng: np.random.Generator) -> dict[str, Any]:
        if rng.random() < _OWN_SHARE:
            return {}
        reports = {"report_delay": int(rng.choice([1, 1, 1, 1, 0, 2, 3, 5]))}
        drawn = any_channel(rng, logged_share=0.5) if rng.random() < 0.8 else {"traces": None}
        drawn |= reports | {
            "report_share": rng.choice([1, 1, rng.uniform(0.1, 0.5), rng.uniform(0.2, 1)])
        }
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
        self, batch: Any, observations: np.ndarray, noise: np.ndarray, rng: Any
    ) -> FrameResult:
        parts = BROADCAST.decode(observations, *audience.INPUTS)
        features, present = audience.viewer_features(parts), parts["present"]
        with torch.no_grad():
            costs = self.network(features).cpu().numpy()
        blurred = (
            costs + _BLUR * noise[:, None, None] * rng.normal(size=costs.shape)
            if noise.any()
            else costs
        )
        out = batch.play_frames(_filled(batch, self.network.group_worth(parts, features, blurred)))

        hidden, slots = batch.broadcast.hidden, np.ix_(*map(np.arange, present.shape))
        got = audience.outcome_parts(parts)[*slots, hidden["layers"]]
        outcomes = (
            got[..., None] * audience.surprises(parts)[*slots, hidden["quality"]][..., None, :]
        )
        scales = (parts["drop_penalty"] + parts["outage_penalty"]).clip(min=1e-9) / 4
        rewards = out.reports["reward"]
        lessons = _forecasts(parts, features, hidden["quality"], rng)
        return FrameResult(
            features,
            costs,
            outcomes.reshape(costs.shape),
            scales,
            rewards,
            out.observations,
            lessons,
        )

    def other_loss(self, lessons: list[Any], rng: np.random.Generator) -> Any:
        """The forecast's log loss on the CQ that each viewer turned out to have."""
        if not lessons:
            return 0.0
        chosen = [lessons[at] for at in rng.integers(len(lessons), size=_FRAMES_PER_UPDATE)]
        features, reports_db, bands_db = map(np.concatenate, zip(*chosen, strict=True))
        above = self.network.chances_above(features, reports_db, bands_db)
        return -(above[:, 0] - above[:, 1] + 1e-6).log().mean()

    def forget(self) -> None:
        self.network.memo.clear()


def _filled(batch: Any, worth: np.ndarray) -> np.ndarray:
    """The tables that the agent's steps would reach, all at once."""
    state, levels = batch.state, np.zeros(worth.shape[:4], np.int64)
    offers = np.empty((len(OFFER), *levels.shape[1:]))
    for row, budget in enumerate(state.cells["budget"]):
        cost_model = CostModel(
            batch.broadcast.rates[row], state.relay_qualities[row], state.row_costs
        )
        fill_greedily(cost_model, worth[row], budget, levels[row], offers)
    return levels


def _forecasts(
    parts: dict[str, np.ndarray], features: np.ndarray, qualities: np.ndarray, rng: Any
) -> Any:
    """Some viewers whose reports were old, with the band of SNR in which they truly were."""
    rows, slots = np.nonzero(parts["present"] & (parts["report_age"] > 0))
    if not rows.size:
        return None
    chosen = rng.integers(len(rows), size=_FORECASTS_PER_FRAME)
    rows, slots = rows[chosen], slots[chosen]
    edges_db = np.concatenate([[-1e3], parts["threshold_db"][0], [1e3]])
    return (
        features[rows, slots],
        parts["snr_db"][rows, slots],
        edges_db[qualities[rows, slots, None] + [1, 2]],
    )
