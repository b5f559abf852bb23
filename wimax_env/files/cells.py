"""Cell files: CSV with one row per relay or SS, and a versioned JSON form."""

import os
import re
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from wimax_env.checks import InputError, check_amount, check_choice
from wimax_env.files.cell_rows import (
    MAX_FILE_SUBSCRIBERS,
    TOO_MANY_SUBSCRIBERS,
    Entry,
    assemble_cell,
    id_key,
    is_base_station,
    looks_like_relay,
)
from wimax_env.files.radios import RadioSource, load_radio, radio_from_json, radio_to_json
from wimax_env.files.table import find_table, is_missing, unguarded
from wimax_env.files.text import data_files, file_error, parse_json, read_text
from wimax_env.files.values import kbps_per_unit, parse_cq, parse_rate
from wimax_env.files.writing import write_csv, write_json
from wimax_env.model.cell import MAX_RELAYS, Cell, check_cell
from wimax_env.model.radio import PAPER, RadioProfile

FORMAT, VERSION = "wimax-cell", 1

_COLUMNS = {
    "id": r"id|name|node|nodeid",
    "parent": r"parent(id)?|station",
    "cq": r"cqi?|channelquality|modulation",
    "rate_kbps": r"(data|bit)?rate(in)?([kmg]?(bps|bits?|bits?ps|bitsec|bs))?",
}
_MAX_ROWS = MAX_FILE_SUBSCRIBERS + MAX_RELAYS + 1
_WORKBOOKS = (".xlsx", ".xls", ".ods")


def load_cell(
    path: str | os.PathLike[str],
    bandwidth_khz: float | None = None,
    *,
    radio: RadioSource | None = None,
    encoding: str | None = None,
) -> Cell:
    """Read a cell from CSV or JSON; docs/files.md describes both.

    CSV holds no budget and no radio, so it needs `bandwidth_khz`, and `radio` unless that is the
    paper's. For JSON the two override what the file says.
    """
    path = Path(path)
    return _load(path, path.name, bandwidth_khz, radio, encoding)


def load_cells(
    folder: str | os.PathLike[str],
    bandwidth_khz: float | None = None,
    *,
    radio: RadioSource | None = None,
    encoding: str | None = None,
) -> list[Cell]:
    """Read every cell file under a folder, in the order of their paths."""
    cells = []
    # Workbooks are listed so that they are refused by name rather than passed over.
    for path in data_files(folder, (".csv", ".tsv", ".json", *_WORKBOOKS)):
        name = path.name if path == Path(folder) else path.relative_to(folder).as_posix()
        cells.append(_load(path, name, bandwidth_khz, radio, encoding))
    return cells


def save_cell(cell: Cell, path: str | os.PathLike[str]) -> None:
    """Write a cell as JSON or, without its budget and radio, as CSV, by the path's suffix."""
    suffix = check_choice("cell file suffix", Path(path).suffix.lower(), (".json", ".csv"))
    stations = check_cell(cell).station_ids
    relays = [
        (name, "BS", _tidy(cq)) for name, cq in zip(cell.relay_ids, cell.relay_cq, strict=True)
    ]
    subscribers = [
        (name, stations[ss.station], _tidy(ss.cq), _tidy(ss.rate_kbps))
        for name, ss in zip(cell.ids, cell.subscribers, strict=True)
    ]
    entries = [Entry(0, *relay, None) for relay in relays] + [Entry(0, *ss) for ss in subscribers]
    # Refuse now what could not be read back later.
    assemble_cell(entries, 0, cell.radio, "", lambda cause, _: file_error(Path(path), cause))
    if suffix == ".csv":
        rows = [(*relay, "") for relay in relays]
        # A fourth decimal keeps a rate such as 2.048 from being read as thousands.
        rows += [(*ss[:3], re.sub(r"\.\d{3}$", r"\g<0>0", str(ss[3]))) for ss in subscribers]
        write_csv(path, [list(_COLUMNS), *rows])
        return
    document = {
        "format": FORMAT,
        "version": VERSION,
        "radio": radio_to_json(cell.radio),
        "bandwidth_khz": _tidy(cell.bandwidth_khz),
        "relays": [{"id": name, "cq": cq} for name, _, cq in relays],
        "subscribers": [dict(zip(_COLUMNS, ss, strict=True)) for ss in subscribers],
    }
    write_json(path, document)


def _tidy(number: float) -> float:
    return int(number) if number.is_integer() else number


