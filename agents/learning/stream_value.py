"""Value learning in a stream: an outcome is being served, and the optimum plans each frame."""

import numpy as np
import torch

from agents.learning.channels import draw_channel, draw_fast_channel, log_uniform
from agents.learning.value import FrameResult, Sampling, ValueModel
from agents.loading import load
from agents.networks.shared import Architecture, SharedNetwork
from agents.networks.stream.features import INPUTS, viewer_features
from agents.networks.stream.future_cost import FutureCost, worths_under_risk
from agents.runs.task import Task
from baselines.exact.dynamic import best_in_each_row
from wimax_env.checks import InputError
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.envs.stream.observation import STREAM
from wimax_env.types import Arguments

_RECIPES: dict[int, Arguments] = {
    1: {"foresight": 64},
    2: {"foresight": 128, "history": True, "largest_first": True},
}
# Of the batches, with variety: the scenario of the flags, and channels that change fast.
_TASK_SHARE, _FAST_SHARE = 0.22, 0.15
_NOISE = 0.7  # of penalty times value; with less, viewers who were served are never tried unserved


class StreamValueModel(ValueModel[StreamBatch]):
    valuer: FutureCost
    varied_sampling = Sampling(pairs=12, frames=30, batches_per_fit=8, uses_per_sample=16)

    def __init__(self, task: Task) -> None:
        settings = task.settings
        shape: Arguments = {name: getattr(settings, name) for name in ("width", "depth", "without")}
        self.network = SharedNetwork(
            Architecture(**shape, **_RECIPES[settings.recipe], stream=True)
        )
        assert isinstance(self.network.risk, FutureCost)
        self.valuer = self.network.risk
        planner = load("throughput").network  # planning one frame is learned already
        if all(getattr(planner.architecture, name) == shape[name] for name in shape):
            self.network.load_state_dict(planner.state_dict(), strict=False)

    def draw_scenario(self, rng: np.random.Generator) -> Arguments:
        draw = rng.random()
        if draw < _TASK_SHARE:
            return {}
        is_fast = draw < _TASK_SHARE + _FAST_SHARE
        channel = draw_fast_channel(rng) if is_fast else draw_channel(rng, logged_share=0.55)
        usual = rng.random() < 0.65
        return channel | {
            "subscribers": 50 if usual else round(log_uniform(rng, 15, 200)),
            "relays": 5 if usual else int(rng.integers(0, 9)),
            "bandwidth_khz": 2000 if usual else (800, 6000),
            "interruption_penalty": 5 if usual else log_uniform(rng, 1, 15),
            "cells": None,
            "max_subscribers": None,
        }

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
