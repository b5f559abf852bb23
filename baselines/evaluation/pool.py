"""Sharing the parts of a comparison between the main process and its workers.

The main process plays from the start. Workers join only once the job has proved long, and each has
a thread here that hands it one part at a time. What a worker cannot play, the main process plays.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Self

from baselines.evaluation.parts import Part
from baselines.evaluation.worker import Worker, count_cores
from wimax_env.notices import notice

Progress = Callable[[int, int], object]

_CHECK_EVERY_S = 2.0  # any sooner, loading compiled code would make a small job look long
_WORTH_WORKERS_S = 5.0  # of work left; a worker needs a second or two to start
_WORK_PER_WORKER_S = 4.0  # so that a short job does not start a process on each of many cores


class Pool:
    """Plays parts in up to `jobs` processes, this one included. None means one for each core.

    Use it in a `with` block. No worker outlives that block.
    """

    def __init__(self, jobs: int | None, total_plays: int, progress: Progress | None) -> None:
        self._jobs = jobs
        self._total_plays = total_plays
        self._progress = progress
        self._starter = threading.Thread(target=self._start_workers, daemon=True)
        self._changed = threading.Condition()  # guards everything below
        self._waiting: list[Part] = []
        self._parts_in_workers = 0
        self._plays_done = 0
        self._workers: list[Worker] = []
        self._error: BaseException | None = None  # from `progress`, in another thread
        self._is_closed = False

    def __enter__(self) -> Self:
        if self._jobs != 1:
            self._starter.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for worker in self._workers:
            worker.kill()
        if self._jobs != 1:
            self._starter.join()

    def play(self, parts: Sequence[Part]) -> None:
        """Return once every part has its results."""
        with self._changed:
            self._waiting = list(parts)
            self._changed.notify_all()
        while part := self._take_for_main():
            for plays in part.play_here():
                self._report(plays)
            with self._changed:
                part.is_done = True
                self._changed.notify_all()

    def _ready_parts(self) -> list[Part]:
        return [part for part in self._waiting if not part.waits_for or part.waits_for.is_done]

    def _take_for_main(self) -> Part | None:
        """Take the next part, first of those that cannot be sent. None means that all are done."""
        with self._changed:
            while self._waiting or self._parts_in_workers or self._error:
                if self._error:
                    raise self._error
                if ready := self._ready_parts():
                    part = next((part for part in ready if not part.run.packed), ready[0])
                    self._waiting.remove(part)
                    return part
                self._changed.wait()
        return None

    def _take_for_worker(self) -> Part | None:
        """Take the next part that can be sent, first of those that tune. None means stop."""
        with self._changed:
            while not self._is_closed:
                if ready := [part for part in self._ready_parts() if part.run.packed]:
                    part = next((part for part in ready if part.is_tuning), ready[0])
                    self._waiting.remove(part)
                    self._parts_in_workers += 1
                    return part
                self._changed.wait()
        return None

    def _report(self, plays: int) -> None:
        with self._changed:
            self._plays_done += plays
            if self._progress:
                self._progress(self._plays_done, self._total_plays)

    def _report_from_thread(self, plays: int) -> None:
        try:
            self._report(plays)
        except BaseException as error:
            self._error = error

    def _start_workers(self) -> None:
        if not (useful := self._wait_for_long_job()):
            return
        self._report_from_thread(0)  # so that a progress bar shows before the first long part ends
        count = min((self._jobs or count_cores()) - 1, useful)
        threads = [threading.Thread(target=self._run_worker, daemon=True) for _ in range(count)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()

    def _wait_for_long_job(self) -> int:
        """Return how many workers the job is worth, once it is worth any. 0 means it is over."""
        start = time.monotonic()
        with self._changed:
            while not self._changed.wait_for(lambda: self._is_closed, _CHECK_EVERY_S):
                seconds_per_play = (time.monotonic() - start) / max(self._plays_done, 1)
                seconds_left = seconds_per_play * (self._total_plays - self._plays_done)
                useful = sum(part.run.packed is not None for part in self._waiting)
                if useful and seconds_left >= _WORTH_WORKERS_S:
                    return min(useful, math.ceil(seconds_left / _WORK_PER_WORKER_S))
        return 0

    def _run_worker(self) -> None:
        """Start a worker, and keep it busy until the pool closes or the process is lost."""
        try:
            with self._changed:
                if self._is_closed:
                    return
                worker = Worker()
                self._workers.append(worker)
            worker.check_alive()  # no part should have to wait for it to start
            while part := self._take_for_worker():
                self._send(part, worker)
                worker.check_alive()
        except Exception as error:
            if not self._is_closed:
                notice(f"going on without a worker process ({error!s:.80})")

    def _send(self, part: Part, worker: Worker) -> None:
        """Let a worker play a part. If it fails, leave that policy to the main process."""
        try:
            plays = part.play_in(worker)
        except Exception:  # a real error comes up again in the main process, which raises it
            plays = None
        with self._changed:
            if plays is None:
                part.run.packed = None
                self._waiting.insert(0, part)
            else:
                part.is_done = True
                self._report_from_thread(plays)
            self._parts_in_workers -= 1
            self._changed.notify_all()
