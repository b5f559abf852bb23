"""One worker process. It is started by loky, which does not run the user's script again."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing import resource_tracker
from typing import TypeVar

Result = TypeVar("Result")

_PARENT_CHECK_S = 0.5
# loky would take the import of torch for a memory leak, and restart the worker.
_ENVIRONMENT = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


def count_cores() -> int:
    """Return how many cores this process may use, also inside a container."""
    import loky  # slow to import, and small jobs never need it

    return loky.cpu_count()


class Worker:
    """Runs one function at a time in another process.

    Do not make one in the main thread, as it blocks Ctrl-C in the thread that makes it.
    """

    def __init__(self) -> None:
        import loky

        self._executor = loky.ProcessPoolExecutor(1, env=_ENVIRONMENT)
        # Ctrl-C reaches every process of the terminal, but only the main one should answer it.
        # The worker inherits this thread's blocked signals, so it is quiet even while it starts.
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # if it started later, it would undo the block
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        self._executor.submit(_set_up, os.getpid())

    def check_alive(self) -> None:
        """Wait for an answer from the process. Raises an error if it is lost."""
        self.call(os.getpid)

    def call(self, function: Callable[..., Result], *arguments: object) -> Result:
        return self._executor.submit(function, *arguments).result()

    def kill(self) -> None:
        """End the process at once. A call that is under way raises an error."""
        self._executor.shutdown(kill_workers=True)


def _set_up(parent_id: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # for Windows, which cannot block it
    logging.getLogger("wimax_env").disabled = True  # notices would break up the progress bar
    threading.Thread(target=_exit_with_parent, args=(parent_id,), daemon=True).start()


def _exit_with_parent(parent_id: int) -> None:
    """End this worker if the main process is killed before it can do so."""
    while os.getppid() == parent_id:
        time.sleep(_PARENT_CHECK_S)
    os._exit(1)
