"""Sharing the rows of a batch among threads.

Numba's own parallel loops are not safe in a process that forks, as SB3 and Gymnasium do.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

from wimax_env.checks import check_count

_SLOTS_PER_THREAD = 20_000  # with less work, waking a thread costs more than it saves
_MAX_DEFAULT_THREADS = 8


def choose_count(asked: int | None, slots: int) -> int:
    if asked is not None:
        return check_count("threads", asked, 1, 256)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(cores or 1, slots // _SLOTS_PER_THREAD, _MAX_DEFAULT_THREADS))


@cache
def _pool(process_id: int, workers: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix="wimax_env")


def split(rows: int, count: int, work: Callable[..., None], *arguments: Any) -> None:
    """Call `work(*arguments, start, stop)` on `count` slices of the rows at once."""
    edges = [rows * index // count for index in range(count + 1)]
    pool = _pool(os.getpid(), count - 1)
    futures = [pool.submit(work, *arguments, edges[i], edges[i + 1]) for i in range(1, count)]
    try:
        work(*arguments, edges[0], edges[1])
    finally:
        wait(futures)
    for future in futures:
        future.result()
