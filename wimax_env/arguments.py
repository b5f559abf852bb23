"""Declaring an argument once. Its checks, its `help()` and its flag follow from the declaration."""

import inspect
import os
import sys
import textwrap
import types
from collections.abc import Callable, Collection, Sequence
from dataclasses import MISSING, asdict, field, fields, is_dataclass
from enum import Enum
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from wimax_env.checks import (
    InputError,
    check_amount,
    check_choice,
    check_count,
    check_range,
    import_object,
)
from wimax_env.types import Arguments, Json, TypeHint, Unchecked

Function = TypeVar("Function", bound=Callable[..., object])
Instance = TypeVar("Instance")

# One value, or the (low, high) ends of a range.
IntRange = int | Sequence[int]
FloatRange = float | Sequence[float]

_UNITS = {each.lower(): each for each in ("kHz", "GHz", "dB", "dBm", "dBi", "m")}
_UNITS |= {"kbps": "kbit/s", "kmh": "km/h"}


def argument(
    default: Unchecked,
    meaning: str,
    *,
    limits: tuple[float, float] | None = None,
    choices: Collection[str] | None = None,
    fixed: bool = False,
    flag: bool = True,
    metavar: str | None = None,
    alias: str | None = None,
) -> Unchecked:
    """Declare a field of a scenario, of settings or of a command. Its annotation gives its type.

    Args:
        default: its value when it is not given.
        meaning: a sentence for `help()` and for the flag's help.
        limits: the least and the most that a number, or each end of a range, may be.
        choices: the names that it may be; `()` for one that may only be a function.
        fixed: it shapes the spaces, so it cannot change once the environment is made.
        flag: whether the commands offer it as a flag.
        metavar: what stands for its value in the flag's help. None: N, X or NAME, by its type.
        alias: a second flag for it, such as "--bandwidth".
    """
    declared = {"meaning": meaning, "limits": limits, "choices": choices, "fixed": fixed}
    as_flag = {"flag": flag, "metavar": metavar, "alias": alias}
    return field(default=default, metadata=declared | as_flag)


class Declaration(NamedTuple):
    """All that is declared of one argument."""

    name: str
    hint: TypeHint
    default: Unchecked
    meaning: str = ""
    limits: tuple[float, float] | None = None
    choices: Collection[str] | None = None
    fixed: bool = False
    flag: bool = True
    metavar: str | None = None
    alias: str | None = None

    @property
    def allowed_types(self) -> tuple[TypeHint, ...]:
        is_union = get_origin(self.hint) in (Union, types.UnionType)
        return get_args(self.hint) if is_union else (self.hint,)

    @property
    def is_range(self) -> bool:
        return Sequence[int] in self.allowed_types or Sequence[float] in self.allowed_types

    @property
    def words(self) -> tuple[type, int | str | None]:
        """The type of each word that its flag takes, and their number as argparse's `nargs`."""
        allowed = self.allowed_types
        if get_origin(allowed[0]) is tuple:
            items = get_args(allowed[0])
            return items[0], "*" if items[-1] is Ellipsis else len(items)
        if self.choices:
            return str, None
        if dict[str, float] in allowed:  # as NAME=X
            return str, "*"
        word_type = next((each for each in (float, int, bool, Path) if each in allowed), str)
        return word_type, "*" if self.is_range else None

    def read_word(self, word: str) -> Unchecked:
        """Read one word of its flag, or raise `ValueError`."""
        word_type, count = self.words
        if word == "None" and count is None and type(None) in self.allowed_types:
            return None
        if word_type is bool:
            return check_choice(self.name, word.lower(), ("true", "false")) == "true"
        return word_type(word)

    def read_text(self, text: str) -> Unchecked:
        """Read its flag's value from text, in which spaces part the values of a list."""
        try:
            if self.words[1] is None:
                return self.read_word(text)
            return tuple(map(self.read_word, text.split()))
        except ValueError:
            raise InputError(f"{self.name} has a value of the wrong type: {text!r}") from None

    def check(self, value: Unchecked) -> Unchecked:
        """Return the value, or raise `InputError`. Where allowed, `module:name` is imported."""
        if value is None and type(None) in self.allowed_types:
            return None
        origins: list[object] = [get_origin(each) for each in self.allowed_types]
        if self.choices is not None and Callable in origins:
            if isinstance(value, str) and ":" in value:
                value = import_object(value)
            if callable(value):
                return value
            if not self.choices:
                raise InputError(
                    f"{self.name} must be a function, or name one as module:name; got {value!r:.80}"
                )
        if self.choices is not None:
            check_choice(self.name, value, self.choices)
        elif self.hint is bool and not (np.isscalar(value) and value in (False, True)):
            raise InputError(f"{self.name} must be True or False, got {value!r}")
        elif self.limits is not None:
            self.check_limits(value)
        return value

    def check_limits(self, value: Unchecked) -> tuple[Unchecked, Unchecked]:
        """Return a number, or a range, as its two ends."""
        assert self.limits is not None
        check_number: Callable[..., float] = check_amount
        if int in self.allowed_types:
            check_number = check_count
        check = partial(check_number, low=self.limits[0], high=self.limits[1])
        if self.is_range:
            return check_range(self.name, value, check)
        number = check(self.name, value)
        return number, number


