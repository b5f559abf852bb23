"""The `wimax` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import tyro

from agents.cli.evaluate import Evaluate
from agents.cli.paper import Paper
from agents.cli.play import Play
from agents.cli.solve import Solve
from agents.cli.sweep import Sweep
from agents.cli.train import Train
from wimax_env.checks import InputError
from wimax_env.files.writing import printable

_COMMANDS: dict[str, Any] = {
    command.__name__.lower(): command for command in (Train, Evaluate, Solve, Play, Paper, Sweep)
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Bad input gets one line and no traceback."""
    # The networks are small: torch's threads gain little, and crawl when a core is busy.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if os.getcwd() not in sys.path:  # so that module:name finds the user's own file
        sys.path.append(os.getcwd())
    if hasattr(sys.stdout, "reconfigure"):  # ids may hold letters that the terminal lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"note: {message}")
            command = tyro.extras.subcommand_cli_from_dict(
                _COMMANDS,
                prog="wimax",
                description="Layered-video multicast scheduling: train, compare and inspect.",
                args=arguments,
                config=(tyro.conf.FlagCreatePairsOff,),
            )
            return command.run() or 0
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return 130


def _say(text: str) -> None:
    print(f"wimax: {printable(text)}", file=sys.stderr)
