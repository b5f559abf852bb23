"""Playing through a user's own wrappers, which take one environment at a time."""

from typing import Any

import gymnasium as gym
import numpy as np

from baselines.models.inputs import wrapper_chain
from baselines.models.model import Model
from wimax_env.checks import InputError
from wimax_env.envs.api.single import Env


class CaseEnv(Env):
    """Opens the case that it was told to, whatever a wrapper's `reset` asks for, and scores it."""

    case: tuple[int, Any] = (0, None)  # a seed, and a cell or None
    scorer: Any = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        if self.scorer is not None and not self.scorer.playing.any():
            return self.batch.single_step_result(self.batch.observe_all())[
                ::4
            ]  # SB3's reset at an episode's end
        result = super().reset(seed=self.case[0], options={"cell": self.case[1]})
        self.scorer = self.kind.scorer(self.batch)
        return result

    def step(self, action: Any) -> Any:
        actions = self.batch.check_actions(np.asarray(action)[None])
        out = self.batch.step(actions)
        self.scorer.record_step(out)
        self.show(out, actions)
        return self.batch.single_step_result(out)


class WrappedEnv:
    """A dealer inside a model's wrappers, with the interface of a batch of one."""

    def __init__(self, model: Model, kind: str, arguments: dict[str, Any]) -> None:
        self.case_env = CaseEnv(kind, **arguments)
        env: Any = self.case_env
        for wrapper in model.wrappers:
            env = wrapper(env)
        self.is_vector = bool(model.vec_wrappers)
        if self.is_vector:
            from stable_baselines3.common.vec_env import DummyVecEnv

            single = env
            env = DummyVecEnv([lambda: single])
            for wrapper in model.vec_wrappers:
                env = wrapper(env)
        self.env, self.normalises = env, False
        self.observation_space, self.action_space = env.observation_space, env.action_space
        for wrapper in wrapper_chain(env):
            if "obs_rms" in vars(wrapper):
                self._freeze(wrapper)

    def reset(self, seed: int, cell: Any) -> Any:
        self.case_env.case, self.case_env.scorer = (seed, cell), None
        return self.env.reset() if self.is_vector else _batched(self.env.reset()[0])

    def step(self, actions: np.ndarray) -> Any:
        shape = () if isinstance(self.action_space, gym.spaces.Discrete) else (-1,)
        action = actions.reshape(shape)
        if self.is_vector:
            observations, _, (over,), _ = self.env.step(action[None])
        else:
            observation, _, terminated, truncated, _ = self.env.step(action[()])
            observations, over = _batched(observation), terminated or truncated
        if over and self.case_env.scorer.playing.any():
            raise InputError("a wrapper ended the episode early; leave time limits out of wrappers")
        return observations

    def _freeze(self, wrapper: Any) -> None:
        moments = wrapper.obs_rms
        if all(m.count < 1 for m in (moments.values() if isinstance(moments, dict) else [moments])):
            raise InputError(
                f"{type(wrapper).__name__} among the wrappers has no statistics yet; give it "
                "those of training, or pass them as normalization="
            )
        wrapper.training = wrapper.update_running_mean = False
        self.normalises = True


def _batched(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: np.asarray(part)[None] for key, part in observation.items()}
    return np.asarray(observation)[None]
