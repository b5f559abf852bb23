"""Sharing the rows of a batch among threads.

Each thread starts on a slice of its own, which stays in its cache from step to step, and then takes
over the far ends of the others'. So a busy core delays a step little. Numba's own parallel loops
are not safe in a process that forks, as SB3 and Gymnasium do.
"""

import os
import threading
from _thread import LockType
from collections.abc import Callable
from functools import cache
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from wimax_env.checks import check_count
from wimax_env.core.instructions import fetch_add
from wimax_env.core.jit import helper

_SLOTS_PER_THREAD = 20_000  # with less work, waking a thread costs more than it saves
_MAX_DEFAULT_THREADS = 8
_BLOCKS_PER_THREAD = 64
_COUNTER_SPACING = 16  # int64s between two threads' counters, so that they share no cache line
_FROM_THE_END = 1 << 32  # a counter's low half counts blocks taken from the start


class Worker(NamedTuple):
    """One thread's part in one call."""

    taken: np.ndarray  # (threads, _LINE): how many blocks of each thread's slice
    thread: int
    block: int  # rows in each


# The lock held while it runs, the list for its error, the function, and its arguments.
_Job = tuple[LockType, list[BaseException], Callable[..., None], tuple[object, ...]]


def choose_count(asked: int | None, slots: int) -> int:
    """Return the number of threads asked for, or as many as a batch of this size pays for."""
    if asked is not None:
        return check_count("threads", asked, 1, 256)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(cores or 1, slots // _SLOTS_PER_THREAD, _MAX_DEFAULT_THREADS))


@helper
def next_row(worker: Worker | None, row: int, rows: int) -> int:
    """Return the row to work on after `row`, or -1. Start with -1. No worker means all rows."""
    if worker is None:
        return row + 1 if row + 1 < rows else -1
    if (row + 1) % worker.block and row + 1 < rows:
        return row + 1
    threads = len(worker.taken)
    blocks = (rows + worker.block - 1) // worker.block
    for distance in range(threads):
        owner = (worker.thread + distance) % threads
        start, stop = blocks * owner // threads, blocks * (owner + 1) // threads
        taken = fetch_add(worker.taken[owner], 0, _FROM_THE_END if distance else 1)
        first, last = start + taken % _FROM_THE_END, stop - 1 - taken // _FROM_THE_END
        if first <= last:
            return worker.block * (last if distance else first)
    return -1


def run_in_threads(rows: int, count: int, work: Callable[..., None], *arguments: object) -> None:
    """Call `work(*arguments, worker)` in `count` threads. It gets its rows from `next_row`."""
    if count == 1:
        work(*arguments, None)
        return
    taken = np.zeros((count, _COUNTER_SPACING), np.int64)
    block = max(rows // (count * _BLOCKS_PER_THREAD), 1)
    locks = [threading.Lock() for _ in range(1, count)]
    errors: list[BaseException] = []
    for thread, lock in enumerate(locks, 1):
        job = lock, errors, work, (*arguments, Worker(taken, thread, block))
        _job_queue(os.getpid(), thread).put(job)
    try:
        work(*arguments, Worker(taken, 0, block))
    finally:
        for lock in locks:  # waits for those at work, and shuts out those not yet awake
            lock.acquire()
    if errors:
        raise errors[0]


@cache
def _job_queue(process_id: int, thread: int) -> SimpleQueue[_Job]:
    """Start a thread, and return its job queue. A forked child must start threads of its own."""
    jobs: SimpleQueue[_Job] = SimpleQueue()
    threading.Thread(
        target=_run_jobs, args=(jobs,), name=f"wimax_env_{thread}", daemon=True
    ).start()
    return jobs


def _run_jobs(jobs: SimpleQueue[_Job]) -> None:
    while True:
        _run(*jobs.get())


def _run(
    lock: LockType,
    errors: list[BaseException],
    work: Callable[..., None],
    arguments: tuple[object, ...],
) -> None:
    """Run a job, unless the caller has finished the rows and taken its lock."""
    if lock.acquire(blocking=False):
        try:
            work(*arguments)
        except BaseException as error:
            errors.append(error)
        finally:
            lock.release()
