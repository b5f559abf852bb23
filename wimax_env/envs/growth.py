"""Making room for more SSs in a batch that is in play."""

import numpy as np

from wimax_env.core.state import pad_to
from wimax_env.types import Unchecked


def grow_arrays(batch: object, larger: object) -> None:
    """Give a batch's arrays the shapes of those of a larger, new batch, and keep what they hold."""
    for name, blank in vars(larger).items():
        setattr(batch, name, _grow(getattr(batch, name, blank), blank))


def _grow(old: Unchecked, blank: Unchecked) -> Unchecked:
    """Grow an array, or each array of a named tuple. Anything else stays as it is."""
    if isinstance(old, np.ndarray) and isinstance(blank, np.ndarray):
        grown = pad_to(blank, old.shape).copy()
        grown[tuple(slice(size) for size in old.shape)] = old
        return grown
    if hasattr(old, "_make") and type(old) is type(blank):
        return old._make(_grow(*pair) for pair in zip(old, blank, strict=True))
    return old
