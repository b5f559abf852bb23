"""Logs that are tables of text: finding the header, and splitting lines into fields."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from wimax_env.files.columns import ColumnChoice, format_titles
from wimax_env.files.logs import tools
from wimax_env.files.logs.header import Header, match_header
from wimax_env.files.logs.sources import Source
from wimax_env.files.logs.timestamps import looks_like_time
from wimax_env.files.table import HEADER_WITHIN_ROWS, clean, is_missing, match_titles
from wimax_env.files.text import fold
from wimax_env.files.values import possible_numbers

SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_COLUMNS_ADVICE = (
    "name them with --columns time=1 snr=9 (columns={'time': 1, 'snr': 9}), by title or number"
)


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter != SPACES:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    # A date and its time of day are one field, and so are a title and its unit in brackets.
    field = re.compile(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+[:.]\S+|\S+(?: [(\[]\S+)?')
    return ([found.strip('"') for found in field.findall(line)] for line in lines)


def find_header(source: Source, text: str, choices: dict[str, ColumnChoice]) -> Header:
    lines = text[:200_000].split("\n")[:HEADER_WITHIN_ROWS]
    candidates = [
        (number, delimiter, fields)
        for number, line in enumerate(lines)
        for delimiter, fields in _split_line(line)
    ]
    for number, delimiter, fields in candidates:
        if _is_data(fields):
            continue
        header = match_header(source, fields, delimiter, number + 1, choices)
        if header is not None:
            return header
    for number, delimiter, fields in candidates:  # no titles: the first row that the numbers fit
        header = match_header(source, [""] * len(fields), delimiter, number, choices)
        if header is not None and _fits(header, fields):
            return header
    if not candidates:
        raise source.no_log_error("no columns of a log" if text.strip() else "the file is empty")
    # Report the row that is most like a header: the most roles, then the first, then the widest.
    _, _, fields = max(candidates, key=lambda each: (_role_count(each[2]), -each[0], len(each[2])))
    named = ", ".join(f"{role}={choice.column}" for role, choice in choices.items())
    found = "it has no header" if _is_data(fields) else f"its titles are {format_titles(fields)}"
    needed = f"not the columns {named}" if named else "a log needs time, and cqi or snr, columns"
    raise source.no_log_error(f"{found}, but {needed}; {_COLUMNS_ADVICE}")


def _split_line(line: str) -> Iterator[tuple[str, list[str]]]:
    """Split a line at each delimiter that gives it several fields."""
    for delimiter in _DELIMITERS:
        try:
            fields = next(split_rows([re.sub(r"^[%#]+ *", "", line)], delimiter), [])
        except csv.Error:
            continue
        if 1 < len(fields) <= 10_000:
            yield delimiter, fields


def _is_data(fields: list[str]) -> bool:
    """Whether at least half of a row's fields are numbers or times."""
    numeric = sum(bool(possible_numbers(field)) or looks_like_time(field) for field in fields)
    return 2 * numeric >= len(fields)


def _fits(header: Header, fields: list[str]) -> bool:
    """Whether a row has a time and a channel quality where the header expects them."""
    value = fields[header.positions.get("cqi", header.positions.get("snr", 0))].strip()
    time = fields[header.positions.get("time", 0)]
    return looks_like_time(time) and (bool(possible_numbers(value)) or is_missing(value))


def _role_count(fields: list[str]) -> int:
    titles = [fold(field[:100]) for field in fields]
    return sum(bool(match_titles(titles, patterns)) for patterns in tools.TITLES.values())


def data_rows(
    source: Source, header: Header, lines: Iterator[str], rows_at_once: int
) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
    """Blocks of rows as wide as the header, with their numbers in the file."""
    reader = split_rows(lines, header.delimiter)
    width = len(header.titles)
    number = header.skipped
    allows_extra_fields = header.delimiter == "\t" and bool(header.tool.name)
    position = header.positions.get("time", header.positions.get("date", 0))
    title = fold(header.titles[position])
    try:
        while rows := list(islice(reader, rows_at_once)):
            numbers = range(number + 1, number + 1 + len(rows))
            number += len(rows)
            if set(map(len, rows)) == {width} and all(row[position][:1].isdigit() for row in rows):
                yield numbers, rows
                continue
            kept = {}
            for row_number, row in zip(numbers, rows, strict=True):
                if not any(map(clean, row)) or _is_comment(row[0]):
                    continue
                if title and position < len(row) and fold(row[position]) == title:
                    continue  # joined files repeat the header
                if any(map(clean, row[width:])) and not allows_extra_fields:
                    cause = (
                        f"{len(row)} fields under a header of {width}; put quotes around a value"
                    )
                    raise source.error(f"{cause} that holds {header.delimiter!r}", row_number)
                kept[row_number] = row + [""] * (width - len(row))
            if kept:
                yield list(kept), list(kept.values())
    except csv.Error as error:
        raise source.error(f"not valid CSV ({error})", number + 1) from None


def _is_comment(first_field: str) -> bool:
    # A spreadsheet's #N/A is a missing value.
    return first_field.lstrip().startswith(("#", "%")) and not first_field.startswith("#N")
