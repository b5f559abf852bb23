"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from wimax_env.checks import InputError
from wimax_env.envs.batch import read_options
from wimax_env.envs.vector import MulticastVectorEnv


def make_vec_env(
    env_id: str = "WimaxMulticast-v0", n_envs: int = 1, seed: int | None = None, **arguments: Any
) -> "SB3VecEnv":
    """`n_envs` copies for SB3, stepped in one compiled call. `arguments` are the environment's."""
    env = gym.make_vec(env_id, n_envs, autoreset_mode=AutoresetMode.DISABLED, **arguments)
    assert isinstance(env, MulticastVectorEnv)
    adapter = SB3VecEnv(env)
    if seed is not None:
        adapter.seed(seed)
    return adapter


class SB3VecEnv(VecEnv):
    """Behaves as a `DummyVecEnv` of single environments, each inside a `Monitor`."""

    def __init__(self, env: MulticastVectorEnv) -> None:
        self.env = env
        self.batch = env.batch
        self._actions = np.zeros(env.num_envs, np.int64)
        self._returns, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, np.int64)
        self._start = time.monotonic()
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        cells = [read_options(options, "cell").get("cell") for options in self._options]
        observations, infos = self.env.reset(seed=self._seeds, options={"cell": cells})
        self.reset_infos = _by_copy(infos)
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        out = self.batch.step(self.env.checked_actions(self._actions))
        self.env.show(out, self._actions)
        rewards, truncated = out.reports["reward"].copy(), out.reports["truncated"]
        dones = out.reports["terminated"] | truncated
        infos = _by_copy({**self.batch.infos(out), "TimeLimit.truncated": truncated})
        self._returns += rewards
        self._lengths += 1
        if (rows := np.flatnonzero(dones)).size:
            elapsed = time.monotonic() - self._start
            for row in rows:
                infos[row]["terminal_observation"] = out.observations[row].copy()
                totals = float(self._returns[row]), int(self._lengths[row]), elapsed
                infos[row]["episode"] = dict(zip("rlt", totals, strict=True))
            self._returns[rows], self._lengths[rows] = 0, 0
            # The infos above are views of the old masks, so the reset writes into copies.
            out = out._replace(masks=out.masks.copy(), newly_satisfied=out.newly_satisfied.copy())
            self.batch.reset(rows, out)
            self.env.show(out)
            restarted = _by_copy({key: array[rows] for key, array in self.batch.infos(out).items()})
            for row, info in zip(rows, restarted, strict=True):
                self.reset_infos[row] = info
        return out.observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return list(self.env.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows = self._get_indices(indices)
        if attr_name in ("cell", "allocation"):
            return [getattr(self.batch, attr_name)(row) for row in rows]
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        return [getattr(self.env, attr_name) for _ in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError(f"the copies share {attr_name!r}, so it can be set only for all")
        setattr(self.env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(
                f"no method {method_name!r} by copy; allowed: action_masks, render"
            )
        results = getattr(self.env, method_name)(*args, **kwargs)
        return [None if results is None else results[row] for row in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


def _by_copy(infos: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    keys = [key for key in infos if not key.startswith("_")]
    columns = [infos[key].tolist() if infos[key].ndim == 1 else infos[key] for key in keys]
    return [dict(zip(keys, values, strict=True)) for values in zip(*columns, strict=True)]
