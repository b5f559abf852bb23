"""A cell's rows in a table: which column is which, and what each row says."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from wimax_env.checks import InputError
from wimax_env.files.cells.entries import (
    MAX_FILE_SUBSCRIBERS,
    TOO_MANY_SUBSCRIBERS,
    Entry,
    assemble_tree,
    looks_like_relay,
)
from wimax_env.files.cells.kinds import FileKind
from wimax_env.files.columns import (
    QUALITIES,
    SNR_UNITS,
    Choices,
    Patterns,
    by_old_rules,
)
from wimax_env.files.ladders import PROGRAMME_TITLES
from wimax_env.files.table import Table, clean, find_table, is_missing, unescape_formula
from wimax_env.files.text import id_key, warn_about
from wimax_env.files.values import (
    RATE_TITLES,
    RATE_UNITS,
    parse_column,
    quality_reader,
    rate_reader,
    warn_of_filler,
)
from wimax_env.model.broadcast import AnyCell
from wimax_env.model.cell import MAX_RELAYS, Band

TITLES: dict[str, tuple[str, ...]] = {
    "id": (
        "id",
        "name|node|nodeid",
        "(ue|user|ss|subscriber|device|terminal|viewer)(id|name)?",
        "imsi",
    ),
    "parent": (
        "parent",
        "parentid|station",
        "serving(cell|station|node|bs)(id)?|attachedto",
        "(cell|enb|gnb)(id)?",
    ),
    "cq": ("cq", "channelquality|modulation", "(spectral)?efficiency"),
    "cqi": ("(dl|wideband)?cqi(index)?",),
    "snr": ("(dl)?(si?nr|cinr)(in)?(db|linear|ratio)?",),
    "rate": RATE_TITLES,
    "programme": PROGRAMME_TITLES,
    "layers": ("(max|most)?layers|devicelimit|(layer)?limit",),
    "band": ("(shared)?bands?(id|label)?", "(relay|rs|reuse)bands?(id|label)?|bandgroup"),
}
OLD_TITLES = TITLES | {"band": TITLES["band"][:1]}
UNITS = {**dict.fromkeys(TITLES, ()), "snr": SNR_UNITS, "rate": tuple(RATE_UNITS)}
_REQUIRED = {"an id": ("id",), "a CQ, CQI or SINR": QUALITIES, "a rate": ("rate", "programme")}
_MAX_ROWS = MAX_FILE_SUBSCRIBERS + MAX_RELAYS + 1
# pandas writes 1 as 1.0 in a column that has gaps.
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,14})([.,]00?)?")


def find_cell_table(
    path: Path,
    text: str,
    choices: Choices,
    titles: Patterns = TITLES,
    required: Mapping[str, Collection[str]] = _REQUIRED,
) -> Table:
    """Find the header of a cell's table, and refuse too many rows before the slower parsing."""
    if "programme" in choices:
        titles = {**titles, "rate": ()}
    if by_old_rules(choices):
        titles = {**titles, "band": OLD_TITLES["band"]}
    table = find_table(path, text, titles, required, choices)
    if max(text.count("\n"), text.count("\r")) > _MAX_ROWS:
        for row, _ in islice(table.rows("id"), _MAX_ROWS, None):
            raise table.error(TOO_MANY_SUBSCRIBERS, row)
    return table


def read_cell_table(table: Table, kind: FileKind, name: str) -> AnyCell:
    """Read a table with a parent and one channel quality a row. The cell has no budget yet."""
    entries = add_bands(table, _read_entries(table, kind))
    tree = assemble_tree(entries, table.error)
    _check_idle_relays(table, entries)
    return kind.finish(tree.cell(0, kind.radio, name), tree.relays, tree.subscribers, table.error)


