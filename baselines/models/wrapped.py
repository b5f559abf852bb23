"""Playing through a user's own wrappers, which take one environment at a time."""

import numpy as np

from baselines.models.inputs import map_arrays, wrapper_chain
from baselines.models.model import Model
from baselines.models.recorder import Recorder
from wimax_env.checks import InputError
from wimax_env.envs.api.single import Env
from wimax_env.envs.results import SingleStep
from wimax_env.model.broadcast import AnyCell
from wimax_env.types import Arguments, GymEnv, GymValue, Info


class CaseEnv(Env):
    """Opens the case that it was told to, whatever a wrapper's `reset` asks for, and scores it."""

    case: tuple[int, AnyCell | None] = (0, None)  # a seed, and perhaps a cell
    recorder: Recorder
    is_over = False

    def reset(
        self, *, seed: int | None = None, options: Arguments | None = None
    ) -> tuple[np.ndarray, Info]:
        if self.is_over:  # SB3 resets at an episode's end, which must leave the result alone
            observation, *_, info = self.batch.single_step_result(self.batch.observe_all())
            return observation, info
        result = super().reset(seed=self.case[0], options={"cell": self.case[1]})
        self.recorder = Recorder(self)
        return result

    def step(self, action: GymValue) -> SingleStep:
        out = self.recorder.step(np.asarray(action)[None])
        self.is_over = not self.recorder.scorer.playing[0]
        return self.batch.single_step_result(out)


class WrappedEnv:
    """One case inside a model's wrappers, with the interface of a batch of one."""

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

    def reset(self, seed: int, cell: AnyCell | None) -> GymValue:
        self.case_env.case = seed, cell
        return self.env.reset() if self.is_vector else _add_batch_axis(self.env.reset(seed=seed)[0])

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
