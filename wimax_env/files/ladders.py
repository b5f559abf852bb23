"""Ladders by their genres' names, or from a file."""

import os
import re
import string
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wimax_env.checks import InputError
from wimax_env.files.cells.entries import id_key
from wimax_env.files.cells.table import TITLES
from wimax_env.files.columns import (
    RANGE,
    ColumnChoice,
    Columns,
    chosen_unit,
    parse_range,
    read_choices,
)
from wimax_env.files.table import Table, find_table, unescape_formula
from wimax_env.files.text import file_error, fold, parse_json, read_bytes, read_text
from wimax_env.files.values import RATE_UNITS, kbps_per_unit, parse_decimal, parse_rate
from wimax_env.files.workbooks import WORKBOOKS, sheet_texts
from wimax_env.model.ladder import GENRES, MAX_PROGRAMMES, Ladder, as_ladders
from wimax_env.types import Unchecked

FORMAT, VERSION = "wimax-ladders", 1

_TITLES = {
    "programme": (*TITLES["programme"], "name", "(clip|movie|film|asset)(id|name)?"),
    "rate": TITLES["rate"],
    "quality": ("quality", "vmaf", "mos(15)?", "score", "psnr(db)?|ssim"),
    "layer": ("layer",),
}
_REQUIRED = {"a rate": ("rate",), "a quality": ("quality",)}
_UNITS = {
    **dict.fromkeys(_TITLES, ()),
    "rate": tuple(RATE_UNITS),
    "quality": ("points", "VMAF", "MOS", RANGE),
}
# The scale that a folded title states. "other" has no fixed ends, or does not rise evenly.
_SCALES = {"other": "psnr|ssim|dmos|db$", "VMAF": "vmaf", "MOS": "mos|opinion"}
_POINTS, _MOS = (0.0, 100.0), (1.0, 5.0)
_TOP_OF_SMALL_SCALES = 10
_FORMER_QUALITY = ("quality", "vmaf|psnr|mos|score")  # what earlier releases took as points
_STRAY = re.compile(r"[\x80-\u2122\ufffd]")  # what a stray byte may be read as


class _Layer(NamedTuple):
    """One row of a table of ladders."""

    order: float  # its number, or else its rate
    rate_kbps: float
    quality: float


def load_ladders(source: Unchecked, *, columns: Columns | None = None) -> tuple[Ladder, ...]:
    """The ladders of some programmes; docs/broadcast.md describes the files.

    Args:
        source: a table with a row for each layer, or JSON; genres' names, as in "sports,news";
            or a list of ladders, of such names, or of dicts of a ladder's arguments.
        columns: those of a table that cannot be told from their titles, by title or by number
            from 1, alone or with a unit, as in `{"quality": "PSNR:30..45"}`. Roles: programme,
            layer, rate (kbit/s, Mbit/s and so on), quality (points, VMAF, MOS, or the values for
            0 and 100 points).
    """
    choices = read_choices(columns, _UNITS)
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
    text = _read_text(path)
    if not text.lstrip().startswith("{"):
        return _from_table(path, text, choices)
    document = parse_json(path, text, FORMAT, VERSION)
    try:
        ladders = as_ladders(document.get("programmes"))
    except InputError as error:
        raise file_error(path, str(error)) from None
    if (best := max(ladder.qualities[-1] for ladder in ladders)) <= _TOP_OF_SMALL_SCALES:
        cause = f"the best quality is {best:g}, but JSON holds points of 100; map a MOS to those"
        warnings.warn(f"{path}: {cause}", stacklevel=2)
    return ladders


def former_columns(path: Path) -> dict[str, str]:
    """The `columns` that read a table as earlier releases did, or none if it reads so anyway."""
    columns = {}
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        titles = _TITLES | {"quality": _FORMER_QUALITY}
        title = find_table(path, _read_text(path), titles, _REQUIRED).title("quality")
        choice = {"quality": f"{title.strip()}:points"}
        former = load_ladders(path, columns=choice)
        columns = choice  # also if the next line refuses the table
        if load_ladders(path) == former:
            return {}
    return columns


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


def _read_text(path: Path) -> str:
    if path.suffix.lower() in WORKBOOKS:
        return next(iter(sheet_texts(path, read_bytes(path)).values()))
    return read_text(path)


def _from_table(path: Path, text: str, choices: dict[str, ColumnChoice]) -> tuple[Ladder, ...]:
    table = find_table(path, text, _TITLES, _REQUIRED, choices, flag="--ladder-columns")
    programmes = _read_layers(table, choices)
    if not programmes:
        raise file_error(path, "the table lists no layer")
    _join_stray_names(path, programmes)
    qualities = [layer.quality for layers in programmes.values() for layer in layers]
    low, high = _quality_range(table, chosen_unit(choices, "quality"), qualities)
    ladders = []
    for name, layers in programmes.items():
        _, rates, points = zip(*sorted(layers), strict=True)
        if (low, high) != _POINTS:
            points = tuple(round(100 * (each - low) / (high - low), 9) for each in points)
        try:
            ladders.append(Ladder(rates, points, name))
        except InputError as error:
            raise file_error(path, f"programme {name!r:.60}: {error}") from None
    return as_ladders(ladders)


