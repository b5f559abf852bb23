"""A trained network as a policy."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch

from agents.networks.flat import FlatNetwork
from agents.networks.legality import restricted
from agents.networks.shared import SharedNetwork
from agents.networks.starts import best_first_actions
from wimax_env.checks import InputError, check_count
from wimax_env.envs.layout import layout_of

Network = SharedNetwork | FlatNetwork


class Agent:
    """Acts from the observation alone, and only ever legally.

    With `starts` above 1 it opens each episode by imagining that many rollouts of its own from
    different first actions, and takes the first action of the best.
    """

    def __init__(
        self, network: Network, starts: int = 1, about: dict[str, Any] | None = None
    ) -> None:
        self.network = network
        self.starts = check_count("starts", starts, 1)
        self.about = about or {}
        if isinstance(network, FlatNetwork):  # only these are tied to one size
            shape = network.architecture
            self.observation_space = gym.spaces.Box(-1.0, 1.0, (shape.inputs,), np.float32)
            self.action_space: gym.Space[Any] = gym.spaces.Discrete(shape.actions)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, None]:
        """SB3's interface: one observation or a batch in, `(actions, None)` out."""
        given = self._checked(observation)
        observations = restricted(np.atleast_2d(given), action_masks)
        logits = self.logits(observations)
        if deterministic:
            actions = logits.argmax(dim=1).numpy()
        else:
            actions = torch.multinomial(logits.softmax(dim=1), 1).squeeze(1).numpy()
        if self.starts > 1:
            rows, firsts = best_first_actions(self.logits, observations, self.starts)
            actions[rows] = firsts
        return actions.reshape(given.shape[:-1]), None

    @torch.no_grad()
    def logits(self, observations: np.ndarray) -> torch.Tensor:
        return self.network(observations).logits.cpu()

    def _checked(self, observation: Any) -> np.ndarray:
        if isinstance(observation, dict):  # from one of the mask wrappers
            observation = next((v for k, v in observation.items() if k.startswith("obs")), None)
        try:
            array = np.asarray(observation, dtype=np.float32)
        except (TypeError, ValueError):
            array = np.zeros((), np.float32)
        if array.ndim not in (1, 2) or not (np.abs(array) <= 1).all():
            raise InputError(
                "an agent takes the environment's own observation, or a batch of them, "
                f"with entries from -1 to 1; got {observation!r:.80}"
            )
        layout_of(array.shape[-1])
        if (
            isinstance(self.network, FlatNetwork)
            and array.shape[-1:] != self.observation_space.shape
        ):
            raise InputError(
                f"this plain MLP allows only observations of shape {self.observation_space.shape} "
                f"(max_subscribers={self.network.architecture.actions - 1}), got {array.shape}"
            )
        return array
