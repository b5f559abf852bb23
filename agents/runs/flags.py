"""Fields of settings that are also flags of a command."""

from dataclasses import field
from typing import Any


def flag(
    default: Any, value: str, meaning: str, group: str = "options", *, alias: str | None = None
) -> Any:
    """`value` names what follows the flag in the help. The group "arguments" is positional."""
    return field(
        default=default,
        metadata={"value": value, "meaning": meaning, "group": group, "alias": alias},
    )


def documented(settings_class: Any) -> Any:
    """List a dataclass's flags in its docstring, for `help()`."""
    lines = [
        f"    {name}: {each.metadata['meaning']}"
        for name, each in settings_class.__dataclass_fields__.items()
    ]
    settings_class.__doc__ = "\n".join([settings_class.__doc__, "", "Args:", *lines])
    return settings_class
