"""One call of HiGHS. A long one gets a process of its own, as nothing else can stop it in time.

This file is also that process's script, so at the top it imports nothing of the project.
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
from contextlib import contextmanager
from typing import Any

_SMALL_VARIABLES, _SMALL_SECONDS = 3000, 1.0  # what may be tried in this process first
_GRACE_S = 1.5  # HiGHS may overrun its time limit
_STDOUT_LOCK = threading.Lock()

# The best point if any, whether it is proven best, and a lower bound on the cost.
Answer = tuple[Any, bool, float]


def minimise(costs: Any, integrality: Any, matrix: Any, limits: Any, deadline: float) -> Answer:
    """Over 0 <= x <= 1 with `matrix @ x <= limits`, until `deadline` on the monotonic clock."""
    from baselines.interrupts import run_interruptibly

    milp = costs, integrality, matrix, limits
    first: Answer = None, False, -math.inf
    if len(costs) <= _SMALL_VARIABLES:
        first = _run(*milp, min(deadline - time.monotonic(), _SMALL_SECONDS))
    if first[1] or time.monotonic() >= deadline:
        return first
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-P", __file__], **pipes) as process:

        def ask() -> Answer | None:
            assert process.stdin is not None
            assert process.stdout is not None
            try:
                pickle.dump((milp, time.time() + deadline - time.monotonic()), process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                return None

        answer = run_interruptibly(
            "the MILP for the optimum", ask, process.kill, deadline + _GRACE_S
        )
        if answer is None and time.monotonic() < deadline:
            assert process.stderr is not None
            cause = process.stderr.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise RuntimeError(f"HiGHS failed: {cause or 'its process was killed'}")
    return first if answer is None or (answer[0] is None and first[0] is not None) else answer


def _run(costs: Any, integrality: Any, matrix: Any, limits: Any, seconds: float) -> Answer:
    from scipy import optimize

    with _silenced_stdout():
        result = optimize.milp(
            costs,
            integrality=integrality,
            bounds=optimize.Bounds(0, 1),
            constraints=optimize.LinearConstraint(matrix, ub=limits),
            options={"mip_rel_gap": 0, "time_limit": max(seconds, 0.0)},
        )
    if result.status not in (0, 1):
        raise RuntimeError(f"HiGHS failed: {result.message}")
    bound = -math.inf if result.mip_dual_bound is None else result.mip_dual_bound
    return result.x, result.status == 0, bound


@contextmanager
def _silenced_stdout() -> Iterator[None]:
    """HiGHS prints from C, so only the file descriptor can stop it."""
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


def _serve_parent() -> None:
    milp, deadline = pickle.load(sys.stdin.buffer)

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    import scipy.optimize  # noqa: F401  (before the clock is read)

    costs, integrality, matrix, limits = milp
    answer = _run(costs, integrality, matrix, limits, deadline - time.time())
    pickle.dump(answer, sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve_parent()
