"""Cell files that hold a radio map: an SNR column for each station, in place of a parent."""

import math
import re
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wimax_env.checks import InputError
from wimax_env.files.cells import table as cell_table
from wimax_env.files.cells.bands import add_bands
from wimax_env.files.cells.broadcast import read_request, refuse_shared_bands
from wimax_env.files.cells.entries import (
    Entry,
    assemble_tree,
    is_base_station,
    looks_like_relay,
    relay_bands,
)
from wimax_env.files.columns import ColumnChoice
from wimax_env.files.table import Table, find_table, is_missing, match_titles, unescape_formula
from wimax_env.files.text import file_error, fold
from wimax_env.files.values import parse_coordinate, parse_map_snr
from wimax_env.model.broadcast import BroadcastCell
from wimax_env.model.cell import Cell
from wimax_env.model.ladder import Ladder
from wimax_env.model.radio import RadioProfile
from wimax_env.model.radio_map import cell_from_snrs
from wimax_env.types import Arguments

MAX_SNRS = 20_000_000  # rows times stations
_SNR = "si?nr|cinr"
_RATIO_WORDS = {"linear", "lin", "ratio"}
_FILLER_WORDS = {"dl", "from", "in", "db", *_RATIO_WORDS}  # in a title, beside the station's name
_AXES = {
    "x": ("(pos(ition)?)?x(pos(ition)?|coord(inate)?)?(in)?(m|metres|meters)?", "easting(m)?"),
    "y": ("(pos(ition)?)?y(pos(ition)?|coord(inate)?)?(in)?(m|metres|meters)?", "northing(m)?"),
}
_SUMMARIES = {"total", "grandtotal", "sum", "average", "mean"}
_BS = "bs"  # as `_station_key` gives it


class Row(NamedTuple):
    """One station or viewer."""

    entry: Entry  # its id and its request; its parent and CQ are not known yet
    snrs_db: np.ndarray  # from each station, in the order of the columns
    x: str
    y: str


class RadioMap(NamedTuple):
    """A file's rows, sorted by what they are."""

    base: Row | None  # the BS needs a row only to give its position
    relays: list[Row]
    viewers: list[Row]
    columns: list[int]  # where in `Row.snrs_db` the BS is, and then each relay


def find_map_table(path: Path, text: str, choices: dict[str, ColumnChoice]) -> Table | None:
    """Find the header of a radio map, or return None if the text holds none."""
    if set(cell_table.QUALITIES) & set(choices):
        return None
    titles = cell_table.TITLES | {"cq": (), "cqi": (), "snr": (f".*({_SNR}).*",)}
    if "programme" in choices:
        titles["rate"] = ()
    snrs = {"an SNR": ("snr",)}
    try:
        table = find_table(path, text, titles, snrs | {"": ("id", "rate", "programme")}, choices)
    except InputError:
        return None
    stations = [_station_key(table.header[index]) for index in table.found["snr"]]
    # A lone title such as "UL SINR" names no station.
    if _BS not in stations and (len(stations) < 2 or "parent" in table.found):
        return None
    required = snrs | {"an id": ("id",), "a rate": ("rate", "programme")}
    table = find_table(path, text, titles, required, choices)
    cell_table.check_row_count(table)
    folded = [fold(title) for title in table.header]
    axes = {axis: match_titles(folded, patterns)[:1] for axis, patterns in _AXES.items()}
    found = table.found | (axes if all(axes.values()) else {})
    found["stations"] = [index for index, title in enumerate(folded) if re.search(_SNR, title)]
    return replace(table, found=found)


def holds_radio_map(table: Table) -> bool:
    return "stations" in table.found


def read_cell(
    table: Table, radio: RadioProfile, name: str, choices: dict[str, ColumnChoice]
) -> Cell:
    """Read a map whose viewers ask for rates. The cell has no budget yet."""
    radio_map = _sort_rows(table, _read_rows(table, radio, choices), choices)
    rates_kbps = [viewer.entry.rate_kbps for viewer in radio_map.viewers]
    return _make_cell(table, radio_map, rates_kbps, radio, name)


