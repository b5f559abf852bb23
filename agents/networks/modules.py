"""Plain torch modules, for training loops and libraries other than Stable-Baselines3."""

from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from agents.networks.base import refuse_export
from agents.networks.masks import EXCLUDED
from agents.networks.shared import Architecture, SharedNetwork, architecture_for
from wimax_env.types import GymValue, Info

# What Tianshou hands to a network beside the observation, such as a recurrent state.
TianshouValue: TypeAlias = Any


class SharedModule(nn.Module):
    """The network that all SSs share: observations in; masked logits and a value out.

    It reads the mask from the observation, and runs at any number of SSs and relays. It cannot
    be traced or exported, as it computes its features outside torch.

    Args:
        observation_space: of `WimaxMulticast-v0` or `WimaxStream-v0`, unwrapped.
        width: the number of channels; even.
        depth: the rounds of pooling over stations and the cell.
    """

    def __init__(
        self,
        observation_space: gym.Space[np.ndarray],
        width: int = Architecture.width,
        depth: int = Architecture.depth,
    ) -> None:
        super().__init__()
        self.network = SharedNetwork(architecture_for(observation_space, width=width, depth=depth))

    def forward(self, observations: torch.Tensor | np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        """Return logits (B, actions), and values (B,) as shares of a cell's total value."""
        refuse_export("SharedModule")
        if isinstance(observations, torch.Tensor):
            observations = observations.detach().cpu().numpy()
        return self.network.score_all_legal(np.asarray(observations, np.float32))


class MaskedActor(nn.Module):
    """Lets an actor of Tianshou's play under `TianshouMask`, and only legally.

    Args:
        actor: maps the plain observation to `(logits, state)`; with no softmax at its end.
    """

    def __init__(self, actor: nn.Module) -> None:
        super().__init__()
        self.actor = actor

    def forward(
        self, obs: GymValue, state: TianshouValue = None, info: Info | None = None
    ) -> tuple[torch.Tensor, TianshouValue]:
        """Return the actor's logits, with illegal actions ruled out, and its state."""
        logits, state = self.actor(obs["obs"], state=state, info=info)
        legal = torch.as_tensor(obs["mask"], device=logits.device).bool()
        return logits.masked_fill(~legal, EXCLUDED), state


class MaskedCritic(nn.Module):
    """Lets a critic of Tianshou's work under `TianshouMask`.

    Args:
        critic: maps the plain observation to a value.
    """

    def __init__(self, critic: nn.Module) -> None:
        super().__init__()
        self.critic = critic

    def forward(self, obs: GymValue, *args: TianshouValue, **kwargs: TianshouValue) -> torch.Tensor:
        """Return the critic's value of the observation without its mask."""
        return self.critic(obs["obs"], *args, **kwargs)
