"""The parts of a flat observation, by name: a header, any tables, then features for each slot.

A quantity x is stored as `x / (|x| + scale)`, which lies in [-1, 1] for any cell and means the
same under any size and radio. Flags are stored as 0 or 1. An empty slot is all zeros.

A layout is known by its tag: a negative first entry, which is also the lower bound of that entry
in the observation space. The two oldest layouts start with the budget and have no tag; such an
observation belongs to the one whose header and slots add up to its length.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from wimax_env.checks import InputError, check_choice
from wimax_env.core.jit import helper, named_indices

FLAG = 1e-30  # so small a scale that 1 maps to 1
SHARE = 0.0  # in place of a scale: stored as it is
KHZ, KBPS, CQ = 1024.0, 512.0, 4.0
TAG_SCALE = 64.0

LAYOUTS: list["Layout"] = []
MADE: dict[int, tuple["Layout", dict[str, int]]] = {}  # by length: the last space made, and sizes


class Count(float):
    """The scale of a whole number, which is decoded as one."""


class Table(NamedTuple):
    """Features for each point of a grid, whose sizes are entries of the header."""

    axes: tuple[str, ...]
    features: dict[str, float]


class Layout:
    """The names, order and scales of the numbers in one form of observation.

    `header` and `features` map names to scales, in stored order. `entry.NAME` and `column.NAME`
    are their indices, which compiled code takes as constants.
    """

    name: str
    tag: int | None

    def __init__(
        self,
        name: str,
        header: dict[str, float],
        features: dict[str, float],
        *,
        tables: tuple[Table, ...] = (),
        tag: int | None = None,
    ) -> None:
        if tag is not None and any(other.tag == tag and other.name != name for other in LAYOUTS):
            raise InputError(f"the layout tag {tag} is taken; choose another for {name!r}")
        self.name, self.tag = name, tag
        self.tables, self.features = tables, features
        self.header = header if tag is None else {"tag": Count(TAG_SCALE), **header}
        self.entry, self.column = named_indices(self.header), named_indices(features)
        LAYOUTS.append(self)

    def __reduce__(self) -> tuple[Callable[[str], "Layout"], tuple[str]]:
        return named_layout, (self.name,)

    def scales(self, slots: int, **sizes: int) -> np.ndarray:
        """Return the scale of each number in an observation."""
        blocks = [np.array(list(self.header.values()), np.float32)]
        for shape, features in self._blocks(slots, sizes):
            blocks.append(np.tile(np.array(list(features.values()), np.float32), math.prod(shape)))
        return np.concatenate(blocks)

    def length(self, slots: int, **sizes: int) -> int:
        blocks = self._blocks(slots, sizes)
        return len(self.header) + sum(math.prod(shape) * len(each) for shape, each in blocks)

    def space(self, slots: int, **sizes: int) -> Box:
        """Return the observation space. Its first lower bound carries the tag."""
        shape = (self.length(slots, **sizes),)
        MADE[shape[0]] = self, sizes
        low: float | np.ndarray = -1.0
        if self.tag is not None:
            low = np.full(shape, -1, np.float32)
            low[0] = np.nextafter(np.float32(-self.tag / (self.tag + TAG_SCALE)), np.float32(-1))
        return Box(low, 1.0, shape, np.float32)

    def slots(self, length: int, **sizes: int) -> int:
        """Return how many slots an observation of this length holds."""
        return (length - self.length(0, **sizes)) // len(self.features)

    def fits(self, length: int, **sizes: int) -> bool:
        slots = self.slots(length, **sizes)
        return slots >= 0 and self.length(slots, **sizes) == length

    def sizes(self, observation: np.ndarray) -> dict[str, int]:
        """Return the length of each axis of the tables, from the header of one observation."""
        axes = {axis for table in self.tables for axis in table.axes}
        return {
            axis: int(decode_part(observation[getattr(self.entry, axis)], self.header[axis]))
            for axis in axes
        }

    def views(self, observations: np.ndarray) -> dict[str, tuple[np.ndarray, float]]:
        """Return each part of some observations as it is stored, with its scale."""
        batch, length = observations.shape[:-1], observations.shape[-1]
        sizes = self.sizes(observations.reshape(-1, length)[0]) if self.tables else {}
        parts = {
            name: (observations[..., index], scale)
            for index, (name, scale) in enumerate(self.header.items())
        }
        start = len(self.header)
        for shape, features in self._blocks(self.slots(length, **sizes), sizes):
            stop = start + math.prod(shape) * len(features)
            block = observations[..., start:stop].reshape(*batch, *shape, len(features))
            parts |= {name: (block[..., at], features[name]) for at, name in enumerate(features)}
            start = stop
        return parts

    def decode(self, observations: np.ndarray, *names: str) -> dict[str, np.ndarray]:
        """Return the named parts of some observations, or all parts, in their own units."""
        views = self.views(observations)
        return {name: decode_part(*views[name]) for name in names or views if name != "tag"}

    def _blocks(
        self, slots: int, sizes: Mapping[str, int]
    ) -> Iterator[tuple[tuple[int, ...], dict[str, float]]]:
        """Yield the shape and the features of each table, and last those of the slots."""
        for table in self.tables:
            yield tuple(sizes[axis] for axis in table.axes), table.features
        yield (slots,), self.features


def named_layout(name: str) -> Layout:
    known = {layout.name: layout for layout in LAYOUTS}
    return known[check_choice("layout", name, known)]


def find_layout(observation: np.ndarray) -> Layout | None:
    """Return the layout of an observation, a batch of them or a space's lower bounds, if any."""
    if not observation.size or not observation.ndim:
        return None
    first = observation[(0,) * (observation.ndim - 1)]
    tag = -int(decode_part(first[0], Count(TAG_SCALE))) if -1 < first[0] < 0 else None
    for layout in LAYOUTS:
        fits_header = layout.tag == tag and len(first) >= len(layout.header)
        if fits_header and layout.fits(len(first), **layout.sizes(first)):
            return layout
    return None


