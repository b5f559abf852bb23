"""Long work in compiled code, which would otherwise be silent and deaf to Ctrl-C."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from wimax_env.notices import notice

_POLL_S, _QUIET_S = 0.05, 2.0


def deadline_after(seconds: float | None) -> float:
    return math.inf if seconds is None else time.monotonic() + seconds


def new_stop_flag() -> np.ndarray:
    """A stop flag that is not set. Compiled loops give up once its one entry is."""
    return np.zeros(1, np.bool_)


def run_interruptibly(
    what: str, work: Callable[[], Any], halt: Callable[[], object], deadline: float = math.inf
) -> Any:
    """Do `work` in a thread, and say so if it lasts. `halt` ends it, at the deadline or Ctrl-C."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread, speak_at = threading.Thread(target=run, daemon=True), time.monotonic() + _QUIET_S
    thread.start()
    try:
        while thread.is_alive():
            if time.monotonic() >= deadline:
                halt()
            thread.join(_POLL_S)
            if time.monotonic() > speak_at:
                speak_at = math.inf
                notice(f"{what} is still running; Ctrl-C stops it")
    finally:
        halt()
    return future.result()


def run_with_stop_flag(
    what: str, work: Callable[[np.ndarray], Any], deadline: float = math.inf
) -> Any:
    """`run_interruptibly`, for compiled code that takes a stop flag."""
    stop = new_stop_flag()
    return run_interruptibly(what, lambda: work(stop), lambda: stop.fill(True), deadline)
