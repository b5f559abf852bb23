"""Cell files that hold a radio map: an SNR column for each station, in place of a parent."""

import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wimax_env.checks import InputError
from wimax_env.files.cells.entries import (
    Entry,
    assemble_tree,
    is_base_station,
    looks_like_relay,
    relay_bands,
)
from wimax_env.files.cells.kinds import FileKind
from wimax_env.files.cells.table import TITLES, add_bands, find_cell_table
from wimax_env.files.columns import QUALITIES, Choices, by_old_rules, find_columns
from wimax_env.files.table import Table, find_table, is_missing, unescape_formula
from wimax_env.files.text import errors_in, fold, name_key, say_once
from wimax_env.files.values import parse_coordinate, parse_map_snr, rate_reader, warn_of_filler
from wimax_env.model.broadcast import AnyCell
from wimax_env.model.cell import Cell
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


def find_map_table(path: Path, text: str, choices: Choices) -> Table | None:
    """Find the header of a radio map, or return None if the text holds none."""
    if set(QUALITIES) & set(choices):
        return None
    titles = TITLES | {"cq": (), "cqi": (), "snr": (f".*({_SNR}).*",)}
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
    table = find_cell_table(path, text, choices, titles, required)
    axes = {axis: indices[:1] for axis, indices in find_columns(table.header, _AXES).items()}
    found = table.found | (axes if all(axes.values()) else {})
    found["stations"] = [
        at for at, title in enumerate(table.header) if re.search(_SNR, fold(title))
    ]
    return replace(table, found=found)


def holds_radio_map(table: Table) -> bool:
    return "stations" in table.found


def read_map(table: Table, kind: FileKind, name: str) -> AnyCell:
    """Read a radio map. The cell has no budget yet."""
    radio_map = _sort_rows(table, _read_rows(table, kind))
    _, relays, viewers, columns = radio_map
    relay_entries, viewer_entries = [row.entry for row in relays], [row.entry for row in viewers]
    positions = _read_positions(table, radio_map)
    bands = relay_bands(relay_entries)
    has_sinrs = bands is not None and _has_sinrs(table, columns[1:])
    snrs_db = np.array([viewer.snrs_db[columns] for viewer in viewers]).reshape(-1, len(columns))
    warn_of_filler(table.path, "the SNR", snrs_db)
    with warnings.catch_warnings(record=True, action="always") as caught:
        cell = cell_from_snrs(
            snrs_db,
            [relay.snrs_db[columns[0]] for relay in relays],
            [viewer.rate_kbps for viewer in viewer_entries],
            0,
            bands=None if has_sinrs else bands,
            radio=kind.radio,
            ids=[viewer.id for viewer in viewer_entries],
            relay_ids=[relay.id for relay in relay_entries],
            name=name,
            **positions,
        )
    if has_sinrs:
        with_bands: Arguments = cell.to_dict() | {"bands": bands}
        cell = Cell(**with_bands)
    for warning in caught:  # say them again, in the terms of the file
        cause = str(warning.message).replace("feed_snr_db", "the relays' SNR")
        table.warn(cause.replace("snr_db", "the SNR"))
    return kind.finish(cell, relay_entries, viewer_entries, table.error)


def _has_sinrs(table: Table, relay_columns: list[int]) -> bool:
    """Whether the relays' titles say that interference is already taken off their values."""
    titles = _snr_titles(table)
    answers = {bool(re.search("[sc]inr", fold(titles[at]))) for at in relay_columns}
    if by_old_rules(table.choices) or True not in answers:
        return False
    if False in answers:
        cause = "with bands, title every relay's column SNR, or SINR if it allows for interference"
        raise table.error(cause, table.header_row)
    say_once(table.path, "the SINRs are taken as given; title them SNR to take off interference")
    return True


def _words(text: str) -> list[str]:
    return [fold(word) for word in re.split(rf"(?i){_SNR}|[\W_]+", text)]


def _station_key(text: str) -> str:
    """Reduce a column's title or a row's id to the station that it names: `SNR RS 1` to `rs1`."""
    key = "".join(word for word in _words(text) if word not in _FILLER_WORDS)
    return _BS if is_base_station(key) else key


def _snr_titles(table: Table) -> list[str]:
    return [table.header[index].strip() for index in table.found["stations"]]


