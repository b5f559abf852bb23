"""Cutting a log's text into rows, whether it is a table, JSON lines or OMNeT++'s vectors."""

import csv
import io
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice
from typing import NamedTuple

from wimax_env.files.columns import (
    Choices,
    ColumnChoice,
    chosen_unit,
    find_columns,
    format_titles,
)
from wimax_env.files.logs import tools
from wimax_env.files.logs.header import Header, ReadOptions, match_header, no_header_error
from wimax_env.files.logs.sources import Source, text_blocks
from wimax_env.files.logs.timestamps import looks_like_time
from wimax_env.files.table import HEADER_WITHIN_ROWS, clean, is_missing
from wimax_env.files.text import fold
from wimax_env.files.values import possible_numbers
from wimax_env.types import Json

_SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", _SPACES)
# A date and its time of day are one field, and so are a title and its unit in brackets.
_SPACED_FIELD = re.compile(
    r'"[^"]*"|\[[^\]]{1,60}\]|\(?\d+[-/.]\d+[-/.]\d+ \d+[:.]\S+|\S+(?: [(\[][^\s\d]\S*)?'
)
_MAX_LINES_OF_A_ROW = 100
_MAX_DEPTH = 8
_MAX_TITLES = 10_000
_MAX_KEY = 100  # characters of a key that count
_KEY = re.compile(r'"[^"]*"\s*:')
# Numbers stay text, as in a table, so that a long id keeps all its digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_DECLARATION = re.compile(r'\s*vector\s+(\d+)\s+("[^"]*"|\S+)\s+("[^"]*"|\S+)\s*+([ETV]*)\s*')
_KEYWORD = re.compile(r"\s*(#|$|(version|file|run|attr|itervar|param|config)\b)")


Fields = list[str] | dict[int, str]  # by position
# A row before it is parsed: its line's number, and its fields or why it has none.
Row = tuple[int, Fields | str]


class CutFields(list[str]):
    """The fields of a row that stops short in a used column, so its last may be cut or moved."""


class _Line(NamedTuple):
    """One of a file's first lines, split at one delimiter."""

    number: int  # from 0
    delimiter: str
    fields: list[str]


class _Vector(NamedTuple):
    """What a declaration says."""

    module: str
    statistic: str
    columns: str  # a letter for each field of a sample, after the vector's number

    @property
    def node(self) -> str:
        """The phone or base station that the module is part of."""
        found = re.match(tools.VECTOR_NODE, self.module)
        return found[0] if found else self.module


@contextmanager
def open_rows(
    source: Source, options: ReadOptions, advance: Callable[[int], object]
) -> Iterator[tuple[Header, Iterator[Row]]]:
    """The header and the rows of a log in any format. `advance` gets the bytes read so far."""
    with closing(text_blocks(source, advance, options.strict)) as blocks:
        head = next(blocks, "")
        lines = chain.from_iterable(map(io.StringIO, chain([head], blocks)))
        if _is_vector_file(head):
            yield _read_vectors(source, lines, options)
        elif _is_json(head):
            yield _read_json_lines(source, head, lines, options)
        else:
            yield _read_table(source, head, lines, options)


def _read_table(
    source: Source, head: str, lines: Iterator[str], options: ReadOptions
) -> tuple[Header, Iterator[Row]]:
    """The header of a table that starts with the text `head`, and the rows among its `lines`."""
    first_lines = head[:200_000].split("\n")[: 2 * HEADER_WITHIN_ROWS]
    header, line = _find_header(source, first_lines[:HEADER_WITHIN_ROWS], options)
    skipped = line.number + any(header.titles)
    width, delimiter = len(header.titles), line.delimiter
    is_console = any(header.titles) and header.titles != line.fields
    takes_any_spare = delimiter == "\t" and bool(header.tool.name)
    if not options.strict and not takes_any_spare:
        sample = [_split_fields(each, delimiter) for each in first_lines[skipped:] if each.strip()]
        takes_any_spare = _has_untitled_columns(sample, header, delimiter)
    position = header.positions.get("time", header.positions.get("date", 0))
    title = fold(header.titles[position])
    numbered = _join_quoted(islice(lines, skipped, None), skipped + 1, delimiter, width)

    def rows() -> Iterator[Row]:
        for number, text in numbered:
            fields = _split_fields(text, delimiter)
            if is_console and not _is_data(fields):
                continue  # a message, or the titles again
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


