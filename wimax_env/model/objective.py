"""Objectives: what satisfying each SS is worth."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import MAX_AMOUNT, InputError, check_choice
from wimax_env.model.cell import Cell

OBJECTIVES = ("throughput", "users")

Objective = str | Callable[[Cell], ArrayLike] | Sequence[float] | np.ndarray


def subscriber_values(cell: Cell, objective: Objective) -> np.ndarray:
    """One value per SS: Mbit/s for "throughput", 1 for "users", or the user's own numbers."""
    if isinstance(objective, str):
        check_choice("objective", objective, OBJECTIVES)
        return cell.rates_kbps / 1000 if objective == "throughput" else np.ones(cell.size)
    given = objective(cell) if callable(objective) else objective
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.shape != (cell.size,):
        raise InputError(
            f"the objective must give one number for each of {cell.size} SSs, got {given!r:.80}"
        )
    wrong = np.flatnonzero(~(np.abs(values) <= MAX_AMOUNT))  # also NaN
    if wrong.size:
        raise InputError(
            f"the objective gives subscriber {wrong[0]} the value {values[wrong[0]]:g}; "
            f"allowed: {-MAX_AMOUNT:g} to {MAX_AMOUNT:g}"
        )
    return values


def unit_of(objective: Objective) -> str:
    if not isinstance(objective, str):
        return "value"
    return "users" if objective == "users" else "Mbit/s"


def bgwa_for(objective: Objective) -> str:
    """The name of the paper's algorithm that pursues this objective."""
    return "bgwa_su" if isinstance(objective, str) and objective == "users" else "bgwa_nt"