def _read_rows(table: Table, kind: FileKind) -> list[Row]:
    titles = _snr_titles(table)
    are_ratios = [not _RATIO_WORDS.isdisjoint(_words(title)) for title in titles]
    stations = {_BS, *map(_station_key, titles)}
    read_rate = rate_reader(table, kind.radio.rates_kbps)
    rows: list[Row] = []
    columns = table.rows("id", "x", "y", *kind.roles, *table.found["stations"])
    for place, (label, x, y, request, *rest) in columns:
        if (len(rows) + 1) * len(titles) > MAX_SNRS:
            raise table.error(f"more than the limit of {MAX_SNRS:,} rows times stations", place)
        # These rows are neither a station nor a viewer, though their numbers could pass.
        if not label:
            cause = "this row has no id; remove it, and put any units in the titles"
            raise table.error(cause, place)
        if fold(label) in _SUMMARIES:
            raise table.error(f"{label!r:.60} sums up other rows; remove it", place)
        entry = Entry(place, unescape_formula(label), "BS", 0.0)
        rest, snrs = rest[: -len(titles)], rest[-len(titles) :]
        with errors_in(table.path, place):
            if is_missing(request) or (request == "0" and _station_key(entry.id) in stations):
                entry = entry._replace(is_station=True)
            else:
                entry = kind.with_request(entry, [unescape_formula(request), *rest], read_rate)
            snrs_db = np.array(list(map(parse_map_snr, titles, snrs, are_ratios)))
        rows.append(Row(entry, snrs_db, x, y))
    return rows


def _sort_rows(table: Table, rows: list[Row]) -> RadioMap:
    """Tell the BS, the relays and the viewers apart, and pair each station with its column."""
    titles = _snr_titles(table)
    columns: dict[str, int] = {}
    for column, title in enumerate(titles):
        first = columns.setdefault(_station_key(title), column)
        if first != column:
            cause = f"both {titles[first]!r:.60} and {title!r:.60} give the SNR of one station"
            raise table.error(f"{cause}; keep one", table.header_row)
    stations = _station_rows(table, rows, columns)
    base = _base_station(table, columns, stations)
    base_row = stations.pop(base, None)
    viewers = [row for row in rows if not row.entry.is_station]
    entries = [row.entry for row in rows if row is not base_row]
    if base_row is not None:
        entries.append(base_row.entry._replace(id="BS", parent=""))
    entries = add_bands(table, entries)
    assemble_tree(entries, table.error)  # checks the ids, bands and limits
    by_place = {entry.place: entry for entry in entries if entry.is_station}
    relays = [row._replace(entry=by_place[row.entry.place]) for row in stations.values()]

    for key, column in columns.items():
        if key == base or key in stations:
            continue
        cause = f"the column {titles[column]!r:.60} names no relay that has a row"
        if looks_like_relay(key):
            advice = f"add one with no rate, and with its SNR under {titles[columns[base]]!r:.60}"
            raise table.error(f"{cause}; {advice}", table.header_row)
        table.warn(f"{cause}, so it is not used")
    if "parent" in table.found:
        title = table.header[table.found["parent"][0]]
        cause = f"the column {title!r:.60} is not used: in a radio map the SNRs decide the station"
        table.warn(cause)
    for relay in relays:
        if relay.snrs_db[columns[base]] == -math.inf:
            cause = f"{relay.entry.id!r:.60} has no SNR under {titles[columns[base]]!r:.60}"
            table.warn(f"{cause}, so it serves nobody", relay.entry.place)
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
            raise table.error(cause, row.entry.place)
        if key in stations:
            raise table.error(f"the id {label!r:.60} is repeated", row.entry.place)
        title = table.header[table.found["stations"][columns[key]]]
        numbers = [re.findall(r"\d+", name_key(name)) for name in (label, title)]
        if numbers[0] != numbers[1] and not by_old_rules(table.choices):  # as RS11 and RS1.1
            cause = f"the column {title!r:.60} may not be that of {label!r:.60}; spell them alike"
            raise table.error(cause, row.entry.place)
        stations[key] = row
    unlisted = columns.keys() - stations.keys()
    for row in rows:
        if unlisted and _station_key(row.entry.id) in unlisted:
            cause = f"{row.entry.id!r:.60} has an SNR column, so it is a station"
            raise table.error(f"{cause}; leave its request empty", row.entry.place)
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
        raise table.error(cause, table.header_row)
    return unfed[0]


def _read_positions(table: Table, radio_map: RadioMap) -> Arguments:
    """Return the positions for `cell_from_snrs`. Only pictures use them, so a gap is no error."""
    base, relays, viewers, _ = radio_map
    if "x" not in table.found:
        return {}
    if base is None:
        table.warn("the BS has no row with its x and y, so there is no map")
        return {}
    rows = [base, *relays, *viewers]
    for row in rows:
        if is_missing(row.x) or is_missing(row.y):
            table.warn(f"{row.entry.id!r:.60} has no x or y, so there is no map", row.entry.place)
            return {}
    mark = _decimal_mark(table)
    points = []
    for row in rows:
        with errors_in(table.path, row.entry.place):
            points.append((parse_coordinate("x", row.x, mark), parse_coordinate("y", row.y, mark)))
    stations = 1 + len(relays)
    return {"station_positions_m": points[:stations], "positions_m": points[stations:]}


def _decimal_mark(table: Table) -> str:
    """Return "." or ",", as the SNRs show it, which never reach the thousands; "" if unknown."""
    for _, snrs in table.rows(*table.found["stations"]):
        if mark := re.search("[.,]", "".join(snrs)):
            return mark[0]
    return "." if table.delimiter == "," else ""
