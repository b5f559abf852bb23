"""The acting half of SB3's default MLP policy, kept apart from SB3 so that it loads anywhere."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from torch import nn

from agents.networks.masks import EXCLUDED, apply_mask, check_full_form, legal_flags
from agents.networks.shortlist import shortlist_of
from wimax_env.checks import InputError
from wimax_env.envs.layout import find_layout, named_layout
from wimax_env.envs.reuse.observation import REUSE, SHORTLISTS

if TYPE_CHECKING:
    from stable_baselines3.common.policies import ActorCriticPolicy
    from stable_baselines3.dqn.policies import DQNPolicy

_WIDTH = 64


@dataclass(frozen=True)
class MlpArchitecture:
    inputs: int
    actions: int
    relu: bool  # DQN's activation; PPO and A2C use tanh
    shortlist: str | None = None  # the name of its layout, if it was trained on one
    shares_bands: bool = False  # it was trained on WimaxReuse-v0


class MlpNetwork(nn.Module):
    """A plain MLP that trains without masks, but acts only among legal actions."""

    def __init__(self, architecture: MlpArchitecture) -> None:
        super().__init__()
        self.architecture = architecture
        if architecture.shortlist is not None:
            named_layout(architecture.shortlist)  # refuses an unknown name
        activation = nn.ReLU if architecture.relu else nn.Tanh
        self.layers = nn.Sequential(
            nn.Linear(architecture.inputs, _WIDTH),
            activation(),
            nn.Linear(_WIDTH, _WIDTH),
            activation(),
            nn.Linear(_WIDTH, architecture.actions),
        )

    @classmethod
    def from_sb3(cls, policy: "ActorCriticPolicy | DQNPolicy") -> "MlpNetwork":
        """Copy the layers that choose an action out of one of SB3's MLP policies."""
        from stable_baselines3.dqn.policies import DQNPolicy

        if isinstance(policy, DQNPolicy):
            layers = nn.Sequential(*policy.q_net.q_net)
        else:
            layers = nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
        assert isinstance(policy.observation_space, Box)
        assert isinstance(policy.action_space, Discrete)
        layout = find_layout(policy.observation_space.low)
        shortlist = layout.name if layout and layout.tag and layout is not REUSE else None
        shares_bands = layout is REUSE or layout in SHORTLISTS.values()
        inputs, actions = policy.observation_space.shape[0], int(policy.action_space.n)
        relu = isinstance(policy, DQNPolicy)
        network = cls(MlpArchitecture(inputs, actions, relu, shortlist, shares_bands))
        network.layers.load_state_dict(layers.state_dict())
        return network

    @property
    def fixed_shape(self) -> tuple[int, int] | None:
        """The lengths of its observations and its mask, if it is tied to one size."""
        shape = self.architecture
        return None if shape.shortlist else (shape.inputs, shape.actions)

    def acting_logits(self, observations: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        shape = self.architecture
        layout = named_layout(shape.shortlist) if shape.shortlist else None
        if layout and find_layout(observations) is layout and observations.shape[1] == shape.inputs:
            return self._scores(observations)
        if not shape.shares_bands:
            check_full_form(observations)
        elif find_layout(observations) is not REUSE:
            raise InputError("this agent plays WimaxReuse-v0 (--env reuse), and cells with bands")
        if not layout:
            if observations.shape[1] != shape.inputs:
                raise InputError(
                    f"this plain MLP allows only observations of shape ({shape.inputs},) "
                    f"(max_subscribers={shape.actions - 1}), got {observations.shape}"
                )
            illegal = np.pad(legal_flags(observations) == 0, ((0, 0), (0, 1)))
            return np.where(illegal, np.float32(EXCLUDED), self._scores(observations))
        # Score the shortlist that the full observation implies, and map its offers back to slots.
        stop = legal_flags(observations).shape[1]
        length = layout.slots(shape.inputs)
        listed, slots = shortlist_of(apply_mask(observations, allowed), layout, length)
        slots = np.pad(slots, ((0, 0), (0, shape.actions - length)), constant_values=stop)
        logits = np.full((len(slots), stop + 1), EXCLUDED, np.float32)
        np.maximum.at(logits, (np.arange(len(slots))[:, None], slots), self._scores(listed))
        return logits

    @torch.no_grad()
    def _scores(self, observations: np.ndarray) -> np.ndarray:
        device = next(self.parameters()).device
        return self.layers(torch.tensor(observations, device=device)).cpu().numpy()
