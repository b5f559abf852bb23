"""What serving a viewer now is worth, once the chance of cutting them off next frame is priced."""

import numpy as np
import torch
from torch import nn

from wimax_env.envs.layout import decode_observation

_FEATURES, _WIDTH = 10, 32


def viewer_features(parts: dict[str, np.ndarray]) -> np.ndarray:
    """Compute each viewer's features, (B, slots, features), from decoded stream observations."""
    cq, bs_cq = parts["cq"].clip(min=0.05), parts["bs_cq"].clip(min=0.05)
    load = parts["rate_kbps"].clip(min=1e-3) / parts["bandwidth_khz"][:, None].clip(min=1e-3)
    shannon_db = 10 * np.log10(np.exp2(cq.clip(max=20)) - 1)
    columns = [
        np.log(cq),
        np.log(bs_cq),
        np.log(load).clip(-8, 3) / 2,
        np.log(load / cq).clip(-8, 3) / 2,
        parts["station"] == 0,
        np.tanh(parts["snr_margin_db"] / 6),
        (shannon_db + parts["snr_margin_db"]).clip(-20, 40) / 10,
        np.log(parts["mean_cq"].clip(min=0.05) / cq),
        parts["was_satisfied"],
        parts["served_share"],
    ]
    return np.stack(columns, axis=-1, dtype=np.float32)


class CutOffRisk(nn.Module):
    """Predicts the logit of the chance that a viewer served now is cut off in the next frame."""

    def __init__(self, caution: float) -> None:
        super().__init__()
        self.caution = caution
        self.layers = nn.Sequential(
            nn.Linear(_FEATURES, _WIDTH),
            nn.ReLU(),
            nn.Linear(_WIDTH, _WIDTH),
            nn.ReLU(),
            nn.Linear(_WIDTH, 1),
        )

    def forward(self, features: np.ndarray) -> torch.Tensor:
        device = next(self.parameters()).device
        return self.layers(torch.as_tensor(features, device=device)).squeeze(-1)

    @torch.no_grad()
    def worths(self, observations: np.ndarray) -> np.ndarray:
        """Return each slot's worth: value * (1 + penalty * (was_satisfied - caution * risk))."""
        parts = decode_observation(observations)
        penalties_saved = parts["was_satisfied"].astype(np.float64)
        if self.caution:
            penalties_saved -= self.caution * self(viewer_features(parts)).sigmoid().cpu().numpy()
        return parts["value"] * (1 + parts["interruption_penalty"][:, None] * penalties_saved)
