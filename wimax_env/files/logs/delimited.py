"""Logs that are tables of text: finding the header, and splitting lines into fields."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from wimax_env.files.logs import tools
from wimax_env.files.logs.header import Header, ReadOptions, match_header, no_header_error
from wimax_env.files.logs.parsed import CutFields, Row
from wimax_env.files.logs.sources import Source
from wimax_env.files.logs.timestamps import looks_like_time
from wimax_env.files.table import HEADER_WITHIN_ROWS, clean, is_missing, match_titles
from wimax_env.files.text import fold
from wimax_env.files.values import possible_numbers

SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
# A date and its time of day are one field, and so are a title and its unit in brackets.
_SPACED_FIELD = re.compile(
    r'"[^"]*"|\[[^\]]{1,60}\]|\(?\d+[-/.]\d+[-/.]\d+ \d+[:.]\S+|\S+(?: [(\[][^\s\d]\S*)?'
)
_MAX_LINES_OF_A_ROW = 100


class _Line(NamedTuple):
    """One of a file's first lines, split at one delimiter."""

    number: int  # from 0
    delimiter: str
    fields: list[str]


def read_table(
    source: Source, head: str, lines: Iterator[str], options: ReadOptions
) -> tuple[Header, Iterator[Row]]:
    """The header of a table that starts with the text `head`, and the rows among its `lines`."""
    first_lines = head[:200_000].split("\n")[: 2 * HEADER_WITHIN_ROWS]
    header, line = _find_header(source, first_lines[:HEADER_WITHIN_ROWS], options)
    skipped = line.number + any(header.titles)
    width, delimiter = len(header.titles), line.delimiter
    takes_any_spare = delimiter == "\t" and bool(header.tool.name)
    if not options.strict and not takes_any_spare:
        sample = [split_fields(each, delimiter) for each in first_lines[skipped:] if each.strip()]
        takes_any_spare = _has_untitled_columns(sample, header, delimiter)
    position = header.positions.get("time", header.positions.get("date", 0))
    title = fold(header.titles[position])
    numbered = _join_quoted(islice(lines, skipped, None), skipped + 1, delimiter, width)

    def rows() -> Iterator[Row]:
        for number, text in numbered:
            fields = split_fields(text, delimiter)
            if len(fields) == width and fields[position][:1].isdigit():  # as nearly all are
                yield number, fields
            elif not any(map(clean, fields)) or _is_comment(fields[0]):
                continue
            elif title and position < len(fields) and fold(fields[position]) == title:
                continue  # joined files repeat the header
            elif takes_any_spare or not _may_have_shifted(fields, width, options.strict):
                is_cut = len(fields) < width and len(fields) - 1 in header.positions.values()
                fields += [""] * (width - len(fields))
                yield number, CutFields(fields) if is_cut else fields
            else:
                cause = f"{len(fields)} fields under a header of {width}; title every column"
                yield number, f"{cause}, and put quotes around a value that holds {delimiter!r}"

    return header, rows()


def split_fields(text: str, delimiter: str) -> list[str]:
    """Split the text of one row into its fields."""
    if delimiter == SPACES:
        return [found.strip('"') for found in _SPACED_FIELD.findall(text)]
    text = text.rstrip("\r\n")
    if '"' not in text:
        return text.split(delimiter)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a field that is far too long for a value
        return text.split(delimiter)


def _join_quoted(
    lines: Iterator[str], start: int, delimiter: str, width: int
) -> Iterator[tuple[int, str]]:
    """Each row's line number and text. A note in quotes may span lines, but never other rows."""
    held: list[tuple[int, str]] = []
    for number, line in enumerate(lines, start):
        if not held and '"' not in line:
            yield number, line
            continue
        if held:
            is_row = delimiter in held[0][1] and line.count(delimiter) >= width - 1
            if delimiter == SPACES or is_row or len(held) == _MAX_LINES_OF_A_ROW:
                yield from held  # the quote was a stray one
                held = []
        toggles_quote = line.count('"') % 2 == 1
        if held and toggles_quote:
            yield held[0][0], "".join(text for _, text in held) + line
            held = []
        elif held or toggles_quote:
            held.append((number, line))
        else:
            yield number, line
    yield from held


