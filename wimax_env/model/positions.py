"""Where the stations and the viewers of a cell stand. Only pictures use it."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import InputError, check_amount
from wimax_env.types import Arguments


@dataclass(frozen=True, eq=False)
class Positions:
    """The map of a cell. Each array has a row of (x, y) for each thing, in metres.

    Args:
        stations_m: the BS, and then each relay.
        subscribers_m: the SSs in coverage, in the cell's order.
        uncovered_m: the viewers out of coverage.
        crowds_m: the middle of each crowd.
        crowd_radius_m: of every crowd.
        radius_m: of the cell around the BS; 0 if it has no edge.
    """

    stations_m: np.ndarray
    subscribers_m: np.ndarray
    uncovered_m: np.ndarray = ()  # type: ignore[assignment]
    crowds_m: np.ndarray = ()  # type: ignore[assignment]
    crowd_radius_m: float = 0.0
    radius_m: float = 0.0

    def __post_init__(self) -> None:
        for name in ("stations_m", "subscribers_m", "uncovered_m", "crowds_m"):
            object.__setattr__(self, name, as_points(name, getattr(self, name)))
        for name in ("crowd_radius_m", "radius_m"):
            object.__setattr__(self, name, check_amount(name, getattr(self, name)))

    def to_dict(self) -> Arguments:
        """Return the arguments that build this, as JSON can hold them."""
        return {each.name: np.asarray(getattr(self, each.name)).tolist() for each in fields(self)}


def as_points(what: str, given: ArrayLike) -> np.ndarray:
    """Return rows of (x, y) as a read-only array. A third column, the height, is left out."""
    try:
        points = np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        points = np.zeros(())
    if points.shape == (0,):
        points = points.reshape(0, 2)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise InputError(f"{what} must be rows of (x, y) in metres, got {given!r:.80}")
    points.flags.writeable = False
    return points[:, :2]
