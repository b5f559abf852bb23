"""Reading named columns from CSV as people and spreadsheets save it."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from wimax_env.checks import InputError
from wimax_env.files.columns import (
    Choices,
    Patterns,
    chosen_unit,
    find_columns,
    format_titles,
    refuse_tie,
)
from wimax_env.files.text import (
    errors_in,
    file_error,
    read_bytes,
    say_once,
    sheet_texts,
    warn_about,
)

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
    found: dict[str, list[int]]  # for each role that has any: the columns that could be it
    choices: Choices
    flag: str  # with which the user chooses them
    _used: set[int] = field(default_factory=set)  # the positions that were asked for

    def error(self, cause: str, row: int | None = None) -> InputError:
        return file_error(self.path, cause, row)

    def warn(self, cause: str, row: int | None = None) -> None:
        """Warn about a row, or else about the header."""
        warn_about(self.path, cause, row or self.header_row)

    def position(self, role: str) -> int:
        """The index of a role's column, or one past the last if it has none. Refuses a tie."""
        indices = self.found.get(role, [len(self.header)])
        with errors_in(self.path, self.header_row or 1):
            refuse_tie(role, self.header, indices, self.flag)
        self._used.add(indices[0])
        return indices[0]

    def unused(self, besides: Collection[int] = ()) -> str:
        """The titles of the columns that no role has asked for so far, as a list in a message."""
        used = self._used.union(besides)
        return format_titles([title for at, title in enumerate(self.header) if at not in used])

    def unit(self, role: str) -> str | None:
        """The unit that the user chose for a role, if any."""
        return chosen_unit(self.choices, role)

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
                    raise self.error(
                        f"{len(fields)} fields under a header of {width}; "
                        f"put quotes around a value that holds {self.delimiter!r}",
                        row,
                    )
                fields += [""] * (width + 1 - len(fields))
                picked = [clean(fields[position]) for position in positions]
                if fields[0].startswith("#") and not any(fields[1:]):
                    continue
                if row == self.header_row + 1 and re.fullmatch(r"[-:]+", "".join(picked)):
                    continue  # Markdown's line under the titles
                if any(picked) and fields[:width] != self.header:  # joined files repeat the header
                    yield row, picked
        except csv.Error as error:
            raise self.error(f"not valid CSV ({error})", row + 1) from None


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def find_table(
    path: Path,
    text: str,
    patterns: Patterns,
    required: Mapping[str, Collection[str]],
    choices: Choices,
    flag: str = "--columns",
) -> Table:
    """Find the header, below any title, and the delimiter.

    `required` names groups of roles: one of each must have a column. `flag` is the one that
    messages tell the user to choose with.
    """
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise file_error(path, f"more than the limit of {MAX_LINES:,} lines")
    by_number = all(isinstance(choice.column, int) for choice in choices.values())
    candidates = []
    for delimiter in f"{_DELIMITERS} ":  # spaces only in a line that has no other
        try:
            rows = islice(_reader(text[:1_000_000], delimiter), HEADER_WITHIN_ROWS)
            candidates += [
                (row, delimiter, fields)
                for row, fields in enumerate(rows, 1)
                if delimiter != " " or set(_DELIMITERS).isdisjoint("".join(fields))
            ]
        except csv.Error:
            continue
    misfits = []
    for row, delimiter, fields in candidates:
        with errors_in(path):
            found = find_columns(fields[:1000], patterns, choices)
        found = {role: indices for role, indices in found.items() if indices}
        missing = [name for name, roles in required.items() if not set(roles) & set(found)]
        missing += [f"{role}={choices[role].column}" for role in choices if role not in found]
        if missing:
            misfits.append((row, missing, fields))
            continue
        # Columns that are chosen by number fit a row of data too. Then there are no titles.
        texts = (clean(fields[indices[0]]) for indices in found.values())
        if by_number and any(re.fullmatch(r"[-+]?[\d.,]+", text) for text in texts):
            return Table(path, text, delimiter, row - 1, [""] * len(fields), found, choices, flag)
        return Table(path, text, delimiter, row, fields, found, choices, flag)
    row, missing, fields = min(
        misfits, key=lambda each: (len(each[1]), -len(each[2])), default=(1, list(required), [])
    )
    cause = f"no column for {'; '.join(missing)}, among the titles {format_titles(fields)}"
    advice = f"name it with {flag} ROLE=TITLE (roles: {', '.join(patterns)})"
    raise file_error(path, f"{cause}; {advice}", row)


def only_sheet(path: Path, find: Callable[[str], Table], what: str) -> Table:
    """The table in the one sheet of a workbook whose text holds what `find` looks for."""
    tables = {}
    errors = []
    for sheet, text in sheet_texts(path, read_bytes(path)).items():
        try:
            tables[sheet] = find(text)
        except InputError as error:
            errors.append((sheet, error))
    if len(tables) > 1:
        cause = f"the sheets {format_titles(list(tables))} each hold {what}"
        raise file_error(path, f"{cause}; keep one")
    if not tables:
        raise errors[0][1]
    if errors:
        say_once(path, f"sheets not used: {format_titles([sheet for sheet, _ in errors])}")
    return next(iter(tables.values()))