def read_broadcast(
    table: Table,
    radio: RadioProfile,
    name: str,
    choices: dict[str, ColumnChoice],
    ladders: tuple[Ladder, ...],
) -> BroadcastCell:
    """Read a map whose viewers ask for programmes. The cell has no budget yet."""
    radio_map = _sort_rows(table, _read_rows(table, radio, choices), choices)
    make_error = partial(file_error, table.path)
    refuse_shared_bands([relay.entry for relay in radio_map.relays], make_error)
    requests = {
        viewer.entry.id: read_request(viewer.entry, ladders, make_error)
        for viewer in radio_map.viewers
    }
    # A viewer's station does not depend on its rate, so any rate will do.
    cell = _make_cell(table, radio_map, [radio.rates_kbps[0]] * len(requests), radio, name)
    arguments = cell.to_dict()
    arguments.pop("bands", None)  # none is shared
    viewers = [
        (station, cq, *requests[label])
        for label, (station, cq, _) in zip(cell.ids, arguments.pop("subscribers"), strict=True)
    ]
    return BroadcastCell(viewers=viewers, programmes=ladders, **arguments)


def _words(text: str) -> list[str]:
    return [fold(word) for word in re.split(rf"(?i){_SNR}|[\W_]+", text)]


def _station_key(text: str) -> str:
    """Reduce a column's title or a row's id to the station that it names: `SNR RS 1` to `rs1`."""
    key = "".join(word for word in _words(text) if word not in _FILLER_WORDS)
    return _BS if is_base_station(key) else key


def _snr_titles(table: Table) -> list[str]:
    return [table.header[index].strip() for index in table.found["stations"]]


def _warn(table: Table, cause: str, row: int) -> None:
    warnings.warn(str(file_error(table.path, cause, row)), stacklevel=2)


def _read_rows(table: Table, radio: RadioProfile, choices: dict[str, ColumnChoice]) -> list[Row]:
    titles = _snr_titles(table)
    are_ratios = [not _RATIO_WORDS.isdisjoint(_words(title)) for title in titles]
    stations = {_BS, *map(_station_key, titles)}
    is_broadcast = cell_table.lists_programmes(table)
    read_rate = cell_table.rate_reader(table, radio, choices)
    roles = ["id", "programme" if is_broadcast else "rate", "layers", "x", "y"]
    rows: list[Row] = []
    for place, (label, request, layers, x, y, *snrs) in table.rows(
        *roles, *table.found["stations"]
    ):
        entry = Entry(place, unescape_formula(label), "BS", 0.0)
        try:
            if (len(rows) + 1) * len(titles) > MAX_SNRS:
                raise InputError(f"more than the limit of {MAX_SNRS:,} rows times stations")
            _check_label(label)
            if is_missing(request) or (request == "0" and _station_key(entry.id) in stations):
                entry = entry._replace(is_station=True)
            elif is_broadcast:
                entry = entry._replace(programme=unescape_formula(request), max_layers=layers)
            else:
                entry = entry._replace(rate_kbps=read_rate(request))
            snrs_db = np.array(list(map(parse_map_snr, titles, snrs, are_ratios)))
        except InputError as error:
            raise file_error(table.path, str(error), place) from None
        rows.append(Row(entry, snrs_db, x, y))
    return rows


def _check_label(label: str) -> None:
    """Refuse a row that is neither a station nor a viewer, though its numbers could pass."""
    if not label:
        raise InputError("this row has no id; remove it, and put any units in the titles")
    if fold(label) in _SUMMARIES:
        raise InputError(f"{label!r:.60} sums up other rows; remove it")


def _sort_rows(table: Table, rows: list[Row], choices: dict[str, ColumnChoice]) -> RadioMap:
    """Tell the BS, the relays and the viewers apart, and pair each station with its column."""
    titles = _snr_titles(table)
    columns: dict[str, int] = {}
    for column, title in enumerate(titles):
        first = columns.setdefault(_station_key(title), column)
        if first != column:
            cause = f"both {titles[first]!r:.60} and {title!r:.60} give the SNR of one station"
            raise file_error(table.path, f"{cause}; keep one", table.header_row)
    stations = _station_rows(table, rows, columns)
    base = _base_station(table, columns, stations)
    base_row = stations.pop(base, None)
    viewers = [row for row in rows if not row.entry.is_station]
    entries = [row.entry for row in rows if row is not base_row]
    if base_row is not None:
        entries.append(base_row.entry._replace(id="BS", parent=""))
    entries = add_bands(table, entries, choices)
    assemble_tree(entries, partial(file_error, table.path))  # checks the ids, bands and limits
    by_place = {entry.place: entry for entry in entries if entry.is_station}
    relays = [row._replace(entry=by_place[row.entry.place]) for row in stations.values()]

    for key, column in columns.items():
        if key == base or key in stations:
            continue
        cause = f"the column {titles[column]!r:.60} names no relay that has a row"
        if looks_like_relay(key):
            advice = f"add one with no rate, and with its SNR under {titles[columns[base]]!r:.60}"
            raise file_error(table.path, f"{cause}; {advice}", table.header_row)
        _warn(table, f"{cause}, so it is not used", table.header_row)
    if "parent" in table.found:
        title = table.header[table.found["parent"][0]]
        cause = f"the column {title!r:.60} is not used: in a radio map the SNRs decide the station"
        _warn(table, cause, table.header_row)
    for relay in relays:
        if relay.snrs_db[columns[base]] == -math.inf:
            cause = f"{relay.entry.id!r:.60} has no SNR under {titles[columns[base]]!r:.60}"
            _warn(table, f"{cause}, so it serves nobody", relay.entry.place)
    order = [columns[key] for key in (base, *stations)]
    return RadioMap(base_row, relays, viewers, order)


