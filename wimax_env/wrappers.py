"""Wrappers for other RL libraries: they move the action mask, or mark a time limit as one."""

from typing import ClassVar, SupportsFloat

import gymnasium as gym
import numpy as np

from wimax_env.checks import InputError
from wimax_env.types import Arguments, GymValue, Info

__all__ = ["RLlibMask", "TianshouMask", "TorchRLMask", "TruncateLastFrame"]


class _MaskInObservation(gym.ObservationWrapper, gym.utils.RecordConstructorArgs):
    observation_key: ClassVar[str]
    mask_key: ClassVar[str]
    mask_dtype: ClassVar[type[np.float32] | type[np.bool_]]

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        shape = (int(getattr(env.action_space, "n", 0)),)
        self.observation_space = gym.spaces.Dict(
            {
                self.observation_key: env.observation_space,
                self.mask_key: gym.spaces.Box(0, 1, shape, self.mask_dtype),
            }
        )

    def observation(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        mask = self.env.get_wrapper_attr("action_masks")()
        return {self.observation_key: observation, self.mask_key: mask.astype(self.mask_dtype)}


class RLlibMask(_MaskInObservation):
    """Observations become `{"observations": ..., "action_mask": float32}`."""

    observation_key = "observations"
    mask_key = "action_mask"
    mask_dtype = np.float32


class TianshouMask(_MaskInObservation):
    """Observations become `{"obs": ..., "mask": bool}`."""

    observation_key = "obs"
    mask_key = "mask"
    mask_dtype = np.bool_


class TorchRLMask(_MaskInObservation):
    """Observations become `{"observation": ..., "action_mask": bool}`."""

    observation_key = "observation"
    mask_key = "action_mask"
    mask_dtype = np.bool_


class TruncateLastFrame(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Reports the end of a stream or a broadcast as `truncated`, never as `terminated`.

    A learner then estimates what would follow from the last observation. So that shows one frame
    more, which is not played.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        if not hasattr(getattr(env.unwrapped, "batch", None), "mobility"):
            raise InputError("TruncateLastFrame needs a stream or a broadcast")
        self._frames = 0

    def reset(
        self, *, seed: int | None = None, options: Arguments | None = None
    ) -> tuple[GymValue, Info]:
        start = super().reset(seed=seed, options=options)
        clock = self.get_wrapper_attr("batch").mobility.clocks[0]
        self._frames = int(clock["frames"])
        clock["frames"] += 1
        return start

    def step(self, action: GymValue) -> tuple[GymValue, SupportsFloat, bool, bool, Info]:
        observation, reward, _, truncated, info = super().step(action)
        return observation, reward, False, truncated or info["frame"] >= self._frames, info
