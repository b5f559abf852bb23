"""The `wimax` command. This file imports little, so that Ctrl-C is handled from the start."""

import _thread
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType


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
        with _catch_signals(received):
            return _run(sys.argv[1:] if arguments is None else arguments)
    except BaseException as error:  # an import that is interrupted may raise something else
        if not received and not isinstance(error, KeyboardInterrupt):
            raise
        print("wimax: interrupted", file=sys.stderr, flush=True)
        return 128 + (received[0] if received else signal.SIGINT)


def _run(arguments: Sequence[str]) -> int:
    from agents.cli.commands import parse
    from wimax_env.checks import InputError
    from wimax_env.files.writing import printable

    def print_message(text: str) -> None:
        print(f"wimax: {printable(text)}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print_message(f"note: {message}")
            return parse(arguments).run() or 0
    except InputError as error:
        print_message(f"error: {error}")
        return 2
    except MemoryError:
        print_message("error: out of memory; try fewer SSs, relays or cases")
        return 1
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print_message(
            f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}"
        )
        return 1


@contextmanager
def _catch_signals(received: list[int]) -> Iterator[None]:
    """Make SIGTERM unwind the command as Ctrl-C does, so that it stops whatever it started."""

    def stop(number: int, _: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def unraisable(report: "sys.UnraisableHookArgs") -> None:
        if isinstance(report.exc_value, KeyboardInterrupt):  # raised in a callback from C
            # Run the handler again later. A real signal would end the process at once on Windows.
            number = received[0] if received else signal.SIGINT
            threading.Timer(0.05, _thread.interrupt_main, (number,)).start()
        else:
            hook(report)

    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) != signal.SIG_IGN:
                before[number] = signal.signal(number, stop)
    hook = sys.unraisablehook
    sys.unraisablehook = unraisable
    try:
        yield
    finally:
        sys.unraisablehook = hook
        for number, handler in before.items():
            signal.signal(number, handler)