def layout_of(observation: np.ndarray | int) -> Layout:
    """Return the layout of an observation, or raise. A length finds only untagged layouts."""
    array = np.zeros(observation) if isinstance(observation, int) else observation
    layout = find_layout(array)
    if layout is None:
        raise InputError(
            f"an array of shape {array.shape} is no wimax_env observation; was it stacked, "
            "normalised or cut by a wrapper?"
        )
    return layout


def decode_observation(observation: np.ndarray) -> dict[str, np.ndarray]:
    """Name the parts of an observation, in their own units.

    Args:
        observation: one observation of any of the environments, or a batch of them.

    Returns:
        An array for each part. Header entries have the shape of the batch, and the features of
        SSs, or of the entries of a shortlist, one more axis.
    """
    stored = np.asarray(observation, dtype=np.float64)
    return layout_of(stored).decode(stored)


def decode_part(stored: ArrayLike, scale: float) -> np.ndarray:
    stored = np.asarray(stored, np.float64)
    if scale == FLAG:
        return stored > 0
    if scale == SHARE:
        return stored
    plain = stored * scale / np.maximum(1 - np.abs(stored), 2.0**-25)
    return np.rint(plain).astype(np.int64) if isinstance(scale, Count) else plain


@helper
def squash(quantity: float, scale: float) -> float:
    """Map a quantity into [-1, 1], as observations store it."""
    return quantity / (abs(quantity) + scale)


@helper
def unsquash(stored: float, scale: float) -> float:
    """Return the quantity that a stored number stands for."""
    return float(stored) * scale / max(1.0 - abs(float(stored)), 2.0**-25)


@helper
def squash_all(observation: np.ndarray, scales: np.ndarray) -> None:
    """Map each quantity of an observation into [-1, 1], in place."""
    for index in range(len(observation)):
        observation[index] /= abs(observation[index]) + scales[index]
