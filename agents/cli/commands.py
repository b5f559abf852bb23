"""The commands, and the choice among them."""

import argparse
from collections.abc import Sequence
from importlib import metadata
from typing import get_args

from agents.cli.evaluate import Evaluate
from agents.cli.paper import Paper
from agents.cli.parsing import parse_flags, summary
from agents.cli.play import Play
from agents.cli.solve import Solve
from agents.cli.sweep import Sweep
from agents.cli.traces import Traces
from agents.cli.train import Train

Command = Train | Evaluate | Solve | Play | Paper | Sweep | Traces
COMMANDS: dict[str, type[Command]] = {
    command.__name__.lower(): command for command in get_args(Command)
}


def parse(words: Sequence[str]) -> Command:
    """Return the command that the words ask for, ready to `run`."""
    if not words or words[0] not in COMMANDS:
        _print_help_and_exit(words)
    command = COMMANDS[words[0]]
    given = parse_flags(command, words[0], words[1:])
    # Some commands must tell a flag that was left out from one that was given its default.
    if "named" in command.__dataclass_fields__:
        given["named"] = frozenset(given)
    return command(**given)


def _print_help_and_exit(words: Sequence[str]) -> None:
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
