"""Sharing the rows of a batch among threads.

Each thread starts on a slice of its own, which stays in its cache from step to step, and then takes
over the far ends of the others'. So a busy core delays a step little. Numba's own parallel loops
are not safe in a process that forks, as SB3 and Gymnasium do.

`prefetch` and `fetch_add` are instructions of the CPU that Numba does not offer. Each is given with
its meaning in plain Python.
"""

import os
import threading
from _thread import LockType
from collections.abc import Callable
from functools import cache
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from wimax_env.checks import check_count
from wimax_env.core.jit import helper

# What Numba hands to an intrinsic: its contexts and types, and LLVM's builder and values.
Codegen: TypeAlias = Any

_ADD_LOCK = threading.Lock()


def prefetch(array: np.ndarray, byte: int) -> None:
    """Start loading the memory `byte` bytes from an array's start. Harmless past its end."""


def fetch_add(counters: np.ndarray, index: int, amount: int) -> int:
    """Add to one of some int64 counters, safely among threads. Returns what it held before."""
    with _ADD_LOCK:
        counters[index] += amount
        return int(counters[index]) - amount


@intrinsic
def _prefetch(typing: Codegen, array: Codegen, byte: Codegen) -> Codegen:
    def generate(
        context: Codegen, builder: Codegen, signature: Codegen, arguments: Codegen
    ) -> Codegen:
        pointer, int32 = cgutils.voidptr_t, ir.IntType(32)
        data = context.make_array(array)(context, builder, arguments[0]).data
        function_type = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], function_type)
        address = cgutils.pointer_add(builder, data, arguments[1], pointer)
        builder.call(hint, [address, int32(1), int32(3), int32(1)])  # to write, soon, as data
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


@intrinsic
def _fetch_add(typing: Codegen, counters: Codegen, index: Codegen, amount: Codegen) -> Codegen:
    def generate(
        context: Codegen, builder: Codegen, signature: Codegen, arguments: Codegen
    ) -> Codegen:
        data = context.make_array(counters)(context, builder, arguments[0]).data
        address = builder.gep(data, [arguments[1]])
        return builder.atomic_rmw("add", address, arguments[2], "monotonic")

    return numba.int64(counters, numba.intp, numba.int64), generate


if not numba.config.DISABLE_JIT:
    prefetch, fetch_add = _prefetch, _fetch_add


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
