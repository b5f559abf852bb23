"""The commands, and the choice among them."""

import argparse
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from agents.cli.evaluate import Evaluate
from agents.cli.paper import Paper
from agents.cli.parsing import parse_flags, summary
from agents.cli.play import Play
from agents.cli.solve import Solve
from agents.cli.sweep import Sweep
from agents.cli.traces import Traces
from agents.cli.train import Train

COMMANDS: dict[str, Any] = {
    command.__name__.lower(): command
    for command in (Train, Evaluate, Solve, Play, Paper, Sweep, Traces)
}


def parse(words: Sequence[str]) -> Any:
    """The command that the words ask for, ready to `run`."""
    if not words or words[0] not in COMMANDS:
        _answer(words)
    command = COMMANDS[words[0]]
    given = parse_flags(command, words[0], words[1:])
    # Some commands must tell a flag that was left out from one that was given its default.
    named = {"named": frozenset(given)} if "named" in command.__dataclass_fields__ else {}
    return command(**given, **named)


def _answer(words: Sequence[str]) -> None:
    """Print the help, the version or an error, and exit."""
    parser = argparse.ArgumentParser(
        "wimax", description="Layered-video multicast scheduling: train, compare and inspect."
    )
    parser.add_argument(
        "--version", action="version", version=f"wimax {metadata.version('wimax-env')}"
    )
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        choices.add_parser(name, help=summary(command))
    parser.parse_args(words[:1])
