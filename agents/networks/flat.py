"""The acting half of SB3's default MLP policy, kept apart from SB3 so that it loads anywhere."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from agents.networks.legality import legal_flags
from agents.networks.shared import EXCLUDED, Scores

_WIDTH = 64


@dataclass(frozen=True)
class FlatArchitecture:
    inputs: int
    actions: int
    relu: bool  # DQN's activation; PPO and A2C use tanh


class FlatNetwork(nn.Module):
    """It trains without masks, but acts only among legal actions."""

    def __init__(self, architecture: FlatArchitecture) -> None:
        super().__init__()
        self.architecture = architecture
        activation = nn.ReLU if architecture.relu else nn.Tanh
        self.layers = nn.Sequential(
            nn.Linear(architecture.inputs, _WIDTH),
            activation(),
            nn.Linear(_WIDTH, _WIDTH),
            activation(),
            nn.Linear(_WIDTH, architecture.actions),
        )

    @classmethod
    def of_sb3(cls, policy: Any) -> "FlatNetwork":
        is_dqn = hasattr(policy, "q_net")
        layers = (
            policy.q_net.q_net if is_dqn else [*policy.mlp_extractor.policy_net, policy.action_net]
        )
        network = cls(FlatArchitecture(layers[0].in_features, int(layers[-1].out_features), is_dqn))
        network.layers.load_state_dict(nn.Sequential(*layers).state_dict())
        return network

    def forward(self, observations: np.ndarray) -> Scores:
        device = next(self.parameters()).device
        logits = self.layers(torch.tensor(observations, device=device))
        illegal = np.pad(legal_flags(observations) == 0, ((0, 0), (0, 1)))
        logits = logits.masked_fill(torch.as_tensor(illegal, device=device), EXCLUDED)
        return Scores(logits, torch.zeros(len(logits)))
