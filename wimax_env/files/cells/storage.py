"""Cell files: CSV with one row per relay or SS, and a versioned JSON form."""

import os
import re
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from wimax_env.checks import InputError, check_amount, check_choice
from wimax_env.files.cells import broadcast as broadcast_cells
from wimax_env.files.cells import radio_map
from wimax_env.files.cells import table as cell_table
from wimax_env.files.cells.bands import csv_bands
from wimax_env.files.cells.entries import (
    MAX_FILE_SUBSCRIBERS,
    TOO_MANY_SUBSCRIBERS,
    Entry,
    assemble_cell,
    assemble_tree,
    id_key,
    looks_like_relay,
)
from wimax_env.files.cells.json_entries import json_entries
from wimax_env.files.columns import ColumnChoice, Columns, read_choices
from wimax_env.files.ladders import load_ladders
from wimax_env.files.radios import RadioSource, load_radio
from wimax_env.files.table import Table
from wimax_env.files.text import data_files, file_error, fold, parse_json, read_bytes, read_text
from wimax_env.files.values import possible_numbers
from wimax_env.files.workbooks import WORKBOOKS, sheet_texts
from wimax_env.files.writing import write_csv, write_json
from wimax_env.model.broadcast import AnyCell, BroadcastCell
from wimax_env.model.cell import Cell, check_cell
from wimax_env.model.ladder import GENRES, as_ladders
from wimax_env.model.radio import PAPER, THREE_GPP, RadioProfile, radio_from_json, radio_to_json
from wimax_env.types import Json, Unchecked

FORMAT, VERSION = "wimax-cell", 2
_VERSION_WITHOUT_BANDS = 1  # which older releases read too
# The keys of a cell in JSON, by their form without letter case and spaces.
_KEYS = {
    fold(key): key
    for key in ("radio", "bandwidth_khz", "relays", "subscribers", "programmes", "positions")
}


def load_cell(
    path: str | os.PathLike[str],
    bandwidth_khz: float | None = None,
    *,
    radio: RadioSource | None = None,
    encoding: str | None = None,
    columns: Columns | None = None,
    ladders: Unchecked = None,
) -> AnyCell:
    """Read a `Cell`, or a `BroadcastCell`; docs/files.md describes the forms.

    Args:
        path: a table (CSV or a workbook), which may hold a radio map, or JSON.
        bandwidth_khz: the budget in kHz. A table needs it; for JSON it overrides the file's.
        radio: a table needs it unless it is the paper's; for JSON it overrides the file's.
        encoding: the code page of a file that is not Unicode. None: cp1252.
        columns: those that cannot be told from their titles, as in `{"rate": ("Load", "Mbit/s")}`:
            by title or by number from 1, alone or with a unit. Roles: id, parent, cq, cqi,
            snr (dB, ratio), rate (kbit/s, Mbit/s, kB/s and so on), programme, layers, band.
        ladders: those of the programmes that a table names. None: the built-in genres.
    """
    return _load(Path(path), Path(path).name, bandwidth_khz, radio, encoding, columns, ladders)


def load_cells(
    folder: str | os.PathLike[str],
    bandwidth_khz: float | None = None,
    *,
    radio: RadioSource | None = None,
    encoding: str | None = None,
    columns: Columns | None = None,
    ladders: Unchecked = None,
) -> list[AnyCell]:
    """Read every cell file under a folder, in the order of their paths.

    Args:
        folder: with its subfolders.
        bandwidth_khz, radio, encoding, columns, ladders: as in `load_cell`.
    """
    cells = []
    for path in data_files(folder, (".csv", ".tsv", ".json", *WORKBOOKS)):
        name = path.name if path == Path(folder) else path.relative_to(folder).as_posix()
        cells.append(_load(path, name, bandwidth_khz, radio, encoding, columns, ladders))
    return cells


