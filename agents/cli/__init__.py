"""The `wimax` command. This file imports little, so that Ctrl-C is heard from the start."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Bad input gets one line and no traceback."""
    # The networks are small: torch's threads gain little, and crawl when a core is busy.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if os.getcwd() not in sys.path:  # so that module:name finds the user's own file
        sys.path.append(os.getcwd())
    if hasattr(sys.stdout, "reconfigure"):  # ids may hold letters that the terminal lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    received: list[int] = []
    try:
        with _listening(received):
            return _run(sys.argv[1:] if arguments is None else arguments)
    except BaseException as error:  # an import that is interrupted may raise something else
        if not received and not isinstance(error, KeyboardInterrupt):
            raise
        return _interrupted(received)


def _run(arguments: Sequence[str]) -> int:
    from agents.cli.commands import parse
    from wimax_env.checks import InputError
    from wimax_env.files.writing import printable

    def say(text: str) -> None:
        print(f"wimax: {printable(text)}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"note: {message}")
            return parse(arguments).run() or 0
    except InputError as error:
        say(f"error: {error}")
        return 2
    except MemoryError:
        say("error: out of memory; try fewer SSs, relays or cases")
        return 1
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 1


def _interrupted(received: list[int]) -> int:
    print("wimax: interrupted", file=sys.stderr, flush=True)
    return 128 + (received[0] if received else signal.SIGINT)


@contextmanager
def _listening(received: list[int]) -> Iterator[None]:
    """SIGTERM unwinds the command as Ctrl-C does, so that it stops whatever it started."""

    def stop(number: int, _: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def unraisable(report: Any) -> None:
        if isinstance(report.exc_value, KeyboardInterrupt):  # it struck in a callback from C
            threading.Timer(0.05, os.kill, (os.getpid(), received[0])).start()
        else:
            hook(report)

    in_main = threading.current_thread() is threading.main_thread()
    heard = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, stop) for number in heard if in_main}
    hook, sys.unraisablehook = sys.unraisablehook, unraisable
    try:
        yield
    finally:
        sys.unraisablehook = hook
        for number, handler in before.items():
            signal.signal(number, handler)
