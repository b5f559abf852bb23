"""A pool of worker processes, which help the main process with a long comparison.

The main process plays from the start. Each worker has a thread here that hands it one part at a
time. What a worker cannot play, the main process plays.
"""

import logging
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import cache
from multiprocessing import Pipe, resource_tracker
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import Self

from baselines.evaluation.parts import Part
from wimax_env.progress import notice

Progress = Callable[[int, int], object]

_CHECK_EVERY_S = 2.0  # any sooner, loading compiled code would make a small job look long
_WORTH_WORKERS_S = 5.0  # of work left; a worker needs a second or two to start
_WORK_PER_WORKER_S = 4.0  # so that a short job does not start a process on each of many cores
_POLL_S = 0.5


class Pool:
    """Plays parts in up to `jobs` processes, this one included. None means one for each core.

    Use it in a `with` block. No worker outlives that block.
    """

    def __init__(self, jobs: int | None, total_plays: int, progress: Progress | None) -> None:
        self._jobs, self._progress = jobs, progress
        self._plays_done, self._total_plays = 0, total_plays
        self._waiting: SimpleQueue[Part] = SimpleQueue()
        self._returned: SimpleQueue[Part] = SimpleQueue()  # by workers, played or not
        self._closed = threading.Event()
        self._manager = threading.Thread(target=self._manage_workers, daemon=True)

    def __enter__(self) -> Self:
        self._manager.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._manager.join()

    def play(self, parts: Sequence[Part]) -> None:
        """Return once every part is played."""
        only_here = [part for part in parts if not part.run.packed]
        for part in parts:
            if part not in only_here:
                self._waiting.put(part)
        for _ in parts:
            part = only_here.pop(0) if only_here else self._next_part()
            for plays in [part.plays] if part.is_done else part.play_here():
                self._plays_done += plays
                if self._progress:
                    self._progress(self._plays_done, self._total_plays)

    def _next_part(self) -> Part:
        """Take a part that came back, or else one that waits, or else wait for a worker's."""
        for queue in (self._returned, self._waiting):
            with suppress(Empty):
                return queue.get_nowait()
        return self._returned.get()

    def _manage_workers(self) -> None:
        """Start workers once the job has proved long, and end them when the pool closes."""
        start = time.monotonic()
        workers: list[Executor] = []
        try:
            while self._jobs != 1 and not self._closed.wait(_CHECK_EVERY_S):
                for _ in range(self._workers_wanted(time.monotonic() - start) - len(workers)):
                    workers.append(start_worker())
                    threading.Thread(target=self._feed, args=workers[-1:], daemon=True).start()
        except Exception as error:
            notice(f"going on without more worker processes ({error!s:.80})")
            self._closed.wait()
        for worker in workers:
            worker.shutdown(kill_workers=True)  # type: ignore[call-arg]

    def _workers_wanted(self, seconds: float) -> int:
        seconds_left = seconds / max(self._plays_done, 1) * (self._total_plays - self._plays_done)
        if seconds_left < _WORTH_WORKERS_S:
            return 0
        worth = math.ceil(seconds_left / _WORK_PER_WORKER_S)
        return min((self._jobs or count_cores()) - 1, self._waiting.qsize(), worth)

    def _feed(self, worker: Executor) -> None:
        """Keep a worker busy until the pool closes or the process is lost."""
        try:
            while not self._closed.is_set():
                worker.submit(os.getpid).result()  # so no part waits for it to start, or is lost
                with suppress(Empty):
                    part = self._waiting.get(timeout=_POLL_S)
                    part.try_in(worker)
                    self._returned.put(part)
        except Exception as error:
            if not self._closed.is_set():
                notice(f"going on without a worker process ({error!s:.80})")


def count_cores() -> int:
    """Return how many cores this process may use, also under a quota."""
    import loky  # slow to import, and a job in one process never needs it

    return loky.cpu_count()


def start_worker() -> Executor:
    """Start a process through loky, which does not run the user's script again.

    Do not call this in the main thread, as it blocks Ctrl-C in the thread that calls it.
    """
    import loky

    # loky would take the import of torch for a memory leak, and restart the worker.
    environment = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
    parent, _ = _lifeline()
    worker = loky.ProcessPoolExecutor(1, initializer=_set_up, initargs=(parent,), env=environment)
    # Ctrl-C reaches every process of the terminal, but only the main one should answer it.
    # The worker inherits this thread's blocked signals, so it is quiet even while it starts.
    if hasattr(signal, "pthread_sigmask"):
        resource_tracker.ensure_running()  # if it started later, it would undo the block
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    worker.submit(os.getpid)  # which starts it
    return worker


@cache
def _lifeline() -> tuple[Connection, Connection]:
    """Return a pipe that is never written to, and that the system closes when this process ends."""
    return Pipe(duplex=False)


def _set_up(parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # for Windows, which cannot block it
    logging.getLogger("wimax_env").disabled = True  # notices would break up the progress bar
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()


def _exit_with_parent(parent: Connection) -> None:
    """End this worker if the main process is killed. On Windows, the parent's id would not tell."""
    with suppress(EOFError, OSError):
        parent.recv_bytes()
    os._exit(1)
