"""Logs with one JSON object a line. The keys are the titles, with a point between nested ones."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from wimax_env.files.logs.header import Header, ReadOptions, match_header, no_header_error
from wimax_env.files.logs.parsed import Row
from wimax_env.files.logs.sources import Source
from wimax_env.types import Json

_MAX_DEPTH = 8
_MAX_TITLES = 10_000
_MAX_KEY = 100  # characters of a key that count
_KEY = re.compile(r'"[^"]*"\s*:')
# Numbers stay text, as in a table, so that a long id keeps all its digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def is_json(head: str) -> bool:
    """Whether the text at the start of a file is JSON, even if its first line is damaged."""
    stripped = (line.strip("[]{}, \t\r\x1e") for line in head[:100_000].split("\n"))
    lines = list(islice(filter(None, stripped), 10))
    return 2 * sum(bool(_KEY.match(line)) for line in lines) >= len(lines) > 0


def read_json_lines(
    source: Source, head: str, lines: Iterator[str], options: ReadOptions
) -> tuple[Header, Iterator[Row]]:
    """The header that the keys in the text `head` make, and the rows in all `lines`."""
    objects = filter(None, map(_parse_object, head.split("\n")))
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
            if (parsed := _parse_object(line)) is not None:
                for fields in _flatten(parsed, "", used, _MAX_DEPTH) or [{}]:
                    if attached in fields and fields[attached] == "False":
                        fields[attached] = "0"
                    yield number, defaultdict(str, fields)
            elif line.strip(", \t\r\n[]") and not line.lstrip().startswith(("#", "//")):
                yield number, "not one whole JSON object"

    return header, rows()


def _parse_object(line: str) -> dict[str, Json] | None:
    try:  # a list may be written with one of its objects on each line
        parsed = _DECODER.decode(line.strip(", \t\r\n[]\x1e"))
    except (ValueError, RecursionError):
        return None
    return parsed if isinstance(parsed, dict) else None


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
