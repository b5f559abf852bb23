"""Running long compiled work so that Ctrl-C or a deadline can stop it."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import numpy as np

from wimax_env.progress import notice

_POLL_S = 0.05
_NOTICE_AFTER_S = 2.0

Result = TypeVar("Result")


def new_stop_flag() -> np.ndarray:
    """Return an array of one False. Compiled loops give up once it is set to True."""
    return np.zeros(1, np.bool_)


def run_interruptibly(
    label: str, work: Callable[[], Result], halt: Callable[[], object], deadline: float = math.inf
) -> Result:
    """Run `work` in a thread, with a notice if slow. Call `halt` at the deadline or on Ctrl-C."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    notice_at = time.monotonic() + _NOTICE_AFTER_S
    thread.start()
    try:
        while thread.is_alive():
            if time.monotonic() >= deadline:
                halt()
            thread.join(_POLL_S)
            if time.monotonic() > notice_at:
                notice_at = math.inf
                notice(f"{label} is still running; Ctrl-C stops it")
    finally:
        halt()
    return future.result()


def run_with_stop_flag(
    label: str, work: Callable[[np.ndarray], Result], deadline: float = math.inf
) -> Result:
    """Run `work(stop)` in a thread, and set the flag `stop` at the deadline or on Ctrl-C."""
    stop = new_stop_flag()
    return run_interruptibly(label, lambda: work(stop), lambda: stop.fill(True), deadline)
