"""A trained network as a policy."""

import gymnasium as gym
import numpy as np
import torch

from agents.networks.base import Network, refuse_export
from agents.networks.masks import EXCLUDED, allowed_actions
from agents.networks.multicast.multi_start import best_first_actions
from wimax_env.checks import InputError, check_count
from wimax_env.types import GymValue, Json


class Agent:
    """A trained policy that acts from the observation alone, and only ever legally.

    Args:
        network: what it has learned.
        starts: above 1, it opens each episode by simulating that many rollouts of its own from
            different first actions, and takes the first action of the best.
        about: how it was trained: the "command", its "task", and the checksums of the cells and
            logs that it has "seen".
    """

    def __init__(
        self, network: Network, starts: int = 1, about: dict[str, Json] | None = None
    ) -> None:
        self.network = network
        self.starts = check_count("starts", starts, 1)
        self.about = about or {}
        if shape := getattr(network, "fixed_shape", None):
            self.observation_space = gym.spaces.Box(-1.0, 1.0, shape[:1], np.float32)
            self.action_space: gym.Space[np.int64] = gym.spaces.Discrete(shape[1])

    @property
    def trained_for(self) -> dict[str, Json]:
        """The environment, and those of its arguments that decide the reward."""
        return self.about.get("task", {})

    @property
    def seen(self) -> frozenset[str]:
        """The checksums of the cells and logs that it was trained or validated on."""
        return frozenset(self.about.get("seen", ()))

    def predict(
        self,
        observation: GymValue,
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, None]:
        """Choose actions for one observation or a batch. Returns `(actions, None)`, as in SB3.

        Args:
            observation: the environment's own, or that of a mask wrapper.
            state: unused; the agent keeps no memory.
            episode_start: unused.
            deterministic: False samples the action.
            action_masks: forbids further actions, stop among them.
        """
        given = _check_observation(observation)
        observations = given if given.ndim == 2 else given[None]
        allowed = allowed_actions(action_masks, len(observations))
        logits = self.network.acting_logits(observations, allowed)
        if allowed is not None:
            if allowed.shape != logits.shape:
                raise InputError(f"action_masks must be shaped {logits.shape}, got {allowed.shape}")
            logits = np.where(allowed, logits, np.float32(4 * EXCLUDED))
        if deterministic:
            actions = logits.argmax(axis=1)
        else:
            actions = torch.multinomial(torch.from_numpy(logits).softmax(dim=1), 1)[:, 0].numpy()
        if self.starts > 1:
            rows, first_actions = best_first_actions(
                self._logits, observations, logits, self.starts
            )
            actions[rows] = first_actions
        return actions.reshape(given.shape[:-1]), None

    def logits(self, observations: np.ndarray) -> torch.Tensor:
        """A score for each action of each of a batch of observations."""
        return torch.from_numpy(self._logits(observations))

    def _logits(self, observations: np.ndarray) -> np.ndarray:
        return self.network.acting_logits(observations, None)


def _check_observation(observation: GymValue) -> np.ndarray:
    if isinstance(observation, dict):  # from one of the mask wrappers
        observation = next((v for k, v in observation.items() if k.startswith("obs")), None)
    if isinstance(observation, torch.Tensor):
        refuse_export("an agent")
    try:
        array = np.asarray(observation, dtype=np.float32)
    except (TypeError, ValueError):
        array = np.zeros((), np.float32)
    if array.ndim not in (1, 2) or not np.abs(array).max(initial=0) <= 1:
        raise InputError(
            "an agent takes the environment's own observation, or a batch of them, "
            f"with entries from -1 to 1; got {observation!r:.80}"
        )
    return array