def _is_comment(first_field: str) -> bool:
    is_spreadsheet_error = first_field.startswith(("#N", "#DIV/0!", "#VALUE!", "#REF!"))
    return first_field.lstrip().startswith(("#", "%")) and not is_spreadsheet_error


def _may_have_shifted(fields: list[str], width: int, strict: bool) -> bool:
    """Whether a row's spare fields may come from a split value or a lost line break.

    Either pushes a number past the last title. A note at the end of the row moves nothing.
    """
    spare = next(filter(clean, fields[width:]), "")
    return bool(spare) and (strict or bool(possible_numbers(spare)))


def _has_untitled_columns(sample: list[list[str]], header: Header, delimiter: str) -> bool:
    """Whether the first rows show that a logger writes more columns than it gives titles."""
    width = len(header.titles)
    wide = [fields for fields in sample if any(map(clean, fields[width:]))]
    if len(wide) < max(2, len(sample) / 10) or delimiter == SPACES:
        return False
    # R puts each row's number before it, under no title.
    if all(len(row) == width + 1 and row[0] == str(count) for count, row in enumerate(sample, 1)):
        return False
    # Decimal commas make spare fields too, but then no number has a point, and digits follow.
    after = max(header.positions.values()) + 1
    return (
        delimiter != ","
        or any(re.fullmatch(r"\s*-?\d+\.\d+", field) for fields in wide for field in fields)
        or not any(fields[after].isdigit() for fields in wide)
    )


def _find_header(source: Source, texts: list[str], options: ReadOptions) -> tuple[Header, _Line]:
    """The header, and its line. Where there are no titles, that is the first line of data."""
    lines = [line for number, text in enumerate(texts) for line in _split_line(number, text)]
    titled = [line for line in lines if not _is_data(line.fields)]
    for line in titled:
        if header := match_header(source, line.fields, options, loosely=False):
            return header, line
    # A heading such as "SNR log" may match loosely too, but the rows below do not fit it.
    data = [texts[line.number] for line in lines if _is_data(line.fields)][-1:]

    def fit(line: _Line) -> tuple[bool, int]:
        widths = [len(split_fields(text, line.delimiter)) for text in data]
        return widths == [len(line.fields)], len(line.fields)

    for line in sorted(titled, key=fit, reverse=True):
        if header := match_header(source, line.fields, options, loosely=True):
            return header, line
    for line in lines:  # no titles: the first row that the columns' numbers fit
        header = match_header(source, [""] * len(line.fields), options, loosely=True)
        if header is not None and _fits(header, line.fields):
            return header, line
    # Report the row that is most like a header: the most roles, then the first, then the widest.
    lines = [line for line in lines if len(line.fields) > 1 or _role_count(line.fields)]
    if not lines:
        raise source.no_log_error(
            "no columns of a log" if any(map(str.strip, texts)) else "the file is empty"
        )
    best = max(lines, key=lambda line: (_role_count(line.fields), -line.number, len(line.fields)))
    raise no_header_error(source, [] if _is_data(best.fields) else best.fields, options)


def _split_line(number: int, text: str) -> list[_Line]:
    """Split a line at each delimiter that gives it several fields, or else leave it whole."""
    text = re.sub(r"^[%#]+ *", "", text)
    splits = [_Line(number, each, split_fields(text, each)) for each in _DELIMITERS]
    several = [line for line in splits if len(line.fields) > 1]
    return [line for line in several or splits[:1] if len(line.fields) <= 10_000 and text.strip()]


def _is_data(fields: list[str]) -> bool:
    """Whether at least half of a row's fields are numbers or times."""
    numeric = sum(bool(possible_numbers(field)) or looks_like_time(field) for field in fields)
    return 2 * numeric >= len(fields)


def _fits(header: Header, fields: list[str]) -> bool:
    """Whether a row has a time and a channel quality where the header expects them."""
    value = fields[header.positions.get("cqi", header.positions.get("snr", 0))].strip()
    has_time = "time" not in header.positions or looks_like_time(fields[header.positions["time"]])
    return has_time and (bool(possible_numbers(value)) or is_missing(value))


def _role_count(fields: list[str]) -> int:
    titles = [fold(field[:100]) for field in fields]
    return sum(bool(match_titles(titles, patterns)) for patterns in tools.TITLES.values())
