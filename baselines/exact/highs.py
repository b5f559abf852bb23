"""Calling the MILP solver HiGHS.

A long call gets a process of its own, as nothing else can stop it in time. This file is also that
process's script, so at the top it imports nothing of the project.
"""

import ctypes
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import PIPE
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SMALL_VARIABLES, _SMALL_SECONDS = 3000, 1.0  # what may be tried in this process first
_GRACE_S = 1.5  # HiGHS may overrun its time limit
_MAX_BYTES = 2 * 2**30  # that a search may take in the child; only Linux enforces it
_STDOUT_LOCK = threading.Lock()

# The costs, which variables are whole numbers, and the matrix and limits of the constraints.
MilpArrays = tuple[np.ndarray, np.ndarray, "csr_array", np.ndarray]
# The best point if any, whether it is proven best, and a lower bound on the cost.
Answer = tuple[np.ndarray | None, bool, float]


class SolverError(RuntimeError):
    """HiGHS could not take a problem on, or did not survive it."""


def minimise(milp: MilpArrays, deadline: float) -> Answer:
    """Minimise `costs @ x` over 0 <= x <= 1 with `matrix @ x <= limits`, until `deadline`."""
    from baselines.interrupts import run_interruptibly

    costs = milp[0]
    x, exact, bound = None, False, -math.inf
    if len(costs) <= _SMALL_VARIABLES:
        # HiGHS keeps workers for each thread that calls it. After a fork, the calling thread's
        # are gone but still waited for, so every call gets a new thread.
        with ThreadPoolExecutor(1) as thread:
            seconds = min(deadline - time.monotonic(), _SMALL_SECONDS)
            x, exact, bound = thread.submit(_run, milp, seconds).result()
    if exact or time.monotonic() >= deadline:
        return x, exact, bound
    command = [sys.executable, "-P", __file__]
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=PIPE) as process:
        stdin, stdout, stderr = process.stdin, process.stdout, process.stderr
        assert stdin and stdout and stderr  # noqa: PT018

        def ask_child() -> Answer | None:
            try:
                pickle.dump((milp, time.time() + deadline - time.monotonic()), stdin)
                stdin.flush()
                return pickle.load(stdout)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                return None

        try:
            answer = run_interruptibly(
                "the MILP for the optimum", ask_child, process.kill, deadline + _GRACE_S
            )
        finally:
            with suppress(OSError):  # it may hold data for a child that has ended
                stdin.close()
        if answer is None and time.monotonic() < deadline:
            cause = stderr.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise SolverError(f"HiGHS failed: {cause or 'its process was killed'}")
    if answer is None or (answer[0] is None and x is not None):
        return x, exact, bound  # the child found no point in time
    return answer


def _run(milp: MilpArrays, seconds: float) -> Answer:
    from scipy import optimize

    costs, integrality, matrix, limits = milp
    with _silence_stdout():
        result = optimize.milp(
            costs,
            integrality=integrality,
            bounds=optimize.Bounds(0, 1),
            constraints=optimize.LinearConstraint(matrix, ub=limits),
            options={"mip_rel_gap": 0, "time_limit": max(seconds, 0.0)},
        )
    if result.status not in (0, 1):
        raise SolverError(f"HiGHS failed: {result.message}")
    bound = -math.inf if result.mip_dual_bound is None else result.mip_dual_bound
    return result.x, result.status == 0, bound


@contextmanager
def _silence_stdout() -> Iterator[None]:
    """Send stdout to the null device, by its file descriptor, as HiGHS prints from C."""
    flush_c = ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush
    with _STDOUT_LOCK, open(os.devnull, "wb") as sink:
        if sys.stdout is not None:
            sys.stdout.flush()
        flush_c(None)
        saved = os.dup(1)
        os.dup2(sink.fileno(), 1)
        try:
            yield
        finally:
            flush_c(None)
            os.dup2(saved, 1)
            os.close(saved)


def _answer_parent() -> None:
    """Read a MILP from stdin, solve it, and write the answer to stdout."""
    # Before the clock is read. And on Windows, an import hangs while a thread waits on stdin.
    import scipy.optimize  # noqa: F401

    milp, deadline = pickle.load(sys.stdin.buffer)

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    if sys.platform == "linux":
        import resource

        held = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        with suppress(ValueError):  # a lower limit is in force already
            resource.setrlimit(resource.RLIMIT_DATA, (held + _MAX_BYTES, held + _MAX_BYTES))
    answer = _run(milp, deadline - time.time())
    pickle.dump(answer, sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    _answer_parent()