def _split_fields(text: str, delimiter: str) -> list[str]:
    """Split the text of one row into its fields."""
    if delimiter == _SPACES:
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
            if delimiter == _SPACES or is_row or len(held) == _MAX_LINES_OF_A_ROW:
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
    if len(wide) < max(2, len(sample) / 10) or delimiter == _SPACES:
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
    if "vectime,vecvalue" in texts[0]:
        raise source.no_log_error("this is OMNeT++'s export of vectors; give the .vec file itself")
    lines = [line for number, text in enumerate(texts) for line in _split_line(number, text)]
    titled = [line for line in lines if not _is_data(line.fields)]
    for line in titled:
        if header := match_header(source, line.fields, options, loosely=False):
            return header, line
    # A heading such as "SNR log" may match loosely too, but the rows below do not fit it.
    data = [texts[line.number] for line in lines if _is_data(line.fields)][-1:]

    def fit(line: _Line) -> tuple[bool, int]:
        widths = [len(_split_fields(text, line.delimiter)) for text in data]
        return widths == [len(line.fields)], len(line.fields)

    for line in sorted(titled, key=fit, reverse=True):
        if header := match_header(source, line.fields, options, loosely=True):
            return header, line
    for line in lines:  # no titles: the first row that the columns' numbers fit
        header = match_header(source, [""] * len(line.fields), options, loosely=True)
        if header is not None and _fits(header, line.fields):
            return header, line
    for line in titled:  # a console's table, with a time before every line
        if looks_like_time(line.fields[0]) and (
            header := match_header(source, ["time", *line.fields[1:]], options, loosely=False)
        ):
            return header, line
    # Report the row that is most like a header: the most roles, then the first, then the widest.
    lines = [line for line in lines if len(line.fields) > 1 or _role_count(line.fields)]
    if not lines and any(map(possible_numbers, texts)):
        raise no_header_error(source, [], options)
    if not lines:
        has_text = any(map(str.strip, texts))
        raise source.no_log_error("no columns of a log" if has_text else "the file is empty")
    best = max(lines, key=lambda line: (_role_count(line.fields), -line.number, len(line.fields)))
    raise no_header_error(source, [] if _is_data(best.fields) else best.fields, options)


def _split_line(number: int, text: str) -> list[_Line]:
    """Split a line at each delimiter that gives it several fields, or else leave it whole."""
    text = re.sub(r"^[%#]+ *", "", text)
    splits = [_Line(number, each, _split_fields(text, each)) for each in _DELIMITERS]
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
    return sum(map(bool, find_columns(fields, tools.TITLES).values()))


def _is_json(head: str) -> bool:
    """Whether the text at the start of a file is JSON, even if its first line is damaged."""
    stripped = (line.strip("[]{}, \t\r\x1e") for line in head[:100_000].split("\n"))
    lines = list(islice(filter(None, stripped), 10))
    return 2 * sum(bool(_KEY.match(line)) for line in lines) >= len(lines) > 0


def _read_json_lines(
    source: Source, head: str, lines: Iterator[str], options: ReadOptions
) -> tuple[Header, Iterator[Row]]:
    """The header that the keys in the text `head` make, and the rows in all `lines`."""
    objects = (each for line in head.split("\n") for each in _parse_objects(line) or ())
    keys = dict.fromkeys(key for each in objects for key in _keys(each, "", _MAX_DEPTH))
    titles = list(keys)[:_MAX_TITLES]
    if not titles:
        raise source.no_log_error("a log in JSON needs one whole object on each line")
    header = match_header(source, titles, options, loosely=False)
    header = header or match_header(source, titles, options, loosely=True)
    if header is None:
        raise no_header_error(source, titles, options)
    used = {titles[each]: each for each in (*header.positions.values(), *header.networks)}
    attached = header.positions.get("attached")

    def rows() -> Iterator[Row]:
        for number, line in enumerate(lines, 1):
            if objects := _parse_objects(line):
                flat = (_flatten(each, "", used, _MAX_DEPTH) or [{}] for each in objects)
                for fields in chain.from_iterable(flat):
                    if attached in fields and fields[attached] == "False":
                        fields[attached] = "0"
                    yield number, defaultdict(str, fields)
            elif line.strip(", \t\r\n[]") and not line.lstrip().startswith(("#", "//")):
                yield number, "not one whole JSON object"

    return header, rows()


def _parse_objects(line: str) -> list[Json] | None:
    """The objects on a line. A list may be written on one line, or with one object on each."""
    bare = line.strip(", \t\r\n[]\x1e")
    try:
        parsed = _DECODER.decode(f"[{bare}]")
    except (ValueError, RecursionError):
        return None
    return parsed if parsed and all(isinstance(each, dict) for each in parsed) else None


def _keys(value: Json, path: str, depth: int) -> Iterator[str]:
    """The title of each plain value inside `value`."""
    if not isinstance(value, dict | list):
        yield path[1:]
    elif depth and isinstance(value, dict):
        for key, item in value.items():
            yield from _keys(item, f"{path}.{key[:_MAX_KEY]}", depth - 1)
    elif depth:
        for item in value:
            yield from _keys(item, path, depth - 1) if isinstance(item, dict) else ()