def _load(
    path: Path,
    name: str,
    bandwidth_khz: float | None,
    radio: RadioSource | None,
    encoding: str | None,
) -> Cell:
    if bandwidth_khz is not None:
        check_amount("bandwidth_khz", bandwidth_khz)
    profile = None if radio is None else load_radio(radio)
    text = read_text(path, encoding)
    if path.suffix.lower() == ".json" or text[:1000].lstrip().startswith("{"):
        return _from_json(path, text, name, bandwidth_khz, profile)
    entries = _csv_entries(path, text, profile or PAPER)
    cell = assemble_cell(entries, 0, profile or PAPER, name, partial(file_error, path))
    _check_idle_relays(path, entries)
    if bandwidth_khz is None:
        raise file_error(path, "CSV holds no budget; give bandwidth_khz (--bandwidth)")
    return cell.with_bandwidth(bandwidth_khz)


def _csv_entries(path: Path, text: str, radio: RadioProfile) -> list[Entry]:
    table = find_table(path, text, _COLUMNS, [[column] for column in _COLUMNS])
    if max(text.count("\n"), text.count("\r")) > _MAX_ROWS:  # count before the slower parsing
        for row, _ in islice(table.rows("id"), _MAX_ROWS, None):
            raise file_error(path, TOO_MANY_SUBSCRIBERS, row)
    unit = kbps_per_unit(table.title("rate_kbps"))
    read_cq = cache(lambda text: parse_cq(text, radio))
    read_rate = cache(
        lambda text: (
            None if is_missing(text) else parse_rate(text, unit, radio.rates_kbps, table.delimiter)
        )
    )
    entries = []
    for row, (name, parent, cq, rate) in table.rows(*_COLUMNS):
        if is_missing(parent) and is_base_station(name):
            continue
        if rate == "0" and looks_like_relay(name):
            rate = ""
        try:
            entry = Entry(row, unguarded(name), unguarded(parent), read_cq(cq), read_rate(rate))
        except InputError as error:
            raise file_error(path, str(error), row) from None
        entries.append(entry)
    return entries


def _check_idle_relays(path: Path, entries: list[Entry]) -> None:
    """An SS whose rate was left out must not pass for a relay with no SSs."""
    parents = {id_key(parent) for parent in {entry.parent for entry in entries}}
    for entry in entries:
        idle = entry.rate_kbps is None and id_key(entry.id) not in parents
        if idle and not looks_like_relay(entry.id):
            cause = (
                f"{entry.id!r:.60} has no rate and is nobody's parent; give it a rate or, "
                "if it is an idle relay, an id that starts with RS"
            )
            raise file_error(path, cause, entry.place)


def _from_json(
    path: Path, text: str, name: str, bandwidth_khz: float | None, radio: RadioProfile | None
) -> Cell:
    if text.count('"rate_kbps"') > MAX_FILE_SUBSCRIBERS:
        raise file_error(path, TOO_MANY_SUBSCRIBERS)
    document = parse_json(path, text, FORMAT, VERSION)
    relays, subscribers = document.get("relays") or [], document.get("subscribers")
    try:
        profile = radio or radio_from_json(document.get("radio", PAPER.name))
        if bandwidth_khz is None:
            bandwidth_khz = check_amount("bandwidth_khz", document.get("bandwidth_khz"))
        if not isinstance(relays, list) or not isinstance(subscribers, list):
            raise InputError('"relays" and "subscribers" must be lists')
    except InputError as error:
        raise file_error(path, str(error)) from None

    def fault(cause: str, place: int) -> InputError:
        kind = f"relays[{place}]" if place < len(relays) else f"subscribers[{place - len(relays)}]"
        return InputError(f"{path}, {kind}: {cause}")

    read_cq = cache(lambda text: parse_cq(text, profile))
    read_rate = cache(lambda text: parse_rate(text, kbps_per_unit(""), profile.rates_kbps, ","))
    entries = []
    for place, item in enumerate(relays + subscribers):
        try:
            if place < len(relays):
                item = {"parent": "BS", **item} if isinstance(item, dict) else item
                rate = None
            else:
                rate = read_rate(_field(item, "rate_kbps"))
            cq = read_cq(_field(item, "cq"))
            entries.append(Entry(place, _field(item, "id"), _field(item, "parent"), cq, rate))
        except InputError as error:
            raise fault(str(error), place) from None
    return assemble_cell(entries, bandwidth_khz, profile, name, fault)


def _field(item: Any, key: str) -> str:
    value = item.get(key) if isinstance(item, dict) else None
    if type(value) not in (str, int, float):
        raise InputError(f'"{key}" must be text or a number, got {value!r:.60}')
    # An exponent keeps a number such as 2.048 from being read as thousands.
    return f"{value:.17e}" if type(value) is float and key == "rate_kbps" else str(value)
