"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from wimax_env.checks import InputError
from wimax_env.envs.api.base import read_options
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.types import Info, Unchecked

# An attribute of an environment, or a method's result, that SB3 asks for by name.
Attribute: TypeAlias = Any


def make_vec_env(
    env_id: str = "WimaxMulticast-v0",
    n_envs: int = 1,
    seed: int | None = None,
    **arguments: Unchecked,
) -> "SB3VecEnv":
    """Make copies of an environment for SB3, stepped in one compiled call.

    Args:
        env_id: any of this project's ids.
        n_envs: the number of copies.
        seed: copy i plays as a single environment seeded `seed + i`.
        **arguments: the environment's, which `help()` on it lists.
    """
    env = gym.make_vec(env_id, n_envs, autoreset_mode=AutoresetMode.DISABLED, **arguments)
    if not isinstance(env, VectorEnv):
        raise InputError(f"{env_id} is none of this project's environments")
    adapter = SB3VecEnv(env)
    if seed is not None:
        adapter.seed(seed)
    return adapter


class SB3VecEnv(VecEnv):
    """A vector environment that behaves as SB3's `DummyVecEnv` with a `Monitor` on each copy."""

    def __init__(self, env: VectorEnv) -> None:
        self.env = env
        self.batch = env.batch
        self._actions = np.zeros(env.num_envs, np.int64)
        self._returns, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, np.int64)
        self._start = time.monotonic()
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        cells = [read_options(options, "cell").get("cell") for options in self._options]
        observations, infos = self.env.reset(seed=self._seeds, options={"cell": cells})
        self.reset_infos = _split_infos(infos)
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        actions = self.env.check_actions(self._actions)
        step = self.env.advance(actions, AutoresetMode.SAME_STEP)
        out, rewards, terminated, truncated, _, ended = step
        infos = _split_infos(step.infos)
        self._returns += rewards
        self._lengths += 1
        if ended is not None:
            rows, observations, last_infos = ended
            elapsed = time.monotonic() - self._start
            last = _split_infos({key: array[rows] for key, array in last_infos.items()})
            for row, observation, info in zip(rows, observations, last, strict=True):
                self.reset_infos[row], infos[row] = infos[row], info
                total, length = float(self._returns[row]), int(self._lengths[row])
                info["terminal_observation"] = observation
                info["episode"] = {"r": total, "l": length, "t": elapsed}
            self._returns[rows], self._lengths[rows] = 0, 0
        for info, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            info["TimeLimit.truncated"] = cut_short
        return out.observations, rewards.astype(np.float32), terminated | truncated, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return list(self.env.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Attribute]:
        rows = self._get_indices(indices)
        if attr_name in ("cell", "allocation", "outcome"):
            read = getattr(self.batch, "last_outcome" if attr_name == "outcome" else attr_name)
            return [read(row) for row in rows]
        if attr_name == "action_masks":
            return [lambda row=row: self.env.action_masks()[row] for row in rows]
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        return [getattr(self.env, attr_name) for _ in rows]

    def set_attr(self, attr_name: str, value: Attribute, indices: VecEnvIndices = None) -> None:
        self._check_all_copies(attr_name, indices)
        setattr(self.env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Unchecked, indices: VecEnvIndices = None, **kwargs: Unchecked
    ) -> list[Attribute]:
        allowed = ("action_masks", "render", "configure", "get_wrapper_attr")
        if method_name not in allowed:
            raise AttributeError(
                f"no method {method_name!r} by copy; allowed: {', '.join(allowed)}"
            )
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0] if args else kwargs["name"], indices)
        if method_name == "configure":
            self._check_all_copies("their arguments", indices)
        results = self.env.call(method_name, *args, **kwargs)
        return [results[row] for row in self._get_indices(indices)]

    def _check_all_copies(self, what: str, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError(f"the copies share {what}, which can be set only for all")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


def _split_infos(infos: dict[str, np.ndarray]) -> list[Info]:
    """Turn Gymnasium's one dict of arrays into SB3's one dict for each copy."""
    keys = [key for key in infos if not key.startswith("_")]
    columns = [infos[key].tolist() if infos[key].ndim == 1 else infos[key] for key in keys]
    return [dict(zip(keys, values, strict=True)) for values in zip(*columns, strict=True)]
