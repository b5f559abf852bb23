"""From a dataclass of flags to its parser."""

import argparse
import re
import types
from collections.abc import Callable, Sequence
from dataclasses import MISSING, Field, fields
from typing import Any, get_args, get_origin, get_type_hints


def parse_flags(command: Any, name: str, words: Sequence[str]) -> dict[str, Any]:
    """The fields that the words set."""
    parser = argparse.ArgumentParser(
        f"wimax {name}",
        description=summary(command),
        allow_abbrev=False,
        argument_default=argparse.SUPPRESS,
    )
    hints, groups, usage = get_type_hints(command), {"options": parser}, [f"wimax {name}"]
    flags = [each for each in fields(command) if each.metadata]
    for field in sorted(flags, key=lambda each: each.metadata["group"] != "arguments"):
        group = field.metadata["group"]
        if group not in groups:
            groups[group] = parser.add_argument_group(group)  # type: ignore[assignment]
        action = _add(groups[group], field, hints[field.name])
        if not action.option_strings:
            usage.append(
                {"*": "[{} ...]", "?": "[{}]"}.get(str(action.nargs), "{}").format(action.metavar)
            )
    parser.usage = " ".join([*usage, "[flags]"])
    spelled = [re.sub(r"^--[\w-]+", lambda found: found[0].replace("_", "-"), w) for w in words]
    given = vars(parser.parse_intermixed_args(spelled))
    return {k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}


def parse_value(command: Any, name: str, text: str) -> Any:
    """One field's value from text, in which spaces part the values of a list."""
    convert, count = _reader(get_type_hints(command)[name])
    return tuple(map(convert, text.split())) if count else convert(text)


def summary(command: Any) -> str:
    return command.__doc__.partition("\n")[0]


def _add(group: Any, field: Field[Any], hint: Any) -> argparse.Action:
    meaning, default = field.metadata["meaning"], field.default
    if default not in (None, (), MISSING) and hint is not bool:
        shown = " ".join(map(str, default)) if isinstance(default, tuple) else default
        meaning += f" Unset: {shown}."
    options: dict[str, Any] = {"help": meaning.replace("%", "%%"), "default": argparse.SUPPRESS}
    convert, count = _reader(hint)
    if field.metadata["group"] == "arguments":
        count = count or (None if default is MISSING else "?")
        if count == "?":  # argparse would convert its mark for "left out"
            options["default"] = None
        return group.add_argument(
            field.name, type=convert, nargs=count, metavar=field.metadata["value"], **options
        )
    names = [*filter(None, [field.metadata["alias"]]), f"--{field.name.replace('_', '-')}"]
    if hint is bool:
        return group.add_argument(*names, dest=field.name, action="store_true", **options)
    options |= {"type": convert, "nargs": count, "metavar": field.metadata["value"]}
    return group.add_argument(*names, dest=field.name, **options)


def _reader(hint: Any) -> tuple[Callable[[str], Any], Any]:
    """How to convert one word of a type, and how many it takes: None for one."""
    if isinstance(hint, types.UnionType):
        convert, count = _reader(get_args(hint)[0])

        def optional(word: str) -> Any:
            return None if word == "None" else convert(word)

        optional.__name__ = convert.__name__  # argparse's error names the type
        return optional, count
    if get_origin(hint) is tuple:
        first, *rest = get_args(hint)
        return first, "*" if rest == [...] else 1 + len(rest)
    return _truth if hint is bool else hint, None


def _truth(word: str) -> bool:
    if word.lower() not in ("true", "false"):
        raise ValueError(word)
    return word.lower() == "true"
