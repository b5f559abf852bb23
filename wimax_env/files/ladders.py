"""Ladders by their genres' names, or from a file."""

import os
from pathlib import Path

from wimax_env.checks import InputError
from wimax_env.files.cells.entries import id_key
from wimax_env.files.cells.table import TITLES
from wimax_env.files.table import find_table, unescape_formula
from wimax_env.files.text import file_error, fold, parse_json, read_bytes, read_text
from wimax_env.files.values import RATE_UNITS, kbps_per_unit, parse_decimal, parse_rate
from wimax_env.files.workbooks import WORKBOOKS, sheet_texts
from wimax_env.model.ladder import GENRES, Ladder, as_ladders
from wimax_env.types import Unchecked

FORMAT, VERSION = "wimax-ladders", 1

_TITLES = {
    "programme": (*TITLES["programme"], "name"),
    "rate": TITLES["rate"],
    "quality": ("quality", "vmaf|psnr|mos|score"),
    "layer": ("layer",),
}
_REQUIRED = {"a programme": ("programme",), "a rate": ("rate",), "a quality": ("quality",)}


def load_ladders(source: Unchecked) -> tuple[Ladder, ...]:
    """The ladders of some programmes; docs/broadcast.md describes the files.

    Args:
        source: a table with a row for each layer, or JSON; genres' names, as in "sports,news";
            or a list of ladders, of such names, or of dicts of a ladder's arguments.
    """
    if not isinstance(source, str | os.PathLike):
        return as_ladders(source)
    path = Path(source)
    if not path.exists():
        names = [name.strip().lower() for name in os.fspath(source).split(",")]
        if not set(names) <= set(GENRES):
            raise InputError(
                f"unknown ladders {os.fspath(source)!r}; allowed: a file, or {', '.join(GENRES)}"
            )
        return as_ladders(names)
    if path.suffix.lower() in WORKBOOKS:
        return _from_table(path, next(iter(sheet_texts(path, read_bytes(path)).values())))
    text = read_text(path)
    if not text.lstrip().startswith("{"):
        return _from_table(path, text)
    document = parse_json(path, text, FORMAT, VERSION)
    try:
        return as_ladders(document.get("programmes"))
    except InputError as error:
        raise file_error(path, str(error)) from None


def programme_number(name: str, ladders: tuple[Ladder, ...]) -> int:
    """The index of the programme that a file names, by its ladder's name or by a number from 0."""
    for key in (id_key, fold):
        names = [key(ladder.name) for ladder in ladders]
        if names.count(key(name)) == 1:
            return names.index(key(name))
    if name.isdecimal() and int(name) < len(ladders):
        return int(name)
    allowed = ", ".join(ladder.name or str(index) for index, ladder in enumerate(ladders[:20]))
    raise InputError(
        f"unknown programme {name!r:.60}; allowed: {allowed}; others need --ladders FILE"
    )


def _from_table(path: Path, text: str) -> tuple[Ladder, ...]:
    table = find_table(path, text, _TITLES, _REQUIRED)
    unit = kbps_per_unit(table.title("rate")) or RATE_UNITS["kbit/s"]
    programmes: dict[str, tuple[str, list[tuple[float, float, float]]]] = {}
    name = ""
    for row, (given, rate, quality, layer) in table.rows(*_TITLES):
        name = given or name  # merged cells name a programme in its first row only
        try:
            if fold(name) in ("total", "sum") or not name:
                raise InputError(f"a layer needs a programme's name, got {name!r}")
            rate_kbps = parse_rate(rate, unit, GENRES["sports"].rates_kbps, table.delimiter)
            order = parse_decimal("layer", layer) if layer else rate_kbps
            entry = order, rate_kbps, parse_decimal("quality", quality)
        except InputError as error:
            raise file_error(path, str(error), row) from None
        _, layers = programmes.setdefault(fold(name) or name, (unescape_formula(name), []))
        layers.append(entry)
    ladders = []
    for name, layers in programmes.values():
        _, rates, qualities = zip(*sorted(layers), strict=True)
        try:
            ladders.append(Ladder(rates, qualities, name))
        except InputError as error:
            raise file_error(path, f"programme {name!r:.60}: {error}") from None
    if not ladders:
        raise file_error(path, "the table lists no layer")
    return as_ladders(ladders)