def _read_layers(table: Table, choices: dict[str, ColumnChoice]) -> dict[str, list[_Layer]]:
    """The layers of each programme. A table with no programmes holds one, named after its file."""
    named = chosen_unit(choices, "rate")
    unit = RATE_UNITS[named] if named else kbps_per_unit(table.title("rate"))
    programmes: dict[str, list[_Layer]] = {}
    spellings: dict[str, str] = {}
    name = "" if "programme" in table.found else table.path.stem
    for row, (given, rate, quality, number, first) in table.rows(*_TITLES, 0):
        if not (given or rate or quality or number):
            continue
        name = given or name  # merged cells name a programme in its first row only
        try:
            if fold(given or first) in ("total", "sum"):
                raise InputError(f"{given or first!r:.60} is no layer; remove that row")
            if not name:
                raise InputError("a layer needs a programme's name")
            rate_kbps = parse_rate(
                rate, unit or RATE_UNITS["kbit/s"], GENRES["sports"].rates_kbps, table.delimiter
            )
            order = parse_decimal("layer", number) if number else rate_kbps
            layer = _Layer(order, rate_kbps, parse_decimal("quality", quality))
        except InputError as error:
            raise file_error(table.path, str(error), row) from None
        spelling = spellings.setdefault(fold(name) or name, unescape_formula(name))
        programmes.setdefault(spelling, []).append(layer)
    if "programme" not in table.found:
        _check_one_video(table, [layer for layers in programmes.values() for layer in layers])
    return programmes


def _join_stray_names(path: Path, programmes: dict[str, list[_Layer]]) -> None:
    """Give back a lone layer whose programme is another's but for one stray character."""
    if len(programmes) > 2 * MAX_PROGRAMMES:  # refused in any case
        return
    for name in [name for name, layers in programmes.items() if len(layers) == 1]:
        guesses = {
            name[: stray.start()] + lost + name[stray.end() :]
            for stray in _STRAY.finditer(name[:100])
            for lost in ("", *string.printable)
        }
        meant = sorted(guesses & programmes.keys())
        if len(meant) > 1:
            raise file_error(path, f"programme {name!r:.60} may be any of {meant!r:.120}; mend it")
        if meant:
            programmes[meant[0]] += programmes.pop(name)
            warnings.warn(
                f"{path}: programme {name!r:.60} is read as {meant[0]!r:.60}", stacklevel=4
            )


def _check_one_video(table: Table, layers: list[_Layer]) -> None:
    """Refuse rows that may be those of several videos, under a title that is not known."""
    orders = [layer.order for layer in layers]
    if sorted(set(orders)) not in (orders, orders[::-1]):
        raise file_error(
            table.path,
            "with no programme column the rows are one video's, but they are not in order of "
            "rate; sort them, or name the column with --ladder-columns programme=TITLE",
        )


def _quality_range(table: Table, unit: str | None, qualities: list[float]) -> tuple[float, float]:
    """The qualities that stand for 0 and for 100 points: by the user's unit, or by the title."""
    title = table.title("quality").strip()
    column = f"quality={table.position('quality') + 1}"
    shown = repr(title[:60]) if title else "the quality"
    advice = f"give the values for 0 and 100 points, as in --ladder-columns {column}:30..45"
    scale = unit or next((name for name in _SCALES if re.search(_SCALES[name], fold(title))), None)
    best = max(qualities)
    is_small = best <= _TOP_OF_SMALL_SCALES and unit is None and scale in (None, "VMAF")
    if is_small or (scale is None and best > _POINTS[1]):
        raise file_error(
            table.path,
            f"{shown} goes up to {best:g}, so it is hardly points of 100; give its scale with "
            f"--ladder-columns {column}:MOS, {column}:0..1 or {column}:points",
        )
    if scale == "other":
        raise file_error(table.path, f"{shown} is not in points of 100; {advice}")
    if scale in (None, "points", "VMAF"):
        return _POINTS
    low, high = _MOS if scale == "MOS" else parse_range(scale)
    if outside := [each for each in qualities if not low <= each <= high]:
        cause = f"{shown} has the value {outside[0]:g}, outside {low:g} to {high:g}"
        raise file_error(table.path, f"{cause}; {advice}")
    if unit is None:
        warnings.warn(f"{table.path}: MOS 1 to 5 is mapped to 0 to 100 points", stacklevel=4)
    return low, high