def _station_rows(table: Table, rows: list[Row], columns: dict[str, int]) -> dict[str, Row]:
    """Return the row of each station that has one, by its key."""
    stations: dict[str, Row] = {}
    for row in rows:
        if not row.entry.is_station:
            continue
        label, key = row.entry.id, _station_key(row.entry.id)
        if key not in columns:
            cause = (
                f"{label!r:.60} has no rate or programme; give it one or, if it is a station, "
                f"a column titled {'snr_' + label!r:.60}"
            )
            raise file_error(table.path, cause, row.entry.place)
        if key in stations:
            raise file_error(table.path, f"the id {label!r:.60} is repeated", row.entry.place)
        stations[key] = row
    unlisted = columns.keys() - stations.keys()
    for row in rows:
        if unlisted and _station_key(row.entry.id) in unlisted:
            cause = f"{row.entry.id!r:.60} has an SNR column, so it is a station"
            raise file_error(table.path, f"{cause}; leave its request empty", row.entry.place)
    return stations


def _base_station(table: Table, columns: dict[str, int], stations: dict[str, Row]) -> str:
    """Return the key of the BS. Under a name of its own, it is the one station that hears none."""
    if _BS in columns:
        return _BS
    unfed = [
        key
        for key in columns
        if not looks_like_relay(key)
        and (key not in stations or np.isinf(stations[key].snrs_db).all())
    ]
    if len(unfed) != 1:
        cause = (
            "cannot tell which SNR column is the base station's; title it snr_BS or, "
            "if this is no radio map, choose one with --columns snr=TITLE"
        )
        raise file_error(table.path, cause, table.header_row)
    return unfed[0]


def _make_cell(
    table: Table, radio_map: RadioMap, rates_kbps: list[float], radio: RadioProfile, name: str
) -> Cell:
    _, relays, viewers, columns = radio_map
    snrs_db = np.array([viewer.snrs_db[columns] for viewer in viewers]).reshape(-1, len(columns))
    positions = _read_positions(table, radio_map)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cell = cell_from_snrs(
            snrs_db,
            [relay.snrs_db[columns[0]] for relay in relays],
            rates_kbps,
            0,
            bands=relay_bands([relay.entry for relay in relays]),
            radio=radio,
            ids=[viewer.entry.id for viewer in viewers],
            relay_ids=[relay.entry.id for relay in relays],
            name=name,
            **positions,
        )
    for warning in caught:  # say them again, in the terms of the file
        cause = str(warning.message).replace("feed_snr_db", "the relays' SNR")
        _warn(table, cause.replace("snr_db", "the SNR"), table.header_row)
    return cell


def _read_positions(table: Table, radio_map: RadioMap) -> Arguments:
    """Return the positions for `cell_from_snrs`. Only pictures use them, so a gap is no error."""
    base, relays, viewers, _ = radio_map
    if "x" not in table.found:
        return {}
    if base is None:
        _warn(table, "the BS has no row with its x and y, so there is no map", table.header_row)
        return {}
    rows = [base, *relays, *viewers]
    for row in rows:
        if is_missing(row.x) or is_missing(row.y):
            _warn(table, f"{row.entry.id!r:.60} has no x or y, so there is no map", row.entry.place)
            return {}
    mark = _decimal_mark(table)
    points = []
    for row in rows:
        try:
            points.append((parse_coordinate("x", row.x, mark), parse_coordinate("y", row.y, mark)))
        except InputError as error:
            raise file_error(table.path, str(error), row.entry.place) from None
    stations = 1 + len(relays)
    return {"station_positions_m": points[:stations], "positions_m": points[stations:]}


def _decimal_mark(table: Table) -> str:
    """Return "." or ",", as the SNRs show it, which never reach the thousands; "" if unknown."""
    for _, snrs in table.rows(*table.found["stations"]):
        if mark := re.search("[.,]", "".join(snrs)):
            return mark[0]
    return "." if table.delimiter == "," else ""
