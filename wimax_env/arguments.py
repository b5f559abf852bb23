"""An environment's arguments: declared once, shown in `help()`, and stored as plain data."""

import inspect
import os
import sys
import textwrap
from collections.abc import Callable
from dataclasses import asdict, field, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def argument(default: Any, meaning: str, *, fixed: bool = False) -> Any:
    """A field of a scenario. A `fixed` one shapes the spaces, so it cannot change later."""
    return field(default=default, metadata={"meaning": meaning, "fixed": fixed})


def document_arguments(
    scenario_class: Any, own_arguments: str = ""
) -> Callable[[Function], Function]:
    """Spell out the `**arguments` of a function whose docstring ends in its list of arguments."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        added = [each for each in fields(scenario_class) if each.name not in signature.parameters]
        keyword = inspect.Parameter.KEYWORD_ONLY
        own += [inspect.Parameter(each.name, keyword, default=each.default) for each in added]
        function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
        lines = [
            textwrap.fill(f"{each.name}: {each.metadata.get('meaning', '')}", 92, **indents)
            for each in added
        ]
        function.__doc__ = "\n".join(
            [inspect.cleandoc(function.__doc__ or "") or own_arguments.strip(), *lines]
        )
        return function

    return decorate


def to_plain_data(value: Any) -> Any:
    """An argument in a form that JSON can hold and the environment takes back, if it has one."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if is_dataclass(value) and not isinstance(value, type) and not callable(value):
        return asdict(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(to_plain_data, value))
    if isinstance(value, dict):
        return {key: to_plain_data(item) for key, item in value.items()}
    if inspect.isfunction(value) and value.__module__ != "__main__":
        home = sys.modules.get(value.__module__)
        module, name = value.__module__, value.__qualname__
        if getattr(home, name, None) is value:
            return f"{module}:{name}"
    return value
