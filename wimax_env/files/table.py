"""Reading named columns from CSV as people and spreadsheets save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from wimax_env.files.text import file_error

MAX_LINES = 4_000_000
_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 100
_MISSING = frozenset(
    {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "null", "none", "nan"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def fold(text: str) -> str:
    """The letters and digits of a name, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def unguarded(text: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running text as a formula."""
    guarded = text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS)
    return text[1:] if guarded else text


def _clean(text: str) -> str:
    return text.strip() if text.isascii() else text.translate(_INVISIBLE).strip()


@dataclass(frozen=True)
class Table:
    path: Path
    text: str
    delimiter: str
    header_row: int
    header: list[str]
    positions: dict[str, int]

    def title(self, column: str) -> str:
        """A column's title as the file spells it."""
        return self.header[self.positions[column]]

    def rows(self, *columns: str) -> Iterator[tuple[int, list[str]]]:
        """Each data row's number and its text in these columns; "" where there is none."""
        width = len(self.header)
        positions = [self.positions.get(column, width) for column in columns]
        reader = _reader(self.text, self.delimiter)
        row = 0
        try:
            for row, fields in enumerate(reader, 1):
                if row <= self.header_row:
                    continue
                if len(fields) > width and any(map(_clean, fields[width:])):
                    raise file_error(
                        self.path,
                        f"{len(fields)} fields under a header of {width}; "
                        f"put quotes around a value that holds {self.delimiter!r}",
                        row,
                    )
                fields += [""] * (width + 1 - len(fields))
                picked = [_clean(fields[position]) for position in positions]
                if fields[0].startswith("#") and not any(fields[1:]):
                    continue
                if any(picked) and fields[:width] != self.header:  # joined files repeat the header
                    yield row, picked
        except csv.Error as error:
            raise file_error(self.path, f"not valid CSV ({error})", row + 1) from None


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def find_table(
    path: Path, text: str, names: Mapping[str, str], required: Collection[Collection[str]]
) -> Table:
    """Find the header, below any title, and the delimiter.

    `names` maps each column to a pattern for its folded title. One of each group in `required`
    must be there.
    """
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise file_error(path, f"more than the limit of {MAX_LINES:,} lines")
    closest: tuple[int, list[Collection[str]]] = (1, list(required))
    head = text[:1_000_000]
    for delimiter in _DELIMITERS:
        try:
            for row, fields in enumerate(islice(_reader(head, delimiter), _HEADER_WITHIN_ROWS), 1):
                titles = [fold(field[:100]) for field in fields[:1000]]
                found = {
                    column: [at for at, title in enumerate(titles) if re.fullmatch(pattern, title)]
                    for column, pattern in names.items()
                }
                missing = [group for group in required if not any(found[name] for name in group)]
                if not missing:
                    positions = _positions(path, row, fields, found)
                    return Table(path, text, delimiter, row, fields, positions)
                if len(missing) < len(closest[1]):
                    closest = row, missing
        except csv.Error:
            continue
    wanted = ", ".join(" or ".join(group) for group in closest[1])
    raise file_error(path, f"no header with the column(s) {wanted}", closest[0])


def _positions(
    path: Path, row: int, header: list[str], found: dict[str, list[int]]
) -> dict[str, int]:
    positions = {}
    for column, matches in found.items():
        exact = [at for at in matches if fold(header[at]) == fold(column)]
        if len(exact or matches) > 1:
            first, second = (header[at] for at in (exact or matches)[:2])
            raise file_error(path, f"both {first!r} and {second!r} could be {column}", row)
        if matches:
            positions[column] = (exact or matches)[0]
    return positions
