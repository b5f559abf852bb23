"""Reading from a batch what a cell holds beside its SSs: their labels, coverage and positions."""

import numpy as np

from wimax_env.core.propagation import World
from wimax_env.model.positions import Positions
from wimax_env.types import Arguments


def label_viewers(covered: np.ndarray, uncovered: np.ndarray) -> Arguments:
    """Return a cell's `ids` and `out_of_coverage`, from the viewers' numbers."""
    has_gaps = covered.size > 0 and covered[-1] >= covered.size  # otherwise the default ids match
    return {
        "ids": [f"SS{number}" for number in covered.tolist()] if has_gaps else None,
        "out_of_coverage": [f"SS{number}" for number in uncovered.tolist()],
    }


def describe_city(
    world: World, row: int, relays: int, covered: np.ndarray, uncovered: np.ndarray
) -> Arguments:
    """Return the labels and `positions` of a cell that `urban` drew, from its viewers' slots."""
    city = world.city
    assert city is not None
    settings, numbers = city.settings[row], city.viewers["id"][row]
    positions = Positions(
        stations_m=_points(world.stations[row, : relays + 1]),
        subscribers_m=_points(world.positions[row, covered]),
        uncovered_m=_points(world.positions[row, uncovered]),
        crowds_m=_points(city.crowds[row, : settings["crowds"]]),
        crowd_radius_m=settings["crowd_radius_m"],
        radius_m=world.settings["radius_m"][row],
    )
    return label_viewers(numbers[covered], numbers[uncovered]) | {"positions": positions}


def _points(records: np.ndarray) -> np.ndarray:
    return np.column_stack([records["x_m"], records["y_m"]])
