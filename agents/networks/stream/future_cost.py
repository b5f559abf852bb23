"""What serving each viewer now is worth, with all that it does to the frames to come."""

from functools import cache

import numpy as np
import torch
from torch import nn

from agents.networks.frame_cache import FrameCache, Results
from agents.networks.stream.features import INPUTS, input_entries, viewer_features
from wimax_env.envs.stream.observation import STREAM


def build_mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """Build an MLP with two hidden layers, whose output is zero before any learning."""
    last = nn.Linear(width, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(
        nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last
    )


class FutureCost(nn.Module):
    """A viewer's risk: the reward that serving them now costs later, over penalty times value."""

    history = False  # for the pickles of releases that had no such features

    def __init__(self, width: int, history: bool = False) -> None:
        super().__init__()
        self.history = history
        self.layers = build_mlp(_feature_count(history), width, 1)
        self.memo = FrameCache()

    def forward(self, features: np.ndarray) -> torch.Tensor:
        """Predict each viewer's risk: from -0.3 to 1, and about 0 before any learning."""
        raw = self.layers(torch.as_tensor(features, device=next(self.parameters()).device))
        return 1.3 * torch.sigmoid(3 * raw - 1.2) - 0.3

    def worths(self, observations: np.ndarray) -> np.ndarray:
        """Return what each slot's viewer is worth, given the predicted risks."""

        def compute(rows: np.ndarray) -> Results:
            parts = STREAM.decode(observations[rows], *INPUTS)
            with torch.no_grad():
                risks = self(viewer_features(parts, self.history))[..., 0].cpu().numpy()
            return (worths_under_risk(parts, risks),)

        keys = observations.take(input_entries(observations.shape[1]), axis=1)
        return self.memo(self, keys, compute)[0]


def worths_under_risk(parts: dict[str, np.ndarray], risks: np.ndarray) -> np.ndarray:
    """Return each slot's worth: value * (1 + penalty * (was_satisfied - risk))."""
    penalties_saved = parts["interruption_penalty"][:, None] * (parts["was_satisfied"] - risks)
    return parts["value"] * (1 + penalties_saved)


@cache
def _feature_count(history: bool) -> int:
    blank = STREAM.decode(np.zeros((1, STREAM.length(1))), *INPUTS)
    return viewer_features(blank, history).shape[-1]
