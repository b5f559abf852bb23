"""Wrappers that put the action mask where other RL libraries look for it."""

from typing import ClassVar

import gymnasium as gym
import numpy as np

__all__ = ["RLlibMask", "TianshouMask", "TorchRLMask"]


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
