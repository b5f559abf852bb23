"""Loading and saving cells. Each form of file has its own module."""

import os
import re
from dataclasses import asdict
from pathlib import Path

from wimax_env.checks import InputError, check_amount, check_choice
from wimax_env.files.cells import radio_map
from wimax_env.files.cells.entries import Entry, assemble_tree
from wimax_env.files.cells.json_form import VERSION, read_json_cell
from wimax_env.files.cells.kinds import Programmes, Rates
from wimax_env.files.cells.table import (
    UNITS,
    csv_bands,
    find_cell_table,
    read_cell_table,
)
from wimax_env.files.columns import Choices, Columns, by_old_rules, read_choices
from wimax_env.files.ladders import load_ladders
from wimax_env.files.radios import RadioSource, load_radio
from wimax_env.files.table import Table, only_sheet
from wimax_env.files.text import (
    WORKBOOKS,
    data_files,
    file_error,
    read_text,
    say_once,
    warn_about,
)
from wimax_env.files.values import warn_of_odd_rates
from wimax_env.files.writing import write_csv, write_json
from wimax_env.model.broadcast import GENRES, AnyCell, BroadcastCell
from wimax_env.model.cell import check_cell
from wimax_env.model.radio import radio_to_json
from wimax_env.types import Json, Unchecked

_VERSION_WITHOUT_BANDS = 1  # which older releases read too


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
    files = data_files(folder, (".csv", ".tsv", ".json", *WORKBOOKS))
    return [
        _load(path, name, bandwidth_khz, radio, encoding, columns, ladders)
        for name, path in files.items()
    ]


def save_cell(cell: AnyCell, path: str | os.PathLike[str]) -> None:
    """Write a cell to a file.

    Args:
        cell: the cell.
        path: ending in .json or .csv. CSV leaves out the budget, the radio, and any ladders
            and positions.
    """
    suffix = check_choice("cell file suffix", Path(path).suffix.lower(), (".json", ".csv"))
    requests: list[tuple[str | float, ...]]  # of each SS, and last for those out of coverage
    shared: dict[str, Json] = {}  # what they refer to, which only JSON can hold
    if isinstance(cell, BroadcastCell):
        form, asked = Programmes.format, ["programme", "max_layers"]
        names = cell.programme_ids  # distinct, unlike the ladders' own
        requests = [(names[each.programme], each.max_layers) for each in cell.viewers]
        requests.append((names[0], 1))
        pairs = zip(cell.programmes, names, strict=True)
        shared["programmes"] = [asdict(ladder) | {"name": name} for ladder, name in pairs]
    else:
        check_cell(cell)
        form, asked = Rates.format, ["rate_kbps"]
        rates = [*cell.rates_kbps.tolist(), cell.radio.rates_kbps[0]]
        requests = [(int_if_whole(rate),) for rate in rates]
    titles = ["id", "parent", "cq", *asked]
    stations = cell.station_ids
    relays = [
        (name, "BS", int_if_whole(cq))
        for name, cq in zip(cell.relay_ids, cell.relay_cq, strict=True)
    ]
    subscribers = [
        (name, stations[ss.station], int_if_whole(ss.cq), *request)
        for name, ss, request in zip(cell.ids, cell.subscribers, requests[:-1], strict=True)
    ]
    subscribers += [(name, "BS", 0, *requests[-1]) for name in cell.out_of_coverage]
    entries = [Entry(0, *relay, is_station=True) for relay in relays]
    entries += [Entry(0, str(name), str(parent), float(cq)) for name, parent, cq, *_ in subscribers]
    # Refuse now what could not be read back later.
    assemble_tree(entries, lambda cause, _: file_error(Path(path), cause))
    if suffix == ".csv":
        blanks = [""] * len(asked)
        rows = [(*relay, *blanks) for relay in relays]
        # A fourth decimal keeps a rate such as 2.048 from being read as thousands.
        rows += [(*ss[:-1], re.sub(r"\.\d{3}$", r"\g<0>0", str(ss[-1]))) for ss in subscribers]
        if cell.bands:
            titles.append("band")
            bands = [*csv_bands(cell, Path(path)), *[""] * len(subscribers)]
            rows = [(*row, band) for row, band in zip(rows, bands, strict=True)]
        write_csv(path, [titles, *rows])
        return
    document: dict[str, Json] = {
        "format": form,
        "version": VERSION if cell.bands else _VERSION_WITHOUT_BANDS,
        **shared,
        "radio": radio_to_json(cell.radio),
        "bandwidth_khz": int_if_whole(cell.bandwidth_khz),
        "relays": [{"id": name, "cq": cq} for name, _, cq in relays],
        "subscribers": [dict(zip(titles, ss, strict=True)) for ss in subscribers],
    }
    if cell.bands:
        for relay, band in zip(document["relays"], cell.bands, strict=True):
            relay["band"] = band
    if cell.positions is not None:
        document["positions"] = cell.positions.to_dict()
    write_json(path, document)


def int_if_whole(number: float) -> float:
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
    choices = read_choices(columns, UNITS)
    if path.suffix.lower() in WORKBOOKS:
        table = only_sheet(path, lambda text: _find_table(path, text, choices), "a cell")
    else:
        text = read_text(path, encoding)
        if path.suffix.lower() == ".json" or text[:1000].lstrip().startswith("{"):
            return read_json_cell(path, text, name, bandwidth_khz, profile, by_old_rules(choices))
        table = _find_table(path, text, choices)
    read = radio_map.read_map if radio_map.holds_radio_map(table) else read_cell_table
    if "rate" in table.found:
        cell = read(table, Rates(profile), name)
        warn_of_odd_rates(table, cell.rates_kbps)
    else:
        programmes = load_ladders(ladders or list(GENRES))
        cell = read(table, Programmes(profile, programmes, by_old_rules(choices)), name)
    if unused := table.unused(besides=table.found.get("stations", ())):
        say_once(path, f"columns not used: {unused}")
    if bandwidth_khz is None:
        raise file_error(path, "a table holds no budget; give bandwidth_khz (--bandwidth)")
    if not cell.size and not cell.out_of_coverage:
        warn_about(path, "the table lists no SS")
    return cell.with_bandwidth(bandwidth_khz)


def _find_table(path: Path, text: str, choices: Choices) -> Table:
    """Find a table with one CQ or SNR a row or, failing that, a radio map."""
    try:
        return find_cell_table(path, text, choices)
    except InputError:
        table = radio_map.find_map_table(path, text, choices)
        if table is None:
            raise
        return table
