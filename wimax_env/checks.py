"""Checks of user input and of a job's size. Every message names the value and what is allowed."""

import math
import numbers
import os
import pkgutil
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from wimax_env.types import Unchecked

# Bandwidths, rates and values up to here stay finite in a float32 observation.
MAX_AMOUNT = 1e12
MAX_SLOTS = 1_000_000  # SSs in one cell
MAX_BATCH_SLOTS = 100_000_000  # copies times SSs
MAX_CASES = 1_000_000  # cells or episodes in one comparison
MAX_PLAYED_FRAMES = 10_000_000  # cases times frames
MAX_TRAINING_SLOTS = 20_000
_USABLE_SHARE = 0.6  # the libraries and temporary copies need the rest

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


def check_limit(what: str, size: float, limit: int) -> None:
    if size > limit:
        raise InputError(f"{what} may be up to {limit:,}, got {size:,}")


def check_memory(what: str, needed_bytes: float) -> None:
    if needed_bytes <= 1e8:  # not worth asking the system
        return
    usable = _USABLE_SHARE * _memory_bytes()
    if needed_bytes > usable:
        raise InputError(
            f"{what} would need about {needed_bytes / 1e9:,.1f} GB, "
            f"but this process can spare {usable / 1e9:,.1f} GB"
        )


def _memory_bytes() -> float:
    """The least of the machine's memory, its container's, and the process's own limit."""
    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    sizes += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    sizes += cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    return min(size for size in sizes if size > 0)


def cgroup_limits(membership: Path, mount: Path) -> list[int]:
    """Return the memory limits of a process's control group and of those above it, in v1 or v2."""
    limits = []
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):  # a container sees its own group as the top one
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                limits.append(int((mount / controllers / folder / name).read_text()))
    return limits