def save_cell(cell: AnyCell, path: str | os.PathLike[str]) -> None:
    """Write a cell to a file.

    Args:
        cell: the cell.
        path: ending in .json or .csv. CSV leaves out the budget, the radio, and any ladders
            and positions.
    """
    suffix = check_choice("cell file suffix", Path(path).suffix.lower(), (".json", ".csv"))
    document: dict[str, Json] = {"format": FORMAT, "version": _VERSION_WITHOUT_BANDS}
    titles = ["id", "parent", "cq"]
    requests: Sequence[tuple[str | float, ...]]
    placeholder: tuple[str | float, ...]  # the request of an SS that is out of coverage
    if isinstance(cell, BroadcastCell):
        document["format"] = broadcast_cells.FORMAT
        document["programmes"] = broadcast_cells.stored_ladders(cell)
        titles += ["programme", "max_layers"]
        requests = broadcast_cells.viewer_requests(cell)
        placeholder = (cell.programme_ids[0], 1)
    else:
        check_cell(cell)
        titles += ["rate_kbps"]
        requests = [(_int_if_whole(rate),) for rate in cell.rates_kbps.tolist()]
        placeholder = (_int_if_whole(cell.radio.rates_kbps[0]),)
    stations = cell.station_ids
    relays = [
        (name, "BS", _int_if_whole(cq))
        for name, cq in zip(cell.relay_ids, cell.relay_cq, strict=True)
    ]
    subscribers = [
        (name, stations[ss.station], _int_if_whole(ss.cq), *request)
        for name, ss, request in zip(cell.ids, cell.subscribers, requests, strict=True)
    ]
    subscribers += [(name, "BS", 0, *placeholder) for name in cell.out_of_coverage]
    entries = [Entry(0, *relay, is_station=True) for relay in relays]
    entries += [Entry(0, str(name), str(parent), float(cq)) for name, parent, cq, *_ in subscribers]
    # Refuse now what could not be read back later.
    assemble_tree(entries, lambda cause, _: file_error(Path(path), cause))
    if suffix == ".csv":
        blanks = [""] * len(placeholder)
        rows = [(*relay, *blanks) for relay in relays]
        # A fourth decimal keeps a rate such as 2.048 from being read as thousands.
        rows += [(*ss[:-1], re.sub(r"\.\d{3}$", r"\g<0>0", str(ss[-1]))) for ss in subscribers]
        if isinstance(cell, Cell) and cell.bands:
            titles.append("band")
            bands = [*csv_bands(cell, Path(path)), *[""] * len(subscribers)]
            rows = [(*row, band) for row, band in zip(rows, bands, strict=True)]
        write_csv(path, [titles, *rows])
        return
    document |= {
        "radio": radio_to_json(cell.radio),
        "bandwidth_khz": _int_if_whole(cell.bandwidth_khz),
        "relays": [{"id": name, "cq": cq} for name, _, cq in relays],
        "subscribers": [dict(zip(titles, ss, strict=True)) for ss in subscribers],
    }
    if isinstance(cell, Cell) and cell.bands:
        document["version"] = VERSION
        for relay, band in zip(document["relays"], cell.bands, strict=True):
            relay["band"] = band
    if cell.positions is not None:
        document["positions"] = cell.positions.to_dict()
    write_json(path, document)


def _int_if_whole(number: float) -> float:
    return int(number) if number.is_integer() else number


def _load(
    path: Path,
    name: str,
    bandwidth_khz: float | None,
    radio: RadioSource | None,
    encoding: str | None,
    columns: Columns | None,
    ladders: Unchecked,
) -> AnyCell:
    if bandwidth_khz is not None:
        check_amount("bandwidth_khz", bandwidth_khz)
    profile = None if radio is None else load_radio(radio)
    choices = read_choices(columns, cell_table.UNITS)
    if path.suffix.lower() in WORKBOOKS:
        table = _only_sheet(path, choices)
    else:
        text = read_text(path, encoding)
        if path.suffix.lower() == ".json" or text[:1000].lstrip().startswith("{"):
            return _from_json(path, text, name, bandwidth_khz, profile)
        table = _find_table(path, text, choices)
    cell = _from_table(table, name, profile, choices, ladders)
    if bandwidth_khz is None:
        raise file_error(path, "a table holds no budget; give bandwidth_khz (--bandwidth)")
    if not cell.size and not cell.out_of_coverage:
        warnings.warn(f"{path}: the table lists no SS", stacklevel=3)
    return cell.with_bandwidth(bandwidth_khz)


def _find_table(path: Path, text: str, choices: dict[str, ColumnChoice]) -> Table:
    """Find a table with one CQ or SNR a row or, failing that, a radio map."""
    try:
        return cell_table.find_cell_table(path, text, choices)
    except InputError:
        table = radio_map.find_map_table(path, text, choices)
        if table is None:
            raise
        return table


