"""Observations as tokens: a row of features for each action and each viewer, in pure torch."""

import math
import warnings
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch.nn import functional

from wimax_env.checks import InputError
from wimax_env.envs.broadcast.observation import MARGINS
from wimax_env.envs.layout import FLAG, MADE, Layout, layout_of

_Array = TypeVar("_Array", np.ndarray, torch.Tensor)


class Tokens(NamedTuple):
    """A batch of B observations, each with A actions and N slots. Features lie from -1 to 1.

    Args:
        context: (B, width) the cell as a whole.
        actions: (B, A - 1, width) a row for each action but stop, in the action space's order.
        mask: (B, A) the legal actions, stop last.
        action_group: (B, A - 1) the index of each action's station; in a broadcast, of its group.
        viewers: (B, N, width) a row for each slot; outside broadcasts, the rows of `actions`.
        viewer_mask: (B, N) the slots that hold a viewer.
        viewer_group: (B, N) the index of each viewer's station or group.
        names: for "context", "actions" and "viewers", the name of each column.
    """

    context: torch.Tensor
    actions: torch.Tensor
    mask: torch.Tensor
    action_group: torch.Tensor
    viewers: torch.Tensor
    viewer_mask: torch.Tensor
    viewer_group: torch.Tensor
    names: dict[str, tuple[str, ...]]


def tokens(observations: torch.Tensor | np.ndarray) -> Tokens:
    """Turn observations into tokens for a network, on their device. Widths depend only on the kind.

    The rows of viewers are views of the observations, so change neither in place. In a broadcast
    an action's row says nothing of who watches, so pool the viewers by their group.

    Args:
        observations: a batch of the full form, of a built-in kind or of one with its own `Layout`.
    """
    if isinstance(observations, tuple | dict):
        raise InputError("tokens() takes the observations alone, without the info or a mask")
    if torch.jit.is_tracing():  # it warns that the form becomes a constant, as it is meant to
        with warnings.catch_warnings(action="ignore", category=torch.jit.TracerWarning):
            return _split(torch.as_tensor(observations))
    return _split(torch.as_tensor(observations))


