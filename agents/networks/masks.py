"""The legal actions that an observation of the full form shows, and checks of that form."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import InputError
from wimax_env.envs.layout import Layout, find_layout, layout_of

EXCLUDED = -1e8  # the logit of an action that is not on offer


@cache
def full_layout(length: int) -> Layout:
    """Return the layout of an observation of this length that has a slot for each SS."""
    return layout_of(length)


def check_full_form(observations: np.ndarray) -> Layout:
    """Return the observations' layout, or refuse them if it has a tag."""
    if observations.size and observations[0, 0] < 0:
        raise InputError(
            "this network reads the full observation of WimaxMulticast-v0 or WimaxStream-v0, "
            f"not that of the {layout_of(observations).name}; "
            'shared bands are for the agent "reuse"'
        )
    return full_layout(observations.shape[1])


def check_layout(observations: np.ndarray, layout: Layout, environment: str) -> Layout:
    """Return `layout`, or refuse observations of another and name the `environment` to use."""
    if (found := layout_of(observations)) is not layout:
        raise InputError(f"this agent plays {environment}, not the {found.name}")
    return layout


def check_raw(observations: np.ndarray) -> None:
    """Refuse whatever is not a batch of observations of the full form, untouched by wrappers."""
    in_range = np.abs(observations).max(initial=0) <= 1
    starts_with_budget = (observations[:, :1] >= 0).all()  # other forms start with a negative tag
    has_layout = not observations.size or find_layout(observations) is not None
    if in_range and starts_with_budget and has_layout:
        flags = legal_flags(observations, full_layout(observations.shape[1]))
        if ((flags == 0) | (flags == 1)).all():
            return
    raise InputError(
        "the shared network needs raw observations, which are scaled already; "
        "give VecNormalize norm_obs=False, and stack no frames"
    )


def legal_flags(observations: np.ndarray, layout: Layout) -> np.ndarray:
    """Return a view of each slot's `legal` feature."""
    return observations[:, len(layout.header) + layout.column.legal :: len(layout.features)]


def apply_mask(observations: np.ndarray, layout: Layout, allowed: np.ndarray | None) -> np.ndarray:
    """Return the observations, with the SSs that a caller's mask forbids made illegal."""
    if allowed is None:
        return observations
    flags, picks = legal_flags(observations, layout), allowed[:, :-1]
    # The agent refuses a mask of the wrong shape.
    if flags.shape == picks.shape and np.count_nonzero(flags > picks):
        observations = observations.copy()
        legal_flags(observations, layout)[~picks] = 0
    return observations


def allowed_actions(action_masks: ArrayLike | None, copies: int) -> np.ndarray | None:
    """Convert a caller's masks, as an array or a tensor, to one row of bools for each copy."""
    if action_masks is None:
        return None
    masks = action_masks.cpu() if hasattr(action_masks, "cpu") else action_masks
    masks = np.asarray(masks).reshape(copies, -1)
    return masks if masks.dtype == np.bool_ else masks > 0


def sort_legal(observations: np.ndarray, layout: Layout, *names: str) -> tuple[np.ndarray, ...]:
    """Sort the legal SSs by row and by the named features, of which the last counts most.

    Returns their rows and slots, and the `number_runs` of those that are alike.
    """
    views = layout.views(observations)
    rows, slots = np.nonzero(views["legal"][0])
    keys = [*(views[name][0][rows, slots] for name in names), rows]
    order = np.lexsort(keys)
    return rows[order], slots[order], *number_runs(*(key[order] for key in keys))


def number_runs(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the runs of equal entries in sorted columns. Also return where each run starts."""
    is_new = np.diff(np.stack(columns), axis=1, prepend=-1).any(axis=0)
    return is_new.cumsum() - 1, np.flatnonzero(is_new)
