"""The columns that a user chooses, with `columns=` or the flag `--columns`."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.files.text import fold
from wimax_env.types import Unchecked

Columns = Mapping[str, Unchecked]

_ALIASES = {"timestamp": "time", "sinr": "snr", "rate_kbps": "rate", "program": "programme"}
_MAX_SHOWN = 40
RANGE = "LOW..HIGH"  # among a role's units, it allows any range such as 30..45
_RANGE = re.compile(r"(-?\d{1,9}(?:\.\d+)?)\.\.(-?\d{1,9}(?:\.\d+)?)")


class ColumnChoice(NamedTuple):
    """The column that a user chose for one role, such as time or rate."""

    column: str | int  # a title, or a number from 1
    unit: str | None = None

    def position(self, titles: Sequence[str]) -> int | None:
        """The column's index, from 0. Case and punctuation count only if a title is exact."""
        if isinstance(self.column, int):
            return self.column - 1 if self.column <= len(titles) else None
        exact = [index for index, title in enumerate(titles) if title.strip() == self.column]
        found = exact or [
            index for index, title in enumerate(titles) if fold(title) == fold(self.column)
        ]
        if len(found) > 1:
            numbers = " and ".join(str(index + 1) for index in found)
            raise InputError(f"the columns {numbers} are all titled {self.column!r}; give a number")
        return found[0] if found else None


def parse_columns(words: Sequence[str]) -> dict[str, str]:
    """Parse the words of `--columns`, such as `time=1:ms snr=SINR` or `time=1,snr=9`."""
    pairs = [pair for word in words for pair in re.split(r",(?=\s*\w+=)", word)]
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--columns takes ROLE=COLUMN or ROLE=COLUMN:UNIT, got {pair!r}")
    return {role.strip(): column for role, _, column in (pair.partition("=") for pair in pairs)}


def read_choices(
    columns: Columns | None, units: Mapping[str, Collection[str]]
) -> dict[str, ColumnChoice]:
    """Check a user's `columns`, and return the chosen column of each role.

    `units` lists the roles, each with the units that it may state.
    A role takes a title, a number from 1, either of those with `:unit`, or a (column, unit) pair.
    """
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError(f'columns must be a dict such as {{"time": 1}}, got {columns!r:.80}')
    choices = {}
    for key, given in (columns or {}).items():
        name = str(key).lower()
        role = check_choice("role in columns", _ALIASES.get(name, name), units)
        is_pair = isinstance(given, tuple | list) and len(given) == 2
        column, unit = given if is_pair else (given, None)
        if isinstance(column, str) and unit is None and ":" in column and units[role]:
            column, _, unit = column.rpartition(":")
        if RANGE in units[role] and ".." in str(unit):
            parse_range(str(unit))
        elif unit is not None:
            spellings = {known.lower(): known for known in reversed(list(units[role]))}
            unit = unit if unit in units[role] else spellings.get(str(unit).lower(), unit)
            check_choice(f"unit of {role}", unit, units[role])
        if isinstance(column, str) and not column.strip().isdecimal():
            choices[role] = ColumnChoice(column.strip(), unit)
        else:
            number = int(column) if isinstance(column, str) else column
            choices[role] = ColumnChoice(
                check_count(f"the column of {role}", number, 1, 10_000), unit
            )
    return choices


def parse_range(text: str) -> tuple[float, float]:
    """Parse a unit of the form LOW..HIGH."""
    found = _RANGE.fullmatch(text)
    if found is None or float(found[1]) >= float(found[2]):
        raise InputError(f"a range is two rising numbers, as in 30..45; got {text!r:.60}")
    return float(found[1]), float(found[2])


def chosen_unit(choices: Mapping[str, ColumnChoice], role: str) -> str | None:
    return choices[role].unit if role in choices else None


def format_titles(titles: Sequence[str]) -> str:
    """List a header's titles for an error message."""
    quoted = [repr(title.strip()[:30]) for title in titles if title.strip()]
    if len(quoted) > _MAX_SHOWN:
        quoted = [*quoted[:_MAX_SHOWN], "..."]
    return ", ".join(quoted)
