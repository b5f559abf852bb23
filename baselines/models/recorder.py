"""Stepping an environment while keeping its score, and counting the actions that went astray."""

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from wimax_env.core.state import StepOutput
from wimax_env.envs.api.base import BaseEnv

_ROUNDING = 1e-4  # rescaling in float32 may pass a bound by this much


class Recorder:
    """Steps the episodes that an environment has just opened, and scores them."""

    def __init__(self, env: BaseEnv) -> None:
        self.env = env
        self.scorer = env.kind.scorer(env.batch)
        # For each copy: whether illegal picks used up the steps of one of its frames.
        self.stuck = np.zeros(env.batch.copies, np.bool_)

    def step(self, actions: ArrayLike) -> StepOutput:
        batch = self.env.batch
        checked = batch.check_actions(actions)
        space = batch.action_space
        if isinstance(space, gym.spaces.Box):  # the environment clips, so count them here
            inside = np.clip(actions, space.low, space.high)
            is_outside = np.abs(inside - actions).reshape(batch.copies, -1).max(axis=1) > _ROUNDING
            self.scorer.illegal_picks += is_outside & self.scorer.playing
        serials = batch.state.cells["serial"].copy()
        had_choice = self.scorer.playing & batch.action_masks()[:, :-1].any(axis=1)
        out = batch.step(checked)
        self.env.show(out, checked)
        self.scorer.record_step(out)
        frame_ended = (batch.state.cells["serial"] != serials) | ~self.scorer.playing
        self.stuck |= out.reports["illegal_action"] & had_choice & frame_ended
        return out
