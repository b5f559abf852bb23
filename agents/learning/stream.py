"""Learning in a stream: what serving a viewer costs later, and planning by those worths."""

from typing import cast

import numpy as np
import torch
from torch.nn import functional

from agents.learning.imitation import Imitation, Lesson
from agents.learning.value import FrameResult, Sampling, ValueLearner
from agents.networks.shared import SharedNetwork
from agents.networks.stream import (
    INPUTS,
    CutOffRisk,
    FutureCost,
    risk_features,
    viewer_features,
    worths_under_risk,
)
from baselines.exact.dynamic import best_in_each_row
from wimax_env.checks import InputError
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.layout import decode_observation
from wimax_env.envs.stream.env import StreamBatch
from wimax_env.envs.stream.observation import STREAM

_NOISE = 0.7  # of penalty times value; with less, viewers who were served are never tried unserved


class StreamValues(ValueLearner[StreamBatch]):
    """An outcome is being served, and the exact optimum plans each frame."""

    network: SharedNetwork
    varied_sampling = Sampling(pairs=12, frames=30, batches_per_fit=8, uses_per_sample=16)

    @property
    def valuer(self) -> FutureCost:
        return cast(FutureCost, self.network.risk)

    def play(
        self,
        batch: StreamBatch,
        observations: np.ndarray,
        noise: np.ndarray,
        rng: np.random.Generator,
    ) -> FrameResult:
        parts = STREAM.decode(observations, *INPUTS)
        features = viewer_features(parts, self.valuer.history)
        with torch.no_grad():
            risks = self.valuer(features).cpu().numpy()
        noisy = risks[..., 0] + _NOISE * noise[:, None] * rng.normal(size=risks.shape[:2])
        chosen = best_in_each_row(batch.state, worths_under_risk(parts, noisy))
        if chosen is None:
            raise InputError("these cells have too many table states for --algo value")
        out = batch.play_frames(chosen)
        penalties = parts["interruption_penalty"][:, None] * parts["value"]
        served = batch.mobility.viewers["served_last_frame"] & parts["present"]
        outcomes = (penalties * served)[..., None]
        scales = np.abs(penalties).max(axis=1, initial=1e-9)
        return FrameResult(
            features, risks, outcomes, scales, out.reports["reward"], out.observations
        )

    def costs_between(self, own: np.ndarray, forks: np.ndarray) -> np.ndarray:
        # Having been served costs at most one penalty. Unclipped, errors feed on themselves.
        return ((own + forks) / 2).clip(0, 1)


class WorthLesson(Lesson):
    """The optimum plans by the worths that the network itself gives the viewers."""

    network: SharedNetwork

    def score(self) -> tuple[torch.Tensor, np.ndarray]:
        worths = cast(np.ndarray, self.network.worths(self.observations))
        return self.network(self.observations, worths).logits, worths


class RiskLesson(WorthLesson):
    """The network also learns the risk of a cut-off, which enters those worths."""

    def __init__(self, learner: Imitation, env: VectorEnv, seed: int) -> None:
        super().__init__(learner, env, seed)
        self.risk, self.batch = cast(CutOffRisk, self.network.risk), cast(StreamBatch, env.batch)
        self.earlier: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by row: features, and served

    def frame_loss(self, rows: np.ndarray, episode_over: np.ndarray) -> torch.Tensor | float:
        """Return the loss of the risk, from what became of the viewers whom the agent served."""
        parts = decode_observation(self.observations[rows])
        inputs, cut_off = [], []
        all_served = self.batch.mobility.viewers["served_last_frame"][rows] & parts["present"]
        frames = zip(rows, risk_features(parts), parts["was_satisfied"], all_served, strict=True)
        for row, features, stayed, served in frames:
            if row in self.earlier:
                earlier_features, was_served = self.earlier.pop(row)
                inputs.append(earlier_features[was_served])
                cut_off.append((stayed & ~served)[was_served])
            if not episode_over[row]:
                self.earlier[row] = features, served
        if not sum(map(len, inputs)):
            return 0.0
        logits = self.risk(np.concatenate(inputs))
        labels = torch.as_tensor(np.concatenate(cut_off)).to(logits)
        return self.batch.copies * functional.binary_cross_entropy_with_logits(logits, labels)