def _read_entries(table: Table, kind: FileKind) -> list[Entry]:
    quality = next(role for role in QUALITIES if role in table.found)
    read_cq = quality_reader(quality, table.title(quality), kind.radio, table.unit("snr"))
    read_rate = rate_reader(table, kind.radio.rates_kbps)
    has_parents = "parent" in table.found
    entries = []
    qualities = []  # of the SSs
    for row, (name, parent, cq, request, *rest) in table.rows("id", "parent", quality, *kind.roles):
        is_zero = request == "0" and not kind.zero_is_request
        is_station = is_missing(request) or (is_zero and looks_like_relay(name))
        if is_station and not has_parents and not is_missing(cq):
            cause = f"{name!r:.60} has no {kind.roles[0]}; a relay needs a parent column"
            raise table.error(cause, row)
        if is_station and is_missing(parent):  # the base station's own row
            entries.append(Entry(row, unescape_formula(name), "", 0.0, is_station=True))
            continue
        parent = unescape_formula(parent) if has_parents else "BS"
        try:
            entry = Entry(row, unescape_formula(name), parent, read_cq(cq), is_station)
            if not is_station:
                qualities.append(cq)
                entry = kind.with_request(entry, [unescape_formula(request), *rest], read_rate)
        except InputError as error:
            raise table.error(str(error), row) from None
        entries.append(entry)
    title = repr(table.title(quality)[:60])
    advice = " Another column is chosen with --columns, as in snr=TITLE"
    warn_of_filler(table.path, title, parse_column(qualities, "db")[0], advice)
    return entries


def _check_idle_relays(table: Table, entries: list[Entry]) -> None:
    """Refuse an SS whose rate was left out, which would pass for a relay with no SSs."""
    parents = {id_key(parent) for parent in {entry.parent for entry in entries}}
    for entry in entries:
        idle = entry.is_station and entry.parent and id_key(entry.id) not in parents
        if idle and not looks_like_relay(entry.id):
            cause = (
                f"{entry.id!r:.60} has no rate or programme and no children; give it one or, "
                "if it is an idle relay, an id that starts with RS"
            )
            raise table.error(cause, entry.place)


def add_bands(table: Table, entries: Sequence[Entry]) -> list[Entry]:
    """Return the entries, each relay with the band in its row if the table gives bands."""
    relays = [entry for entry in entries if entry.is_station and entry.parent]
    texts = _band_texts(table, entries, relays)
    if not texts:
        return list(entries)
    rows = [relay.place for relay in relays]
    bands = dict(zip(rows, _parse_bands([texts.get(row, "") for row in rows]), strict=True))
    for entry in entries:
        if entry.is_station and not entry.parent and entry.place in texts:
            cause = "the BS always has a band of its own, so the band in its row is not used"
            table.warn(cause, entry.place)
    return [entry._replace(band=bands.get(entry.place)) for entry in entries]


def csv_bands(cell: AnyCell, path: Path) -> Sequence[Band]:
    """Return labels for a cell's bands that a table reads back as the same groups of relays."""
    labels = cell.bands or ()
    again = _parse_bands([clean(str(label)) for label in labels])
    if None not in again and len(set(again)) == len(set(labels)):
        return labels
    warn_about(path, "CSV cannot keep these bands' labels, so they are numbered; JSON keeps them")
    return [int(number) for number in cell.band_numbers[1:]]


def _band_texts(table: Table, entries: Sequence[Entry], relays: list[Entry]) -> dict[int, str]:
    """Return the filled fields of the column of shared bands by row, or none if there is none."""
    columns = {}
    for column in table.found.get("band", []):
        texts = {row: text for row, (text,) in table.rows(column) if not is_missing(text)}
        filled_relays = sum(relay.place in texts for relay in relays)
        # Drive tests title the frequency band, such as n78, in the same way, and give viewers one.
        has_viewers = any(entry.place in texts for entry in entries if not entry.is_station)
        if "band" in table.choices or not has_viewers:
            if filled_relays:
                columns[column] = texts
        elif filled_relays >= 2:
            cause = (
                f"the column {table.header[column].strip()!r:.60} is not used, as viewers have "
                "values in it too; if it says which relays share a band, empty the viewers' "
                f"fields or give --columns band={column + 1}"
            )
            table.warn(cause)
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
