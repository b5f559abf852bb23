"""The commands, their parsers and their help. A command is a dataclass whose fields are flags.

Its docstring opens its help. It may name its `positional` field, and its most `common` flags.
"""

import argparse
import inspect
import re
import shutil
import textwrap
from collections.abc import Sequence
from dataclasses import MISSING
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import get_args

from agents.cli.benchmark import Benchmark
from agents.cli.evaluate import Evaluate
from agents.cli.paper import Paper
from agents.cli.play import Play
from agents.cli.solve import Solve
from agents.cli.sweep import Sweep
from agents.cli.traces import Traces
from agents.cli.train import Train
from agents.runs.recipes import find_recipe
from agents.runs.scenario_settings import (
    BUILT_IN_ARGUMENTS,
    LogFlags,
    ScenarioSettings,
    as_flag_text,
    flag_name,
    flags_of,
    own_flags,
    spellings,
)
from agents.runs.settings import TrainSettings, unused_settings
from wimax_env.arguments import Declaration
from wimax_env.envs.kinds import Kind, find_kind
from wimax_env.progress import notice
from wimax_env.types import Arguments, Unchecked

Command = Train | Evaluate | Benchmark | Solve | Play | Paper | Sweep | Traces
COMMANDS: dict[str, type[Command]] = {
    command.__name__.lower(): command for command in get_args(Command)
}
# The flags that say how to read a file, each with the argument that names the file.
_NEEDS = dict.fromkeys(["cqi_table", "period_s", "strict"], "traces")
_NEEDS["ladder_columns"] = "ladders"
_HELP_INDENT, _HELP_WIDTHS = 24, (60, 100)


def parse(words: Sequence[str]) -> Command:
    """Return the command that the words ask for, ready to `run`."""
    if not words or words[0] not in COMMANDS:
        _list_commands_and_exit(words)
    name, *words = (re.sub(r"^--[\w-]+", lambda m: m[0].replace("_", "-"), word) for word in words)
    command = COMMANDS[name]
    env_parser = argparse.ArgumentParser(f"wimax {name}", add_help=False, allow_abbrev=False)
    env_parser.add_argument("--env", nargs="?")
    kind = find_kind(env_parser.parse_known_args(words)[0].env or ScenarioSettings.env)
    if "--help" in words or "-h" in words:
        print(_help(name, kind))
        raise SystemExit(0)

    own = own_flags(command, kind) if issubclass(command, ScenarioSettings) else {}
    given = vars(_make_parser(name, own).parse_intermixed_args(words))
    given |= {key: tuple(each) for key, each in given.items() if isinstance(each, list)}
    for key, flag in own.items():
        if key in given:
            word = f"{flag.name}={as_flag_text(given.pop(key))}"
            given["own_arguments"] = (*given.get("own_arguments", ()), word)
        elif flag.name in given:
            shared = flag_name(flag.name)
            notice(f"note: {shared} is the command's flag; that of {kind.name} is {flag_name(key)}")
    # Some commands must tell a flag that was left out from one that was given its default.
    if hasattr(command, "named"):
        given["named"] = frozenset(given)
    return command(**given)


def _make_parser(name: str, own: dict[str, Declaration]) -> argparse.ArgumentParser:
    """Return a command's parser. `own` holds the flags of a user's own kind of environment."""
    command = COMMANDS[name]
    parser = argparse.ArgumentParser(
        f"wimax {name}", _usage(name), allow_abbrev=False, argument_default=argparse.SUPPRESS
    )
    for key, flag in (flags_of(command) | own).items():
        options: Arguments = {"type": partial(_read_word, flag), "nargs": flag.words[1]}
        if flag.hint is bool:
            options = {"action": argparse.BooleanOptionalAction if key in own else "store_true"}
        if key != getattr(command, "positional", None):
            parser.add_argument(*spellings(key, flag), dest=key, **options)
        elif flag.default is None and not _is_required(command, key):
            parser.add_argument(key, type=options["type"], nargs="?", default=None)
        else:
            parser.add_argument(key, metavar=flag.metavar, **options)
    return parser


def _read_word(flag: Declaration, word: str) -> Unchecked:
    try:
        return flag.read_word(word)
    except ValueError:
        word_type = flag.words[0].__name__
        raise argparse.ArgumentTypeError(f"invalid {word_type} value: {word!r}") from None


