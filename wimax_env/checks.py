"""Checks of user input. Every message names the value and what is allowed."""

import math
import numbers
import pkgutil
from collections.abc import Callable, Collection
from typing import TypeVar

from wimax_env.types import Unchecked

# Bandwidths, rates and values up to here stay finite in a float32 observation.
MAX_AMOUNT = 1e12

Number = TypeVar("Number", int, float)


class InputError(ValueError):
    """An argument or a file is wrong in a way that its author can fix."""


def check_choice(what: str, value: Unchecked, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"unknown {what} {value!r}; allowed: {', '.join(allowed)}")
    return value


def check_count(what: str, value: Unchecked, low: int = 0, high: float = math.inf) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= value <= high:
        span = f"from {low} to {high:,}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{what} must be a whole number {span}, got {value!r}")
    return int(value)


def check_amount(what: str, value: Unchecked, low: float = 0, high: float = MAX_AMOUNT) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not low <= value <= high:
        raise InputError(f"{what} must be a number from {low:g} to {high:g}, got {value!r}")
    return float(value)


def check_range(
    what: str, value: Unchecked, check: Callable[[str, Unchecked], Number]
) -> tuple[Number, Number]:
    """Read one value, or a (low, high) pair, as a pair."""
    ends = list(value) if isinstance(value, tuple | list) else [value]
    if len(ends) not in (1, 2):
        raise InputError(f"{what} must be one value or (low, high), got {value!r}")
    low, high = check(what, ends[0]), check(what, ends[-1])
    if low > high:
        raise InputError(f"{what} must be (low, high) with low <= high, got {value!r}")
    return low, high


def import_object(name: str) -> Unchecked:
    """Import the object that a path such as `module:name` names."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cannot import {name!r}: {error}") from None
