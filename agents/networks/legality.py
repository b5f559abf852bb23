"""The action mask that an observation carries."""

from typing import Any

import numpy as np

from wimax_env.envs.layout import layout_of


def legal_flags(observations: np.ndarray) -> np.ndarray:
    """A view of each slot's `legal` feature."""
    layout = layout_of(observations.shape[1])
    first = len(layout.header) + list(layout.features).index("legal")
    return observations[:, first :: len(layout.features)]


def restricted(observations: np.ndarray, action_masks: Any) -> np.ndarray:
    """The observations, with the SSs that a caller's mask forbids made illegal."""
    if action_masks is None:
        return observations
    allowed = np.asarray(action_masks).reshape(len(observations), -1)[:, :-1] > 0
    if (legal_flags(observations) <= allowed).all():
        return observations
    observations = observations.copy()
    legal_flags(observations)[~allowed] = 0
    return observations
