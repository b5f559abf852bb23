"""Ladders by their genres' names, or from a file."""

import os
import re
import string
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wimax_env.checks import InputError
from wimax_env.files.columns import (
    RANGE,
    Choices,
    Columns,
    Patterns,
    by_old_rules,
    format_titles,
    parse_range,
    read_choices,
)
from wimax_env.files.table import Table, find_table, only_sheet, unescape_formula
from wimax_env.files.text import (
    WORKBOOKS,
    errors_in,
    fold,
    name_key,
    parse_json,
    read_bytes,
    read_text,
    say_once,
    sheet_texts,
    warn_about,
)
from wimax_env.files.values import (
    RATE_TITLES,
    RATE_UNITS,
    parse_decimal,
    possible_numbers,
    rate_reader,
    warn_of_odd_rates,
)
from wimax_env.model.broadcast import GENRES, MAX_PROGRAMMES, Ladder, as_ladders
from wimax_env.types import Unchecked

FORMAT, VERSION = "wimax-ladders", 1

PROGRAMME_TITLES = ("program(me)?(id|name)?", "genre|video|content")
_VMAF_TITLE = "(mean|avg)?vmaf(score|mean|avg)?"
TITLES = {
    "programme": (*PROGRAMME_TITLES, "name", "(clip|movie|film|asset)(id|name)?"),
    "rate": RATE_TITLES,
    "quality": ("quality", "vmaf", "mos(15)?", "score", "psnr(db)?|ssim", _VMAF_TITLE),
    "layer": ("layer",),
}
_REQUIRED = {"a rate": ("rate",), "a quality": ("quality",)}
_UNITS = {
    **dict.fromkeys(TITLES, ()),
    "rate": tuple(RATE_UNITS),
    "quality": ("points", "VMAF", "MOS", RANGE),
}
# The scale that a folded title states. "other" has no fixed ends, or does not rise evenly.
_SCALES = {"other": "psnr|ssim|dmos|db$", "VMAF": "vmaf", "MOS": "mos|opinion"}
_POINTS, _MOS = (0.0, 100.0), (1.0, 5.0)
_TOP_OF_SMALL_SCALES = 10
_TOP_OF_VMAF = 120  # a score that is not clipped may pass 100 a little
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
    text = None if path.suffix.lower() in WORKBOOKS else read_text(path)
    if text and text.lstrip().startswith("{"):
        ladders, unused = _from_json(path, text), ""
    else:
        table = find_ladder_table(path, TITLES, choices, text)
        ladders, unused = _from_table(table), table.unused()
    say_once(path, _describe(ladders) + (f"; columns not used: {unused}" if unused else ""))
    return ladders


def find_ladder_table(
    path: Path, titles: Patterns, choices: Choices, text: str | None = None
) -> Table:
    """The table in a workbook or in a file of text, whose `text` may be read already."""

    def find(text: str) -> Table:
        return find_table(path, text, titles, _REQUIRED, choices, flag="--ladder-columns")

    if path.suffix.lower() not in WORKBOOKS:
        return find(text or read_text(path))
    if by_old_rules(choices):
        return find(next(iter(sheet_texts(path, read_bytes(path)).values())))
    return only_sheet(path, find, "ladders")


def _describe(ladders: tuple[Ladder, ...]) -> str:
    names = format_titles([ladder.name for ladder in ladders]) or "unnamed"
    counts = sorted({len(ladder.rates_kbps) for ladder in ladders})
    layers = counts[0] if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    rates = [rate for ladder in ladders for rate in ladder.rates_kbps]
    return (
        f"{len(ladders)} programme(s) ({names}) of {layers} layer(s), "
        f"from {min(rates):,.10g} to {max(rates):,.10g} kbit/s"
    )


def _from_json(path: Path, text: str) -> tuple[Ladder, ...]:
    document = parse_json(path, text, FORMAT, VERSION)
    with errors_in(path):
        ladders = as_ladders(document.get("programmes"))
    best = max(ladder.qualities[-1] for ladder in ladders)
    if not _TOP_OF_SMALL_SCALES < best <= _TOP_OF_VMAF:
        warn_about(path, f"the best quality is {best:g}, but JSON holds points of 100; rescale it")
    return ladders


def _from_table(table: Table) -> tuple[Ladder, ...]:
    """Read the rows, check which programme each belongs to, and turn the qualities into points."""
    programmes = _read_layers(table)
    layers = [layer for own in programmes.values() for layer in own]
    if not layers:
        raise table.error("the table lists no layer")
    if "programme" in table.found:
        _join_stray_names(table, programmes)
        _check_no_rungs(table, programmes)
        if len(set(map(fold, programmes))) < len(programmes):
            say_once(table.path, "names that differ only in punctuation are different programmes")
    else:
        _check_one_video(table, layers)
    low, high = _quality_range(table, [layer.quality for layer in layers])
    ladders = []
    for name, own in programmes.items():
        warn_of_odd_rates(table, np.array([layer.rate_kbps for layer in own]))
        best = {(layer.order, layer.rate_kbps): layer for layer in sorted(own)}
        if len(best) < len(own):
            cause = f"{name!r:.60} has several rows at one rate; the best is used"
            warn_about(table.path, f"{cause} (columns not used: {table.unused() or 'none'})")
        _, rates, points = zip(*best.values(), strict=True)
        if (low, high) != _POINTS:
            points = tuple(round(100 * (each - low) / (high - low), 9) for each in points)
        try:
            ladders.append(Ladder(rates, points, name))
        except InputError as error:
            advice = "; of a grid of encodes, keep the best" if "not fall" in str(error) else ""
            raise table.error(f"programme {name!r:.60}: {error}{advice}") from None
    return as_ladders(ladders)


