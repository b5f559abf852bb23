"""Reading a cell from JSON. Its keys and values may vary as those of a table do."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

from wimax_env.checks import InputError, check_amount
from wimax_env.files.cells.entries import (
    MAX_FILE_SUBSCRIBERS,
    TOO_MANY_SUBSCRIBERS,
    Entry,
    ErrorFactory,
    assemble_tree,
    is_base_station,
)
from wimax_env.files.cells.kinds import FileKind, Programmes, Rates
from wimax_env.files.cells.table import OLD_TITLES, TITLES
from wimax_env.files.columns import QUALITIES, Patterns, find_columns, format_titles, refuse_tie
from wimax_env.files.table import clean, is_missing
from wimax_env.files.text import errors_in, file_error, fold, parse_json, say_once, warn_about
from wimax_env.files.values import (
    doubt_rates,
    kbps_per_unit,
    parse_rate,
    possible_numbers,
    quality_reader,
)
from wimax_env.model.broadcast import AnyCell, as_ladders
from wimax_env.model.cell import check_bands
from wimax_env.model.radio import RadioProfile, radio_from_json
from wimax_env.types import Json

VERSION = 2
# The keys of a cell in JSON, by their form without letter case and spaces.
_KEYS = {
    fold(key): key
    for key in ("radio", "bandwidth_khz", "relays", "subscribers", "programmes", "positions")
}
# The keys that `save_cell` writes, where they are not the role's name.
_OWN_KEYS = {"rate": "rate_kbps", "layers": "max_layers"}


def read_json_cell(
    path: Path,
    text: str,
    name: str,
    bandwidth_khz: float | None,
    radio: RadioProfile | None,
    old_rules: bool,
) -> AnyCell:
    """Read the cell in a file's text. A budget or a radio overrides the file's own."""
    if text.count('"rate_kbps"') > MAX_FILE_SUBSCRIBERS:
        raise file_error(path, TOO_MANY_SUBSCRIBERS)
    format_name = Programmes.format if f'"{Programmes.format}"' in text else Rates.format
    document = parse_json(path, text, format_name, VERSION)
    spelled = {_KEYS[fold(key)]: value for key, value in document.items() if fold(key) in _KEYS}
    document = spelled | document
    relays = document.get("relays") or []
    subscribers = document.get("subscribers")
    with errors_in(path):
        if radio is None and "radio" in document:
            radio = radio_from_json(document["radio"])
        kind: FileKind = Rates(radio)
        if format_name == Programmes.format:
            kind = Programmes(radio, as_ladders(document.get("programmes")), old_rules)
        if bandwidth_khz is None:
            stored = document.get("bandwidth_khz")
            quoted = possible_numbers(stored) if isinstance(stored, str) else []
            budget = float(quoted[0]) if len(quoted) == 1 else stored
            bandwidth_khz = check_amount("bandwidth_khz", budget)
        if not isinstance(relays, list) or not isinstance(subscribers, list):
            raise InputError('"relays" and "subscribers" must be lists')

    def make_error(cause: str, place: int) -> InputError:
        item = f"relays[{place}]" if place < len(relays) else f"subscribers[{place - len(relays)}]"
        return InputError(f"{path}, {item}: {cause}")

    patterns = OLD_TITLES if old_rules else TITLES
    tree = assemble_tree(_read_entries(relays, subscribers, kind, patterns, make_error), make_error)
    roles = {role: patterns[role] for role in ("id", "parent", "band", *QUALITIES, *kind.roles)}
    keys = list(dict.fromkeys(key for item in (*relays, *subscribers) for key in item))
    unused = [key for key in document if fold(key) not in (*_KEYS, "format", "version")]
    unused += [key for key in keys[:1000] if not any(find_columns([key], roles).values())]
    if titles := format_titles(unused):
        say_once(path, f"keys not used: {titles}")
    plain = tree.cell(bandwidth_khz, kind.radio, name)
    for at in find_columns(keys[:1000], roles).get("rate", [])[:1]:
        if doubt := doubt_rates(keys[at], plain.rates_kbps):
            warn_about(path, doubt)
    cell = kind.finish(plain, tree.relays, tree.subscribers, make_error)
    if document.get("positions") is None:
        return cell
    try:
        return type(cell)(**cell.to_dict() | {"positions": document["positions"]})
    except (InputError, OverflowError) as error:  # only pictures use the positions
        warn_about(path, f"{error}; the cell is read without its map")
        return cell


def _read_entries(
    relays: Sequence[Json],
    subscribers: Sequence[Json],
    kind: FileKind,
    patterns: Patterns,
    make_error: ErrorFactory,
) -> list[Entry]:
    """An entry for each relay and then each SS. Its place counts through both lists."""
    find_key = cache(partial(_find_key, patterns))

    def field(item: Json, role: str, *, required: bool = True) -> str:
        key = find_key(tuple(item), role)
        value = item.get(key)
        if value is None and not required:
            return ""
        if type(value) not in (str, int, float):
            shown = key or _OWN_KEYS.get(role, role)
            raise InputError(f'"{shown:.60}" must be text or a number, got {value!r:.60}')
        # An exponent keeps a number such as 2.048 from being read as thousands.
        return f"{value:.17e}" if type(value) is float and role == "rate" else clean(str(value))

    @cache
    def read_cq(role: str, key: str, text: str) -> float:
        return quality_reader(role, key, kind.radio)(text)

    @cache
    def read_rate(key: str, text: str) -> float:
        return parse_rate(text, kbps_per_unit(key), kind.radio.rates_kbps, ",")

    def read(place: int, item: Json) -> Entry:
        if not isinstance(item, dict):
            raise InputError(f"a relay or SS must be an object, got {item!r:.60}")
        keys = tuple(item)
        is_relay = place < len(relays)
        name = field(item, "id")
        parent = field(item, "parent", required=has_parents and not is_relay)
        role = next((role for role in QUALITIES if find_key(keys, role)), "cq")
        if is_relay and is_missing(parent) and is_base_station(name):
            return Entry(place, name, "", 0.0, is_station=True)
        if not parent and (is_relay or not has_parents):
            parent = "BS"
        entry = Entry(place, name, parent, read_cq(role, find_key(keys, role), field(item, role)))
        if is_relay:
            label = item.get(find_key(keys, "band"))  # a number stays one, and text stays text
            bands = None if label is None else check_bands([label], 1)
            return entry._replace(is_station=True, band=bands[0] if bands else None)
        fields = [field(item, role, required=role == kind.roles[0]) for role in kind.roles]
        return kind.with_request(
            entry, fields, lambda text: read_rate(find_key(keys, "rate"), text)
        )

    # As in a table with no parent column, all listen to the BS if there is no relay and no parent.
    has_parents = bool(relays) or any(
        find_columns(keys, {"parent": TITLES["parent"]})["parent"]
        for keys in {tuple(item) for item in subscribers if isinstance(item, dict)}
    )
    entries = []
    for place, item in enumerate([*relays, *subscribers]):
        try:
            entries.append(read(place, item))
        except InputError as error:
            raise make_error(str(error), place) from None
    return entries


def _find_key(patterns: Patterns, keys: tuple[str, ...], role: str) -> str:
    """The key that gives a role, or "" if there is none. Refuses a tie."""
    if (own := _OWN_KEYS.get(role, role)) in keys:
        return own
    found = find_columns(keys, {role: patterns[role]})[role]
    refuse_tie(role, keys, found, flag=None)
    return keys[found[0]] if found else ""
