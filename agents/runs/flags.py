"""Fields of settings that are also flags of a command, and reading their values from text."""

import types
from collections.abc import Callable
from dataclasses import field
from typing import get_args, get_origin

from wimax_env.arguments import Declaration
from wimax_env.checks import InputError
from wimax_env.types import TypeHint, Unchecked

POSITIONAL = "arguments"  # the group of the fields that need no --name


def flag(
    default: Unchecked,
    metavar: str,
    meaning: str,
    group: str = "options",
    *,
    alias: str | None = None,
    limits: tuple[float, float] | None = None,
) -> Unchecked:
    """Declare a field as a flag. `metavar` stands for its value in the help."""
    shown = {"metavar": metavar, "meaning": meaning, "group": group, "alias": alias}
    return field(default=default, metadata=shown | {"limits": limits})


def flag_name(field_name: str) -> str:
    return "--" + field_name.replace("_", "-")


def flag_type(argument: Declaration) -> tuple[TypeHint, Unchecked, str]:
    """Return the type of an environment argument's flag, its value when unset, and its metavar."""
    allowed = argument.allowed_types
    if argument.hint is bool:
        return bool, False, ""
    if argument.choices:
        return str | None, None, "NAME"
    if argument.is_range:
        return (tuple[int, ...], (), "N") if int in allowed else (tuple[float, ...], (), "X")
    if dict[str, float] in allowed:
        return tuple[str, ...], (), "NAME=X"
    if float in allowed:
        return float | None, None, "X"
    if int in allowed:
        return int | None, None, "N"
    return str | None, None, argument.name.upper()


def word_reader(hint: TypeHint) -> tuple[Callable[[str], Unchecked], int | str | None]:
    """Return how to convert one word of a type, and argparse's `nargs` for it."""
    if isinstance(hint, types.UnionType):
        convert, count = word_reader(get_args(hint)[0])

        def convert_or_none(word: str) -> Unchecked:
            return None if word == "None" else convert(word)

        convert_or_none.__name__ = convert.__name__  # argparse's error names the type
        return convert_or_none, count
    if get_origin(hint) is tuple:
        item_types = get_args(hint)
        return item_types[0], "*" if item_types[-1] is Ellipsis else len(item_types)
    if hint is bool:
        return _read_bool, None
    return hint, None


def parse_value(name: str, hint: TypeHint, text: str) -> Unchecked:
    """Read one flag's value from text, in which spaces part the values of a list."""
    convert, count = word_reader(hint)
    try:
        return tuple(convert(word) for word in text.split()) if count else convert(text)
    except ValueError:
        raise InputError(f"{name} has a value of the wrong type: {text!r}") from None


def split_pairs(field_name: str, words: tuple[str, ...]) -> dict[str, str]:
    """Read a flag's words of the form NAME=VALUE. Of two with one name, the later counts."""
    pairs = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"{flag_name(field_name)} takes NAME=VALUE, got {word!r}")
        pairs[name.replace("-", "_")] = value
    return pairs


def _read_bool(word: str) -> bool:
    if word.lower() not in ("true", "false"):
        raise ValueError(word)
    return word.lower() == "true"
