"""The action mask that an observation of the full form carries."""

from functools import cache
from typing import Any

import numpy as np

from wimax_env.checks import InputError
from wimax_env.envs.layout import Layout, find_layout, layout_of

EXCLUDED = -1e8  # the logit of an action that is not on offer


@cache
def full_layout(length: int) -> Layout:
    """That of an observation with a slot for each SS."""
    return layout_of(length)


def check_full_form(observations: np.ndarray) -> Layout:
    if observations.size and observations[0, 0] < 0:
        raise InputError(
            "this network reads the full observation of WimaxMulticast-v0 or WimaxStream-v0, "
            f"not that of the {layout_of(observations).name}"
        )
    return full_layout(observations.shape[1])


def check_raw(observations: np.ndarray) -> None:
    """Like `check_full_form`, and refuses observations that a wrapper has normalised."""
    in_range = np.abs(observations).max(initial=0) <= 1 and -1 not in observations[:, :1]
    if in_range and (not observations.size or find_layout(observations) is not None):
        check_full_form(observations)
        flags = legal_flags(observations)
        if ((flags == 0) | (flags == 1)).all():
            return
    raise InputError(
        "the shared network needs raw observations, which are scaled already; "
        "give VecNormalize norm_obs=False, and stack no frames"
    )


def legal_flags(observations: np.ndarray) -> np.ndarray:
    """A view of each slot's `legal` feature."""
    layout = full_layout(observations.shape[1])
    return observations[:, len(layout.header) + layout.column.legal :: len(layout.features)]


def restricted(observations: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
    """The observations, with the SSs that a caller's mask forbids made illegal."""
    if allowed is None or not np.count_nonzero(legal_flags(observations) > allowed[:, :-1]):
        return observations
    observations = observations.copy()
    legal_flags(observations)[~allowed[:, :-1]] = 0
    return observations


def allowed_actions(action_masks: Any, copies: int) -> np.ndarray | None:
    if action_masks is None:
        return None
    masks = action_masks.cpu() if hasattr(action_masks, "cpu") else action_masks
    masks = np.asarray(masks).reshape(copies, -1)
    return masks if masks.dtype == np.bool_ else masks > 0
