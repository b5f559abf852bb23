"""Parsing a command's words by the dataclass that declares its flags."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import MISSING, Field, fields
from typing import get_type_hints

from agents.runs.flags import POSITIONAL, flag_name, flag_type, word_reader
from agents.runs.scenario_settings import (
    ScenarioSettings,
    argument_help,
    as_flag_text,
    flag_arguments,
)
from wimax_env.arguments import Declaration
from wimax_env.envs.kinds import find_kind
from wimax_env.types import Arguments, TypeHint, Unchecked

_USAGE = {"*": "[{} ...]", "?": "[{}]", None: "{}"}  # of a positional field, by its `nargs`


def parse_flags(command: type, name: str, words: Sequence[str]) -> Arguments:
    """Return the fields that the words set."""
    words = [re.sub(r"^--[\w-]+", lambda found: found[0].replace("_", "-"), w) for w in words]
    parser = argparse.ArgumentParser(
        f"wimax {name}",
        description=summary(command),
        allow_abbrev=False,
        argument_default=argparse.SUPPRESS,
    )
    hints, usage = get_type_hints(command), [parser.prog]
    groups: dict[str, argparse._ActionsContainer] = {"options": parser}
    flags = [each for each in fields(command) if each.metadata]
    for field in sorted(flags, key=lambda each: each.metadata["group"] != POSITIONAL):
        title = field.metadata["group"]
        if title not in groups:
            groups[title] = parser.add_argument_group(title)
        action = _add_flag(groups[title], field, hints[field.name])
        if title == POSITIONAL:
            usage.append(_USAGE[action.nargs].format(action.metavar))  # type: ignore[index]
    parser.usage = " ".join([*usage, "[flags]"])
    own = _own_arguments(command, words)
    own_group = parser.add_argument_group("your own kind of environment")
    for argument in own:
        _add_own_flag(own_group, argument)

    given = vars(parser.parse_intermixed_args(words))
    for argument in own:
        if argument.name in given:
            word = f"{argument.name}={as_flag_text(given.pop(argument.name))}"
            given["own_arguments"] = [*given.get("own_arguments", ()), word]
    return {key: tuple(value) if isinstance(value, list) else value for key, value in given.items()}


def summary(command: type) -> str:
    return (command.__doc__ or "").partition("\n")[0]


def _own_arguments(command: type, words: Sequence[str]) -> list[Declaration]:
    """Return the arguments of the kind that --env names for which the command has no field."""
    if not issubclass(command, ScenarioSettings):
        return []
    env_parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    env_parser.add_argument("--env", nargs="?")
    env = env_parser.parse_known_args(words)[0].env
    if env is None:
        return []
    taken = {each.name for each in fields(command)}
    return [each for name, each in flag_arguments(find_kind(env)).items() if name not in taken]


def _add_own_flag(group: argparse._ActionsContainer, argument: Declaration) -> None:
    hint, _, metavar = flag_type(argument)
    meaning = f"{argument_help(argument)} Unset: {as_flag_text(argument.default)}."
    options: Arguments = {"action": argparse.BooleanOptionalAction}
    if hint is not bool:
        convert, count = word_reader(hint)
        options = {"type": convert, "nargs": count, "metavar": metavar}
    group.add_argument(flag_name(argument.name), help=meaning.replace("%", "%%"), **options)


def _add_flag(
    group: argparse._ActionsContainer, field: Field[Unchecked], hint: TypeHint
) -> argparse.Action:
    meaning, default = field.metadata["meaning"], field.default
    if default not in (None, (), MISSING) and hint is not bool:
        meaning += f" Unset: {as_flag_text(default)}."
    options: Arguments = {"help": meaning.replace("%", "%%"), "default": argparse.SUPPRESS}
    convert, count = word_reader(hint)
    if hint is bool:
        options["action"] = "store_true"
    else:
        options |= {"type": convert, "nargs": count, "metavar": field.metadata["metavar"]}
    if field.metadata["group"] == POSITIONAL:
        if count is None and default is not MISSING:
            options |= {"nargs": "?", "default": None}  # argparse would convert SUPPRESS
        return group.add_argument(field.name, **options)
    names = [flag_name(field.name)]
    if field.metadata["alias"]:
        names.insert(0, field.metadata["alias"])
    return group.add_argument(*names, dest=field.name, **options)
