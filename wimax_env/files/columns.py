"""Which column is which, in cells, ladders and logs: by its title, or as the user chooses.

A column has a role, such as time or rate. A reader lists patterns for the titles of each role, in
falling preference. They match folded titles: in lower case, with letters and digits only.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.files.text import fold
from wimax_env.types import Unchecked

Columns = Mapping[str, Unchecked]  # as `columns=` gives them
Patterns = Mapping[str, Sequence[str]]  # by role

QUALITIES = ("cq", "cqi", "snr")  # the roles that give a channel's quality
SNR_UNITS = ("dB", "ratio", "linear")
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


Choices = Mapping[str, ColumnChoice]  # by role


class _OldRules(dict[str, ColumnChoice]):
    """Choices that came with `rules=old`."""


def by_old_rules(choices: Choices) -> bool:
    """Whether to take a file as earlier releases did, as the runs that they began must."""
    return isinstance(choices, _OldRules)


def fold_title(title: str) -> str:
    return fold(title[:100])  # a longer one is no title, and would slow the patterns down


def find_columns(
    titles: Sequence[str],
    patterns: Patterns,
    choices: Choices | None = None,
    *,
    next_best: bool = True,
) -> dict[str, list[int]]:
    """For each role, the indices of the columns that could be it: none, one, or several that tie.

    A role takes the column that the user chose, or else those that match its best pattern.
    If that one was chosen for another role, it takes the `next_best`, or else goes without.
    """
    chosen = {role: choice.position(titles) for role, choice in (choices or {}).items()}
    hidden = chosen.values() if next_best else ()
    folded = ["" if at in hidden else fold_title(title) for at, title in enumerate(titles)]
    found = {role: _best_matches(folded, each) for role, each in patterns.items()}
    if not chosen.keys().isdisjoint(QUALITIES):  # a chosen quality rules out the others
        found |= {role: [] for role in QUALITIES if role in found}
    for role, position in chosen.items():
        if not next_best:
            found = {other: [at for at in found[other] if at != position] for other in found}
        found[role] = [] if position is None else [position]
    return found


def _best_matches(folded: Sequence[str], patterns: Sequence[str]) -> list[int]:
    for pattern in patterns:
        if found := [at for at, title in enumerate(folded) if re.fullmatch(pattern, title)]:
            return found
    return []


def refuse_tie(role: str, titles: Sequence[str], indices: Sequence[int], flag: str | None) -> None:
    """Refuse several columns for one role. `flag` chooses among them, if any does."""
    if len(indices) > 1:
        options = " or ".join(repr(titles[at].strip()[:60]) for at in indices[:_MAX_SHOWN])
        numbers = " or ".join(f"{role}={at + 1}" for at in indices[:_MAX_SHOWN])
        advice = f"choose with {flag} {numbers} (columns={{{role!r}: {indices[0] + 1}}})"
        raise InputError(f"{role} could be {options}; {advice if flag else 'keep one'}")


def parse_columns(words: Sequence[str]) -> dict[str, str]:
    """Parse the words of `--columns`, such as `time=1:ms snr=SINR` or `time=1,snr=9`."""
    pairs = [pair for word in words for pair in re.split(r",(?=\s*\w+=)", word)]
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--columns takes ROLE=COLUMN or ROLE=COLUMN:UNIT, got {pair!r}")
    return {role.strip(): column for role, _, column in (pair.partition("=") for pair in pairs)}


def read_choices(columns: Columns | None, units: Mapping[str, Collection[str]]) -> Choices:
    """Check a user's `columns`, and return the chosen column of each role.

    `units` lists the roles, each with the units that it may state.
    A role takes a title, a number from 1, either of those with `:unit`, or a (column, unit) pair.
    """
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError(f'columns must be a dict such as {{"time": 1}}, got {columns!r:.80}')
    named = dict(columns or {})
    rules = check_choice("rules in columns", named.pop("rules", "new"), ("new", "old"))
    choices = _OldRules() if rules == "old" else {}
    for key, given in named.items():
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


def chosen_unit(choices: Choices, role: str) -> str | None:
    return choices[role].unit if role in choices else None


def format_titles(titles: Sequence[str]) -> str:
    """List a header's titles for an error message."""
    quoted = [repr(title.strip()[:30]) for title in titles if title.strip()]
    if len(quoted) > _MAX_SHOWN:
        quoted = [*quoted[:_MAX_SHOWN], "..."]
    return ", ".join(quoted)
