"""The column of a cell's table that says which relays share a band."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from wimax_env.files.cells.entries import Entry, id_key
from wimax_env.files.columns import ColumnChoice
from wimax_env.files.table import Table, clean, is_missing, unescape_formula
from wimax_env.files.text import file_error
from wimax_env.model.cell import Band, Cell

# pandas writes 1 as 1.0 in a column that has gaps.
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,14})([.,]00?)?")


def add_bands(
    table: Table, entries: Sequence[Entry], choices: dict[str, ColumnChoice]
) -> list[Entry]:
    """Return the entries, each relay with the band in its row if the table gives bands."""
    relays = [entry for entry in entries if entry.is_station and entry.parent]
    texts = _band_texts(table, entries, relays, is_chosen="band" in choices)
    if not texts:
        return list(entries)
    rows = [relay.place for relay in relays]
    bands = dict(zip(rows, _parse_bands([texts.get(row, "") for row in rows]), strict=True))
    for entry in entries:
        if entry.is_station and not entry.parent and entry.place in texts:
            cause = "the BS always has a band of its own, so the band in its row is not used"
            _warn(table.path, cause, entry.place)
    return [entry._replace(band=bands.get(entry.place)) for entry in entries]


def csv_bands(cell: Cell, path: Path) -> Sequence[Band]:
    """Return labels for a cell's bands that a table reads back as the same groups of relays."""
    labels = cell.bands or ()
    again = _parse_bands([clean(str(label)) for label in labels])
    if None not in again and len(set(again)) == len(set(labels)):
        return labels
    _warn(path, "CSV cannot keep these bands' labels, so they are numbered; JSON keeps them")
    return [int(number) for number in cell.band_numbers[1:]]


def _band_texts(
    table: Table, entries: Sequence[Entry], relays: list[Entry], is_chosen: bool
) -> dict[int, str]:
    """Return the filled fields of the column of shared bands by row, or none if there is none."""
    columns = {}
    for column in table.found.get("band", []):
        texts = {row: text for row, (text,) in table.rows(column) if not is_missing(text)}
        filled_relays = sum(relay.place in texts for relay in relays)
        # Drive tests title the frequency band, such as n78, in the same way, and give viewers one.
        if is_chosen or not any(entry.place in texts for entry in entries if not entry.is_station):
            if filled_relays:
                columns[column] = texts
        elif filled_relays >= 2:
            cause = (
                f"the column {table.header[column].strip()!r:.60} is not used, as viewers have "
                "values in it too; if it says which relays share a band, empty the viewers' "
                f"fields or give --columns band={column + 1}"
            )
            _warn(table.path, cause, table.header_row)
    if not columns:
        return {}
    return columns[replace(table, found={"band": list(columns)}).position("band")]  # refuses a tie


def _parse_bands(texts: Sequence[str]) -> list[Band | None]:
    """Parse labels. As in ids, letter case and spacing do not count: the first spelling is kept."""
    spellings: dict[str, str] = {}
    bands: list[Band | None] = []
    for text in texts:
        if is_missing(text):
            bands.append(None)
        elif number := _WHOLE_NUMBER.fullmatch(text):
            bands.append(int(number[1]))
        else:
            label = unescape_formula(text)
            bands.append(spellings.setdefault(id_key(label), label))
    return bands


def _warn(path: Path, cause: str, row: int | None = None) -> None:
    warnings.warn(str(file_error(path, cause, row)), stacklevel=2)