def _flatten(value: Json, path: str, used: dict[str, int], depth: int) -> list[dict[int, str]]:
    """The used fields inside `value`, by position: one row, or one for each object of a list."""
    if not isinstance(value, dict | list):
        if path[1:] not in used:
            return []
        text = "" if value is None else str(value)
        # An escape in JSON can name half a character, which no file or terminal takes.
        return [{used[path[1:]]: text.encode(errors="backslashreplace").decode()}]
    if not depth:
        return []
    if isinstance(value, list):
        items = (item for item in value if isinstance(item, dict))
        return [row for item in items for row in _flatten(item, path, used, depth - 1)]
    shared: dict[int, str] = {}
    listed = []
    for key, item in value.items():
        rows = _flatten(item, f"{path}.{key[:_MAX_KEY]}", used, depth - 1)
        if len(rows) == 1:
            shared |= rows[0]
        else:
            listed += rows
    return [shared | row for row in listed or [{}] if shared or row]


def _is_vector_file(head: str) -> bool:
    """Whether a file starts as OMNeT++'s output vectors (.vec), which Simu5G and SimuLTE write.

    A line such as `vector 7 Net.ue[0].cellularNic.phy averageCqiDl:vector ETV` declares a vector.
    Each line that starts with 7 is then one of its samples: an event's number, a time and a value.
    """
    return bool(re.search(r"\A\s*version \d+\s+run |^vector[ \t]+\d+[ \t]", head, re.MULTILINE))


def _read_vectors(
    source: Source, lines: Iterator[str], options: ReadOptions
) -> tuple[Header, Iterator[Row]]:
    """A header for the best statistic of the channel, and its samples among `lines` as rows."""
    # A vector may be declared anywhere, so the choice needs a pass of its own.
    blocks = text_blocks(source, lambda _: None, options.strict)
    first_pass = chain.from_iterable(map(io.StringIO, blocks))
    recorded = dict.fromkeys(vector for _, vector, _ in _samples(first_pass) if vector)
    of_phones = [each for each in recorded if not re.fullmatch(tools.VECTOR_STATION, each.node)]
    role, statistic = _choose_statistic(source, of_phones, options.choices)
    # A phone may have a module for each carrier, and for both LTE and NR. NR's first one is used.
    modules = sorted(
        (vector for vector in of_phones if vector.statistic == statistic),
        key=lambda vector: (not re.search(tools.VECTOR_NR, vector.module), vector.module),
    )
    ids = {vector: [vector.node, str(carrier)] for carrier, vector in enumerate(modules)}
    is_nr = {each.node: bool(re.search(tools.VECTOR_NR, each.module)) for each in modules[::-1]}
    is_table_open = role == "cqi" and options.cqi_table is None
    if is_table_open and len(set(is_nr.values())) > 1:
        raise source.error("it mixes the CQIs of LTE and NR phones; choose --cqi-table 1 or 2")
    header = Header(
        titles=["time", statistic, "module", "module"],
        tool=tools.SIMU5G_NR if is_table_open and all(is_nr.values()) else tools.OMNET,
        positions={"time": 0, role: 1, "phone": 2, "carrier": 3},
        time_unit="s",
        snr_is_ratio=chosen_unit(options.choices, "snr") not in (None, "dB"),
    )

    def rows() -> Iterator[Row]:
        for number, vector, fields in _samples(lines):
            if vector is None:
                yield number, "neither a declaration nor a sample of a declared vector"
            elif vector in ids and len(fields) != len(vector.columns):
                yield number, f"{len(fields)} fields in a sample of the form {vector.columns}"
            elif vector in ids:
                time, value = (fields[vector.columns.index(letter)] for letter in "TV")
                yield number, [time, value, *ids[vector]]

    return header, rows()


def _samples(lines: Iterator[str]) -> Iterator[tuple[int, _Vector | None, list[str]]]:
    """Each sample's line number, vector and fields. The vector is None for a damaged line."""
    declared: dict[str, _Vector] = {}
    for number, line in enumerate(lines, 1):
        fields = line.split()
        if fields and fields[0] in declared:
            yield number, declared[fields[0]], fields[1:]
        elif (found := _DECLARATION.fullmatch(line)) and {"T", "V"} <= set(found[4] or "TV"):
            statistic = found[3].strip('"').partition(":")[0]
            declared[found[1]] = _Vector(found[2].strip('"'), statistic, found[4] or "TV")
        elif not _KEYWORD.match(line):
            yield number, None, fields


def _choose_statistic(source: Source, vectors: list[_Vector], choices: Choices) -> tuple[str, str]:
    """The role and the name of the statistic to read: the user's, or else the best one known."""
    recorded = list(dict.fromkeys(vector.statistic for vector in vectors))
    wanted = [(role, str(choices[role].column)) for role in ("cqi", "snr") if role in choices]
    for role, name in wanted or tools.VECTOR_STATISTICS:
        if (position := ColumnChoice(name).position(recorded)) is not None:
            return role, recorded[position]
    names = " or ".join(name for _, name in wanted or tools.VECTOR_STATISTICS)
    raise source.no_log_error(
        f"no phone recorded {names}, only {format_titles(recorded) or 'nothing'}; "
        "name a statistic with --columns cqi=NAME or snr=NAME"
    )