def _is_required(command: type[Command], key: str) -> bool:
    return command.__dataclass_fields__[key].default is MISSING


def _usage(name: str) -> str:
    command = COMMANDS[name]
    if (key := getattr(command, "positional", None)) is None:
        return f"wimax {name} [flags]"
    value = _value_help(flags_of(command)[key])
    return f"wimax {name} {value if _is_required(command, key) else f'[{value}]'} [flags]"


def _help(name: str, kind: Kind) -> str:
    """Return a command's help. Of the environments' arguments, it lists only this kind's."""
    command = COMMANDS[name]
    flags = flags_of(command)
    positional = getattr(command, "positional", "")
    groups = {"Arguments": [positional], "Most used": getattr(command, "common", ())}
    if issubclass(command, ScenarioSettings):
        declared = flags_of(kind.scenario_class)
        own_keys = {each.name: key for key, each in own_flags(command, kind).items()}
        unused = {key for key, needed in _NEEDS.items() if needed not in declared}
        unused |= BUILT_IN_ARGUMENTS.keys() - declared.keys()
        if not own_keys:
            unused.add("own_arguments")
        if issubclass(command, TrainSettings):
            unused |= unused_settings(kind)
            algos = list(find_recipe(kind))
            flags["algo"] = flags["algo"]._replace(meaning=f"{', '.join(algos)}.", default=algos[0])
        flags = {key: each for key, each in flags.items() if key not in unused}
        arguments = []
        for each in declared.values():  # as this kind declares them
            default = getattr(kind.scenario_class, f"default_{each.name}", each.default)
            arguments.append(own_keys.get(each.name, each.name))
            flags[arguments[-1]] = each._replace(default=default)
        groups[f"With --env {kind.name} (another --env lists its own here)"] = arguments
        groups["Reading your files"] = [*flags_of(LogFlags), "ladder_columns"]
    groups["Other flags" if groups["Most used"] else "Flags"] = list(flags)

    lines = [f"usage: {_usage(name)}", "", inspect.getdoc(command) or ""]
    for title, names in groups.items():
        entries = [_entry(key, flags.pop(key), key == positional) for key in names if key in flags]
        lines += [f"\n{title}:", *entries] if entries else []
    return "\n".join(lines)


def _entry(key: str, flag: Declaration, is_positional: bool) -> str:
    """Return the lines of the help for one flag."""
    names = "" if is_positional else ", ".join(spellings(key, flag))
    if flag.default is True:
        names += f", {flag_name(f'no_{key}')}"
    start = f"{names} {_value_help(flag)}".strip()
    meaning = flag.meaning
    if type(flag.default) in (int, float, str, tuple, type(Path())) and flag.default != ():
        meaning += f" Unset: {as_flag_text(flag.default)}."
    width = min(max(shutil.get_terminal_size().columns - 1, _HELP_WIDTHS[0]), _HELP_WIDTHS[1])
    text = f"  {start}  ".ljust(_HELP_INDENT) + meaning
    return textwrap.fill(text, width, subsequent_indent=" " * _HELP_INDENT, break_on_hyphens=False)


def _value_help(flag: Declaration) -> str:
    """Return what stands for a flag's value, as in N, N [N] or NAME ..."""
    word_type, count = flag.words
    if flag.hint is bool:
        return ""
    word = flag.metavar or {int: "N", float: "X"}.get(word_type, "NAME")
    if dict[str, float] in flag.allowed_types:
        word = "NAME=X"
    if count == "*":
        return f"{word} [{word}]" if flag.is_range else f"{word} ..."
    return " ".join([word] * int(count or 1))


def _list_commands_and_exit(words: Sequence[str]) -> None:
    """Print the commands, the version or an error, and exit."""
    parser = argparse.ArgumentParser(
        "wimax", description="Layered-video multicast scheduling: train, compare and inspect."
    )
    parser.add_argument(
        "--version", action="version", version=f"wimax {metadata.version('wimax-env')}"
    )
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        choices.add_parser(name, help=(command.__doc__ or "").partition("\n")[0])
    parser.parse_args(words[:1])
