"""The action mask that an observation of the full form carries."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import InputError
from wimax_env.envs.layout import Layout, find_layout, layout_of
from wimax_env.envs.reuse.observation import REUSE

EXCLUDED = -1e8  # the logit of an action that is not on offer


@cache
def full_layout(length: int) -> Layout:
    """Return the layout of an observation of this length that has a slot for each SS."""
    return layout_of(length)


def check_full_form(observations: np.ndarray) -> Layout:
    """Return the observations' layout, or refuse them if they have no slot for each SS."""
    if observations.size and observations[0, 0] < 0:
        layout = layout_of(observations)
        advice = '; shared bands are for the agent "reuse"' if layout is REUSE else ""
        raise InputError(
            "this network reads the full observation of WimaxMulticast-v0 or WimaxStream-v0, "
            f"not that of the {layout.name}{advice}"
        )
    return full_layout(observations.shape[1])


def check_raw(observations: np.ndarray) -> None:
    """Refuse whatever is not a batch of observations of the full form, untouched by wrappers."""
    in_range = np.abs(observations).max(initial=0) <= 1
    starts_with_budget = (observations[:, :1] >= 0).all()  # other forms start with a negative tag
    has_layout = not observations.size or find_layout(observations) is not None
    if in_range and starts_with_budget and has_layout:
        flags = legal_flags(observations)
        if ((flags == 0) | (flags == 1)).all():
            return
    raise InputError(
        "the shared network needs raw observations, which are scaled already; "
        "give VecNormalize norm_obs=False, and stack no frames"
    )


def legal_flags(observations: np.ndarray) -> np.ndarray:
    """Return a view of each slot's `legal` feature."""
    is_tagged = observations.size > 0 and observations[0, 0] < 0
    layout = REUSE if is_tagged else full_layout(observations.shape[1])
    return observations[:, len(layout.header) + layout.column.legal :: len(layout.features)]


def apply_mask(observations: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
    """Return the observations, with the SSs that a caller's mask forbids made illegal."""
    if allowed is None or not np.count_nonzero(legal_flags(observations) > allowed[:, :-1]):
        return observations
    observations = observations.copy()
    legal_flags(observations)[~allowed[:, :-1]] = 0
    return observations


def allowed_actions(action_masks: ArrayLike | None, copies: int) -> np.ndarray | None:
    """Convert a caller's masks, as an array or a tensor, to one row of bools for each copy."""
    if action_masks is None:
        return None
    masks = action_masks.cpu() if hasattr(action_masks, "cpu") else action_masks
    masks = np.asarray(masks).reshape(copies, -1)
    return masks if masks.dtype == np.bool_ else masks > 0
