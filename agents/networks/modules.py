"""Plain torch modules, for training loops and libraries other than Stable-Baselines3."""

from typing import Any

import numpy as np
import torch
from torch import nn

from agents.networks.masks import EXCLUDED
from agents.networks.shared import Architecture, SharedNetwork, architecture_for


class SharedModule(nn.Module):
    """The network that all SSs share: observations in; masked logits and a value out.

    It reads the mask from the observation, and runs at any number of SSs and relays.

    Args:
        observation_space: of `WimaxMulticast-v0` or `WimaxStream-v0`, unwrapped.
        width: the number of channels; even.
        depth: the rounds of pooling over stations and the cell.
    """

    def __init__(
        self,
        observation_space: Any,
        width: int = Architecture.width,
        depth: int = Architecture.depth,
    ) -> None:
        super().__init__()
        self.network = SharedNetwork(architecture_for(observation_space, width=width, depth=depth))

    def forward(self, observations: Any) -> tuple[torch.Tensor, torch.Tensor]:
        """(B, length) to logits (B, actions) and values (B,), as shares of a cell's total value."""
        array = (
            observations.detach().cpu().numpy() if torch.is_tensor(observations) else observations
        )
        return self.network.for_learners(np.asarray(array, np.float32))


class MaskedActor(nn.Module):
    """Lets an actor of Tianshou's play under `TianshouMask`, and only legally.

    Args:
        actor: maps the plain observation to `(logits, state)`; with no softmax at its end.
    """

    def __init__(self, actor: nn.Module) -> None:
        super().__init__()
        self.actor = actor

    def forward(self, obs: Any, state: Any = None, info: Any = None) -> tuple[torch.Tensor, Any]:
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

    def forward(self, obs: Any, *args: Any, **kwargs: Any) -> torch.Tensor:
        return self.critic(obs["obs"], *args, **kwargs)
