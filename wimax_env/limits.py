"""Limits on the size of a job, so that an impossible one is refused before it starts."""

import math
import os
from pathlib import Path

from wimax_env.checks import InputError

MAX_SLOTS = 1_000_000  # SSs in one cell
MAX_BATCH_SLOTS = 100_000_000  # copies times SSs
MAX_CASES = 1_000_000  # cells or episodes in one comparison
MAX_PLAYED_FRAMES = 10_000_000  # cases times frames
MAX_TRAINING_SLOTS = 20_000
_USABLE_SHARE = 0.6  # the libraries and temporary copies need the rest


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
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (text := container.read_text().strip()).isdigit():
        sizes.append(int(text))
    return min(size for size in sizes if size > 0)
