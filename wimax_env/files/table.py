"""Reading named columns from CSV as people and spreadsheets save it."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from wimax_env.checks import InputError
from wimax_env.files.columns import ColumnChoice, format_titles
from wimax_env.files.text import file_error, fold

MAX_LINES = 4_000_000
_DELIMITERS = ",;\t|"
HEADER_WITHIN_ROWS = 100
_MISSING = frozenset(
    {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "null", "none", "nan"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def unescape_formula(text: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running text as a formula."""
    is_escaped = text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS)
    return text[1:] if is_escaped else text


def clean(text: str) -> str:
    """Strip spaces and invisible characters from a field."""
    return text.strip() if text.isascii() else text.translate(_INVISIBLE).strip()


@dataclass(frozen=True)
class Table:
    """The text of a CSV table, with its header and the columns found for each role."""

    path: Path
    text: str
    delimiter: str
    header_row: int
    header: list[str]
    found: dict[str, list[int]]  # by role: the columns that could be it
    flag: str = "--columns"  # which names its columns

    def position(self, role: str) -> int:
        """The index of a role's column, or one past the last if it has none. Refuses a tie."""
        first, *others = self.found.get(role, [len(self.header)])
        if others:
            both = f"both {self.header[first]!r} and {self.header[others[0]]!r} could be {role}"
            raise file_error(
                self.path,
                f"{both}; choose with {self.flag} {role}={first + 1}",
                self.header_row or 1,
            )
        return first

    def title(self, role: str) -> str:
        """A column's title as the file spells it."""
        return self.header[self.position(role)]

    def rows(self, *columns: str | int) -> Iterator[tuple[int, list[str]]]:
        """Each data row's number and its text in these columns, by role or index; "" if none."""
        width = len(self.header)
        positions = [self.position(each) if isinstance(each, str) else each for each in columns]
        reader = _reader(self.text, self.delimiter)
        row = 0
        try:
            for row, fields in enumerate(reader, 1):
                if row <= self.header_row:
                    continue
                if len(fields) > width and any(map(clean, fields[width:])):
                    raise file_error(
                        self.path,
                        f"{len(fields)} fields under a header of {width}; "
                        f"put quotes around a value that holds {self.delimiter!r}",
                        row,
                    )
                fields += [""] * (width + 1 - len(fields))
                picked = [clean(fields[position]) for position in positions]
                if fields[0].startswith("#") and not any(fields[1:]):
                    continue
                if any(picked) and fields[:width] != self.header:  # joined files repeat the header
                    yield row, picked
        except csv.Error as error:
            raise file_error(self.path, f"not valid CSV ({error})", row + 1) from None


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def match_titles(titles: Sequence[str], patterns: Sequence[str]) -> list[int]:
    """The indices of the folded titles that match a pattern: the first that any of them matches."""
    for pattern in patterns:
        if found := [index for index, title in enumerate(titles) if re.fullmatch(pattern, title)]:
            return found
    return []


def find_table(
    path: Path,
    text: str,
    patterns: Mapping[str, Sequence[str]],
    required: Mapping[str, Collection[str]],
    choices: Mapping[str, ColumnChoice] | None = None,
    flag: str = "--columns",
) -> Table:
    """Find the header, below any title, and the delimiter.

    `patterns` are those of each role's folded title. `required` names the groups of roles, one
    of each of which must be there. `choices` are the user's own, or None if none are taken.
    `flag` is the one that messages tell the user to choose with.
    """
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise file_error(path, f"more than the limit of {MAX_LINES:,} lines")
    may_choose = choices is not None
    choices = choices or {}
    candidates = []
    for delimiter in _DELIMITERS:
        try:
            rows = islice(_reader(text[:1_000_000], delimiter), HEADER_WITHIN_ROWS)
            candidates += [(row, delimiter, fields) for row, fields in enumerate(rows, 1)]
        except csv.Error:
            continue
    closest: tuple[int, list[str], list[str]] | None = None
    for row, delimiter, fields in candidates:
        found = _find_roles(path, fields[:1000], patterns, choices)
        missing = [name for name, roles in required.items() if not set(roles) & set(found)]
        missing += [
            f"{role}={choice.column}" for role, choice in choices.items() if role not in found
        ]
        if not missing and _is_title_row(fields, found, choices):
            return Table(path, text, delimiter, row, fields, found, flag)
        if not missing and all(isinstance(choice.column, int) for choice in choices.values()):
            return Table(path, text, delimiter, row - 1, [""] * len(fields), found, flag)
        if closest is None or (len(missing), -len(fields)) < (len(closest[1]), -len(closest[2])):
            closest = row, missing, fields
    row, missing, fields = closest or (1, list(required), [])
    cause = f"no column for {'; '.join(missing)}, among the titles {format_titles(fields)}"
    if may_choose:
        cause += f"; name it with {flag} ROLE=TITLE (roles: {', '.join(patterns)})"
    raise file_error(path, cause, row)


def _find_roles(
    path: Path,
    fields: list[str],
    patterns: Mapping[str, Sequence[str]],
    choices: Mapping[str, ColumnChoice],
) -> dict[str, list[int]]:
    """For each role, the columns of a would-be header that could be it."""
    try:
        chosen = {role: choice.position(fields) for role, choice in choices.items()}
    except InputError as error:
        raise file_error(path, str(error)) from None
    titles = [
        "" if index in chosen.values() else fold(field[:100]) for index, field in enumerate(fields)
    ]
    found = {role: match_titles(titles, each) for role, each in patterns.items()}
    found |= {role: [] if index is None else [index] for role, index in chosen.items()}
    return {role: indices for role, indices in found.items() if indices}


def _is_title_row(
    fields: list[str], found: dict[str, list[int]], choices: Mapping[str, ColumnChoice]
) -> bool:
    """Whether a row holds titles. Columns chosen by number fit a row of data too."""
    by_number = all(isinstance(choice.column, int) for choice in choices.values())
    has_number = any(
        re.fullmatch(r"[-+]?[\d.,]+", clean(fields[indices[0]])) for indices in found.values()
    )
    return not (by_number and has_number)