def declarations(cls: type) -> dict[str, Declaration]:
    """Return a dataclass's arguments. One that a subclass only gives a default keeps the rest."""
    return _declarations(cls)  # behind a plain function, as mypy takes no class for hashable


@cache
def _declarations(cls: type) -> dict[str, Declaration]:
    try:
        hints = get_type_hints(cls)
    except NameError:  # its annotations are text that names something local
        hints = {each.name: type(each.default) for each in fields(cls)}
    found = {}
    for each in fields(cls):
        versions = (
            vars(base).get("__dataclass_fields__", {}).get(each.name) for base in cls.__mro__
        )
        metadata: Arguments = next((old.metadata for old in versions if old and old.metadata), {})
        declared = {key: metadata[key] for key in Declaration._fields if key in metadata}
        default = None if each.default is MISSING else each.default
        found[each.name] = Declaration(each.name, hints[each.name], default, **declared)
    return found


def check_arguments(instance: object) -> Arguments:
    """Check each field of a dataclass against its declaration. Returns the checked values."""
    declared = declarations(type(instance))
    return {name: each.check(getattr(instance, name)) for name, each in declared.items()}


def describe_arguments(declared: Collection[Declaration]) -> list[str]:
    """Return the entries of a docstring's `Args:` section."""
    wrapper = textwrap.TextWrapper(92, initial_indent=" " * 4, subsequent_indent=" " * 8)
    return [wrapper.fill(f"{each.name}: {each.meaning}") for each in declared]


def document_fields(cls: type[Instance]) -> type[Instance]:
    """List a dataclass's arguments at the end of its docstring, for `help()`."""
    entries = describe_arguments(declarations(cls).values())
    cls.__doc__ = "\n".join([inspect.cleandoc(cls.__doc__ or ""), "", "Args:", *entries])
    return cls


def document_arguments(
    scenario_class: type, own_arguments: str = ""
) -> Callable[[Function], Function]:
    """Spell out a function's `**arguments` in its signature, and at the end of its docstring."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = [
            each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD
        ]
        declared = declarations(scenario_class).values()
        added = [each for each in declared if each.name not in signature.parameters]
        for each in added:
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(each.name, keyword, default=each.default))
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        opening = inspect.cleandoc(function.__doc__ or "") or own_arguments.strip()
        function.__doc__ = "\n".join([opening, *describe_arguments(added)])
        return function

    return decorate


def in_words(name: str) -> str:
    """Return a name such as `bandwidth_khz` as a label: "bandwidth, kHz"."""
    *words, last = name.replace("snr", "SNR").replace("cq", "CQ").split("_")
    return f"{' '.join(words)}, {_UNITS[last]}" if last in _UNITS else " ".join([*words, last])


def to_plain_data(value: Unchecked) -> Json:
    """Return an argument in a form that JSON can hold and the environment takes back, if any."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if is_dataclass(value) and not isinstance(value, type) and not callable(value):
        return asdict(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        items = [to_plain_data(item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    if isinstance(value, dict):
        return {key: to_plain_data(item) for key, item in value.items()}
    if inspect.isfunction(value) and value.__module__ != "__main__":
        home = sys.modules.get(value.__module__)
        module, name = value.__module__, value.__qualname__
        if getattr(home, name, None) is value:
            return f"{module}:{name}"
    return value