def _read_layers(table: Table) -> dict[str, list[_Layer]]:
    """The layers of each programme. A table with no programmes holds one, named after its file."""
    read_rate = rate_reader(table, GENRES["sports"].rates_kbps)
    programmes: dict[str, list[_Layer]] = {}
    spellings: dict[str, str] = {}  # the first of each name
    key = fold if by_old_rules(table.choices) else name_key
    name = "" if "programme" in table.found else table.path.stem
    rows = table.rows("programme", "rate", "quality", "layer", 0)
    for row, (named, rate, quality, number, first_field) in rows:
        if not (named or rate or quality or number):
            continue
        if fold(label := named or first_field) in ("total", "sum"):
            raise table.error(f"{label!r:.60} is no layer; remove that row", row)
        name = named or name  # merged cells name a programme in its first row only
        if not name:
            raise table.error("a layer needs a programme's name", row)
        with errors_in(table.path, row):
            rate_kbps = read_rate(rate)
            order = parse_decimal("layer", number) if possible_numbers(number) else rate_kbps
            layer = _Layer(order, rate_kbps, parse_decimal("quality", quality))
        spelling = spellings.setdefault(key(name) or name, unescape_formula(name))
        programmes.setdefault(spelling, []).append(layer)
    return programmes


def _join_stray_names(table: Table, programmes: dict[str, list[_Layer]]) -> None:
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
            raise table.error(f"programme {name!r:.60} may be any of {meant!r:.120}; mend it")
        if meant:
            programmes[meant[0]] += programmes.pop(name)
            warn_about(table.path, f"programme {name!r:.60} is read as {meant[0]!r:.60}")


def _check_no_rungs(table: Table, programmes: dict[str, list[_Layer]]) -> None:
    """Refuse a column such as `name` that may label each layer of one video."""
    title = table.title("programme").strip()
    is_sure = "programme" in table.choices or fold(title).startswith(("program", "genre"))
    rates = [layer.rate_kbps for layers in programmes.values() for layer in layers]
    lone = sum(len(layers) == 1 for layers in programmes.values())
    may_be_rungs = len(set(rates)) > 1 and 2 * lone > len(programmes)
    if may_be_rungs and not is_sure and not by_old_rules(table.choices):
        column = table.position("programme") + 1
        raise table.error(
            f"{title!r:.60} differs in most rows, so it may name layers or programmes; say which "
            f"with --ladder-columns layer={column} or programme={column}"
        )


def _check_one_video(table: Table, layers: list[_Layer]) -> None:
    """Refuse rows that may be those of several videos, under a title that is not known."""
    orders = [layer.order for layer in layers]
    if sorted(set(orders)) not in (orders, orders[::-1]):
        raise table.error(
            "with no programme column the rows are one video's, but they are not in order of "
            "rate; sort them, or name the column with --ladder-columns programme=TITLE"
        )


def _quality_range(table: Table, qualities: list[float]) -> tuple[float, float]:
    """The qualities that stand for 0 and for 100 points: by the user's unit, or by the title."""
    title, unit, best = table.title("quality").strip(), table.unit("quality"), max(qualities)
    scale = unit or next((name for name in _SCALES if re.search(_SCALES[name], fold(title))), None)
    shown = repr(title[:60]) if title else "the quality"
    column = f"quality={table.position('quality') + 1}"
    advice = f"give the values for 0 and 100 points, as in --ladder-columns {column}:30..45"
    if scale == "other":
        raise table.error(f"{shown} is not in points of 100; {advice}")
    if scale in (None, "points", "VMAF"):
        is_too_small = unit is None and best <= _TOP_OF_SMALL_SCALES
        is_too_large = scale is None and best > _POINTS[1]
        is_no_vmaf = scale == "VMAF" and best > _TOP_OF_VMAF and not by_old_rules(table.choices)
        if is_too_small or is_too_large or is_no_vmaf:
            raise table.error(
                f"{shown} goes up to {best:g}, so it is hardly points of 100; give its scale with "
                f"--ladder-columns {column}:MOS, {column}:0..1 or {column}:points"
            )
        return _POINTS
    low, high = _MOS if scale == "MOS" else parse_range(scale)
    if outside := [each for each in qualities if not low <= each <= high]:
        cause = f"{shown} has the value {outside[0]:g}, outside {low:g} to {high:g}"
        raise table.error(f"{cause}; {advice}")
    if unit is None:
        warn_about(table.path, "MOS 1 to 5 is mapped to 0 to 100 points")
    return low, high