def _split(stored: torch.Tensor) -> Tokens:
    form = _find_form(stored)
    features = form.layout.features

    def take(entries: np.ndarray) -> torch.Tensor:
        return stored.index_select(1, torch.as_tensor(entries.ravel(), device=stored.device))

    viewers = stored[:, form.start :].unflatten(1, (form.slots, len(features)))
    group = viewers.new_zeros(viewers.shape[:2], dtype=torch.int64)
    for name, size in form.group_by.items():
        column = viewers[..., list(features).index(name)].contiguous()
        decoded = float(features[name]) * column / (1 - column)
        group = group * size + decoded.round().long()
    actions, action_group = viewers, group
    if form.actions is not None:
        actions = take(form.actions).unflatten(1, form.actions.shape)
        in_order = torch.arange(len(form.actions), device=stored.device)
        action_group = (in_order // form.group_size).expand(stored.shape[0], -1)
    legal = _flags(actions, form.names["actions"], "legal", "present")
    mask = functional.pad(legal, (0, 1), value=True)
    present = _flags(viewers, form.names["viewers"], "present")
    context = take(form.context)
    return Tokens(context, actions, mask, action_group, viewers, present, group, dict(form.names))


def _flags(rows: torch.Tensor, names: tuple[str, ...], *wanted: str) -> torch.Tensor:
    """Return the first wanted column that exists. Without any, mark the rows that hold data."""
    found = [names.index(name) for name in wanted if name in names]
    return rows[..., found[0]].bool() if found else rows.bool().any(dim=-1)


class _Form:
    """Where the parts of the tokens lie, in observations of one layout and size."""

    def __init__(self, layout: Layout, length: int, /, **sizes: int) -> None:
        self.layout, self.slots = layout, layout.slots(length, **sizes)
        self.start = layout.length(0, **sizes)  # of the slots
        counts = {"tag": -layout.tag, **sizes} if layout.tag else sizes
        self.marks = {  # those counts as they are stored, by their place
            getattr(layout.entry, name): count / (abs(count) + layout.header[name])
            for name, count in counts.items()
        }
        context = {name: at for at, name in enumerate(layout.header) if name not in counts}
        self.context = np.array(list(context.values()), np.int64)
        names = tuple(layout.features)
        self.flags = np.flatnonzero(layout.scales(self.slots, **sizes) == np.float32(FLAG))
        self.names = {"context": tuple(context), "actions": names, "viewers": names}
        # The features that number a viewer's group, each with how many values it has.
        self.group_by = {"station": 1} if "station" in names else {}
        self.actions: np.ndarray | None = None  # (actions, width), unless they are the slots
        self.group_size = 1  # how many of those actions a group has
        for table in layout.tables:
            if "legal" in table.features:
                self._place_actions(table.axes, sizes)

    def _place_actions(self, axes: tuple[str, ...], sizes: dict[str, int]) -> None:
        """Make an action of each point of a table, with the features of its place on each axis."""
        start, shape, columns = len(self.layout.header), [sizes[axis] for axis in axes], {}
        for table in self.layout.tables:
            count = math.prod(sizes[axis] for axis in table.axes) * len(table.features)
            if table.axes == axes or (len(table.axes) == 1 and table.axes[0] in axes):
                grid = [sizes[axis] if axis in table.axes else 1 for axis in axes]
                firsts = np.arange(start, start + count, len(table.features)).reshape(grid)
                for at, name in enumerate(table.features):
                    columns[name] = np.broadcast_to(firsts + at, shape).ravel()
            start += count
        self.actions = np.stack(list(columns.values()), axis=1)
        self.names["actions"] = tuple(columns)
        # A group is a point of all axes but the last, as a programme at a station is.
        self.group_size = shape[-1]
        # A viewer's place on the axis "stations" is its feature "station".
        named = {axis.removesuffix("s"): sizes[axis] for axis in axes[:-1]}
        self.group_by = named if set(named) <= set(self.layout.features) else {}

    def fits(self, stored: _Array) -> _Array:
        """Mark those observations of this length that have this form."""
        fits = (stored[:, 0] < 0) == bool(self.layout.tag)
        for at, mark in self.marks.items():
            fits = fits & (abs(stored[:, at] - mark) < 1e-5)
        return fits


_form_of = lru_cache(maxsize=32)(_Form)


def _find_form(stored: torch.Tensor) -> _Form:
    """Read the form from the header or, where torch shows no numbers, recall it by the length."""
    if stored.ndim != 2:
        raise InputError(
            f"tokens() takes a batch, shaped (batch, length), not {tuple(stored.shape)}; "
            "for one observation, pass observation[None]"
        )
    if stored.dtype not in (torch.float32, torch.float64):
        raise InputError(f"tokens() takes float32, not {stored.dtype}; cast only after it")
    length, is_hidden = int(stored.shape[1]), torch.compiler.is_compiling() or stored.is_meta
    first = None if is_hidden or not len(stored) else stored[:1].numpy(force=True)
    if first is not None and (length not in MADE or not _last_form(length).fits(first).all()):
        layout = layout_of(first)
        MADE[length] = layout, layout.sizes(first[0])
    if length not in MADE:
        raise InputError(
            f"tokens() cannot see the form of these observations of length {length}; first make "
            "their environment, or call it on real ones"
        )
    form = _last_form(length)
    if form.layout is MARGINS or "reach_share" in form.layout.header:  # as every shortlist has
        raise InputError("tokens() reads the full form, not a shortlist or margins")
    if first is None:  # a graph must not read another form of the same length
        torch._assert_async(form.fits(stored).all(), f"expected the {form.layout.name}'s form")
    elif not np.abs(first).max() <= 1 or (first[0, form.flags] % 1).any():
        raise InputError(
            "tokens() needs raw observations, which are scaled already; not normalised"
        )
    return form


def _last_form(length: int) -> _Form:
    layout, sizes = MADE[length]
    return _form_of(layout, length, **sizes)
