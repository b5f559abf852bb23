"""Random numbers that are the same on every machine and NumPy version.

The generator is SplitMix64. Its state is the `random` field of a CELL record, so each copy in a
batch has its own sequence, and a saved environment carries on where it was.
"""

import math

import numpy as np

from wimax_env.core.jit import helper
from wimax_env.types import Record

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@helper
def _mix(bits: np.uint64) -> np.uint64:
    """Scramble 64 bits, by SplitMix64's finaliser."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def episode_key(seed: np.uint64, episode: np.uint64, split: int) -> np.uint64:
    """Return an episode's first random state. Its top two bits are the split, so none is shared."""
    mixed = _mix(_mix(seed + _GOLDEN) + episode * _GOLDEN)
    return (np.uint64(split) << np.uint64(62)) | (mixed >> np.uint64(2))


@helper
def uniform(cell: Record) -> float:
    """Draw a float from [0, 1)."""
    cell.random += _GOLDEN
    return np.int64(_mix(cell.random) >> np.uint64(11)) * 2.0**-53


@helper
def start_side_sequence(cell: Record) -> np.uint64:
    """Switch to a new sequence, and return the state of the main one, to put back afterwards.

    However much is drawn on the side, the main sequence moves on by just one number.
    """
    cell.random += _GOLDEN
    main_sequence = cell.random
    cell.random = _mix(main_sequence)
    return main_sequence


@helper
def integer(cell: Record, low: int, high: int) -> int:
    """Draw a whole number from `low` to `high`, both included."""
    return low + int(uniform(cell) * (high - low + 1))


@helper
def point_in_ring(cell: Record, inner: float, outer: float) -> tuple[float, float]:
    """Draw a uniform point between two circles around the origin."""
    while True:
        x, y = 2 * uniform(cell) - 1, 2 * uniform(cell) - 1
        if (inner / outer) ** 2 < x * x + y * y < 1:
            return x * outer, y * outer


@helper
def normal_pair(cell: Record) -> tuple[float, float]:
    """Draw two independent standard normals, by Marsaglia's polar method."""
    x, y = point_in_ring(cell, 0.0, 1.0)
    squared = x * x + y * y
    factor = math.sqrt(-2 * math.log(squared) / squared)
    return x * factor, y * factor
