"""A user's own word on which column is which: `columns=`, and the flag `--columns`."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.files.text import fold

Columns = Mapping[str, Any]

_ALIASES = {"timestamp": "time", "sinr": "snr", "rate_kbps": "rate", "program": "programme"}
_MAX_SHOWN = 40


class Choice(NamedTuple):
    column: str | int  # a title, or a number from 1
    unit: str | None = None

    def position(self, titles: Sequence[str]) -> int | None:
        """From 0. A title matches whatever its case and punctuation, unless one is exact."""
        if isinstance(self.column, int):
            return self.column - 1 if self.column <= len(titles) else None
        exact = [at for at, title in enumerate(titles) if title.strip() == self.column]
        found = exact or [at for at, title in enumerate(titles) if fold(title) == fold(self.column)]
        if len(found) > 1:
            numbers = " and ".join(str(at + 1) for at in found)
            raise InputError(f"the columns {numbers} are all titled {self.column!r}; give a number")
        return found[0] if found else None


def parse_columns(words: Sequence[str]) -> dict[str, str]:
    """From the flag's words, such as `time=1:ms snr=SINR`, which commas may also part."""
    pairs = [pair for word in words for pair in re.split(r",(?=\s*\w+=)", word)]
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--columns takes ROLE=COLUMN or ROLE=COLUMN:UNIT, got {pair!r}")
    return {role.strip(): column for role, _, column in (pair.partition("=") for pair in pairs)}


def read_choices(
    columns: Columns | None, units: Mapping[str, Collection[str]]
) -> dict[str, Choice]:
    """`units` lists the roles, each with the units that it may state.

    A role takes a title, a number from 1, either of those with `:unit`, or a (column, unit) pair.
    """
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError(f'columns must be a dict such as {{"time": 1}}, got {columns!r:.80}')
    choices = {}
    for key, given in (columns or {}).items():
        role = check_choice(
            "role in columns", _ALIASES.get(str(key).lower(), str(key).lower()), units
        )
        column, unit = (
            given if isinstance(given, tuple | list) and len(given) == 2 else (given, None)
        )
        if isinstance(column, str) and unit is None and ":" in column and units[role]:
            column, _, unit = column.rpartition(":")
        if unit is not None:
            spellings = {known.lower(): known for known in reversed([*units[role]])}
            unit = unit if unit in units[role] else spellings.get(str(unit).lower(), unit)
            check_choice(f"unit of {role}", unit, units[role])
        if isinstance(column, str) and not column.strip().isdecimal():
            choices[role] = Choice(column.strip(), unit)
        else:
            number = int(column) if isinstance(column, str) else column
            choices[role] = Choice(check_count(f"the column of {role}", number, 1, 10_000), unit)
    return choices


def shown(titles: Sequence[str]) -> str:
    named = [repr(title.strip()[:30]) for title in titles if title.strip()]
    return ", ".join(named[:_MAX_SHOWN]) + ", ..." * (len(named) > _MAX_SHOWN)