def _only_sheet(path: Path, choices: dict[str, ColumnChoice]) -> Table:
    """The table of the one sheet of a workbook that holds a cell."""
    tables = {}
    errors = []
    for sheet, text in sheet_texts(path, read_bytes(path)).items():
        try:
            tables[sheet] = _find_table(path, text, choices)
        except InputError as error:
            errors.append(error)
    if len(tables) > 1:
        raise file_error(
            path, f"the sheets {', '.join(map(repr, tables))} each hold a cell; keep one"
        )
    if not tables:
        raise errors[0]
    return next(iter(tables.values()))


def _from_table(
    table: Table,
    name: str,
    radio: RadioProfile | None,
    choices: dict[str, ColumnChoice],
    ladders: Unchecked,
) -> AnyCell:
    make_error = partial(file_error, table.path)
    if cell_table.lists_programmes(table):
        radio = radio or THREE_GPP
        programmes = load_ladders(ladders or list(GENRES))
        if radio_map.holds_radio_map(table):
            return radio_map.read_broadcast(table, radio, name, choices, programmes)
        entries = cell_table.table_entries(table, radio, choices)
        _check_idle_relays(table.path, entries)
        return broadcast_cells.assemble_broadcast(entries, 0, radio, name, make_error, programmes)
    if radio_map.holds_radio_map(table):
        cell = radio_map.read_cell(table, radio or PAPER, name, choices)
    else:
        entries = cell_table.table_entries(table, radio or PAPER, choices)
        cell = assemble_cell(entries, 0, radio or PAPER, name, make_error)
        _check_idle_relays(table.path, entries)
    cell_table.warn_of_tiny_rates(table, cell.rates_kbps, choices)
    return cell


def _check_idle_relays(path: Path, entries: list[Entry]) -> None:
    """Refuse an SS whose rate was left out, which would pass for a relay with no SSs."""
    parents = {id_key(parent) for parent in {entry.parent for entry in entries}}
    for entry in entries:
        idle = entry.is_station and entry.parent and id_key(entry.id) not in parents
        if idle and not looks_like_relay(entry.id):
            cause = (
                f"{entry.id!r:.60} has no rate or programme and no children; give it one or, "
                "if it is an idle relay, an id that starts with RS"
            )
            raise file_error(path, cause, entry.place)


def _from_json(
    path: Path, text: str, name: str, bandwidth_khz: float | None, radio: RadioProfile | None
) -> AnyCell:
    if text.count('"rate_kbps"') > MAX_FILE_SUBSCRIBERS:
        raise file_error(path, TOO_MANY_SUBSCRIBERS)
    is_broadcast = f'"{broadcast_cells.FORMAT}"' in text
    document = parse_json(path, text, broadcast_cells.FORMAT if is_broadcast else FORMAT, VERSION)
    spelled = {_KEYS[fold(key)]: value for key, value in document.items() if fold(key) in _KEYS}
    document = spelled | document
    relays = document.get("relays") or []
    subscribers = document.get("subscribers")
    try:
        profile = radio or radio_from_json(
            document.get("radio", THREE_GPP if is_broadcast else PAPER)
        )
        ladders = as_ladders(document.get("programmes")) if is_broadcast else ()
        if bandwidth_khz is None:
            stored = document.get("bandwidth_khz")
            quoted = possible_numbers(stored) if isinstance(stored, str) else []
            bandwidth_khz = check_amount(
                "bandwidth_khz", float(quoted[0]) if len(quoted) == 1 else stored
            )
        if not isinstance(relays, list) or not isinstance(subscribers, list):
            raise InputError('"relays" and "subscribers" must be lists')
    except InputError as error:
        raise file_error(path, str(error)) from None

    def make_error(cause: str, place: int) -> InputError:
        kind = f"relays[{place}]" if place < len(relays) else f"subscribers[{place - len(relays)}]"
        return InputError(f"{path}, {kind}: {cause}")

    entries = json_entries(relays, subscribers, profile, is_broadcast, make_error)
    cell: AnyCell
    if is_broadcast:
        cell = broadcast_cells.assemble_broadcast(
            entries, bandwidth_khz, profile, name, make_error, ladders
        )
    else:
        cell = assemble_cell(entries, bandwidth_khz, profile, name, make_error)
    return _add_positions(path, cell, document.get("positions"))


def _add_positions(path: Path, cell: AnyCell, positions: Json) -> AnyCell:
    """Return the cell with its stored map. Only pictures use it, so a wrong one is no error."""
    if positions is None:
        return cell
    try:
        return type(cell)(**cell.to_dict() | {"positions": positions})
    except (InputError, OverflowError) as error:
        warnings.warn(f"{path}: {error}; the cell is read without its map", stacklevel=5)
        return cell
