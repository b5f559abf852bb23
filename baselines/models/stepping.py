"""Stepping cases while keeping their score: as a batch, or one by one in a user's wrappers."""

from collections.abc import Callable

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from baselines.models.inputs import map_arrays, wrapper_chain
from baselines.models.model import Model
from wimax_env.checks import InputError
from wimax_env.core.state import StepOutput
from wimax_env.envs.api.base import BaseEnv
from wimax_env.envs.api.single import Env
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.scorer import Scorer
from wimax_env.envs.step import SingleStep
from wimax_env.model.broadcast import AnyCell
from wimax_env.types import Arguments, GymEnv, GymValue, Info

MakeScorer = Callable[[Batch], Scorer]

_ROUNDING = 1e-4  # rescaling in float32 may pass a bound by this much


class Recorder:
    """Steps the episodes that an environment has just opened, and scores them."""

    def __init__(self, env: BaseEnv, make_scorer: MakeScorer) -> None:
        self.env = env
        self.scorer = make_scorer(env.batch)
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


class CaseBatch:
    """Many cases in one vector environment."""

    def __init__(self, kind: str, copies: int, arguments: Arguments) -> None:
        self.env = VectorEnv(kind, copies, AutoresetMode.DISABLED, threads=1, **arguments)
        self.action_space = self.env.single_action_space
        self.action_masks = self.env.action_masks

    def reset(
        self, seeds: list[int], cells: list[AnyCell] | None, make_scorer: MakeScorer
    ) -> GymValue:
        observations, _ = self.env.reset(seed=seeds, options={"cell": cells})
        self.recorder = Recorder(self.env, make_scorer)
        return observations

    def step(self, actions: np.ndarray) -> GymValue:
        return self.recorder.step(actions).observations


class CaseEnv(Env):
    """Opens the case that it was told to, whatever a wrapper's `reset` asks for, and scores it."""

    case: tuple[int, AnyCell | None, MakeScorer] = (0, None, Scorer)  # a seed, perhaps a cell
    recorder: Recorder
    is_over = False

    def reset(
        self, *, seed: int | None = None, options: Arguments | None = None
    ) -> tuple[np.ndarray, Info]:
        if self.is_over:  # SB3 resets at an episode's end, which must leave the result alone
            observation, *_, info = self.batch.single_step_result(self.batch.observe_all())
            return observation, info
        seed, cell, make_scorer = self.case
        result = super().reset(seed=seed, options={"cell": cell})
        self.recorder = Recorder(self, make_scorer)
        return result

    def step(self, action: GymValue) -> SingleStep:
        out = self.recorder.step(np.asarray(action)[None])
        self.is_over = not self.recorder.scorer.playing[0]
        return self.batch.single_step_result(out)


class WrappedEnv:
    """One case inside a model's wrappers, with the interface of a `CaseBatch`."""

    def __init__(self, model: Model, kind: str, arguments: Arguments) -> None:
        self.case_env = CaseEnv(kind, **arguments)
        self.is_vector = bool(model.vec_wrappers)
        self.single: GymEnv = self.case_env
        for wrapper in model.wrappers:
            self.single = wrapper(self.single)
        self.env = self.single
        if self.is_vector:
            from stable_baselines3.common.vec_env import DummyVecEnv

            self.env = DummyVecEnv([lambda: self.single])
            for wrapper in model.vec_wrappers:
                self.env = wrapper(self.env)
        self.observation_space = self.env.observation_space
        self.action_space = self.env.action_space
        self.normalizers = [each for each in wrapper_chain(self.env) if "obs_rms" in vars(each)]
        for normalizer in self.normalizers:
            normalizer.training = normalizer.update_running_mean = False

    def reset(
        self, seeds: list[int], cells: list[AnyCell] | None, make_scorer: MakeScorer
    ) -> GymValue:
        self.case_env.case = seeds[0], cells[0] if cells else None, make_scorer
        if self.is_vector:
            return self.env.reset()
        return _add_batch_axis(self.env.reset(seed=seeds[0])[0])

    @property
    def recorder(self) -> Recorder:
        return self.case_env.recorder

    def action_masks(self) -> np.ndarray:
        """Return the outermost mask. Where a wrapper changed the number of actions, allow all."""
        mask = np.asarray(self.single.get_wrapper_attr("action_masks")(), np.bool_)
        count = getattr(self.action_space, "n", mask.size)
        return mask[None] if mask.size == count else np.ones((1, count), np.bool_)

    def step(self, actions: np.ndarray) -> GymValue:
        if self.is_vector:
            observations, _, (over,), _ = self.env.step(actions)
        else:
            observation, _, terminated, truncated, _ = self.env.step(actions[0])
            observations = _add_batch_axis(observation)
            over = terminated or truncated
        if over and not self.case_env.is_over:
            raise InputError("a wrapper ended the episode early; leave time limits out of wrappers")
        return observations


def _add_batch_axis(observation: GymValue) -> GymValue:
    return map_arrays(lambda array: array[None], observation)
