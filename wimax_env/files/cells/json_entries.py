"""The relays and SSs of a cell in JSON. Their keys and values may vary as in a table."""

from collections.abc import Sequence
from functools import cache

from wimax_env.checks import InputError
from wimax_env.files.cells.entries import Entry, ErrorFactory, is_base_station
from wimax_env.files.cells.table import QUALITIES, TITLES, quality_reader
from wimax_env.files.table import clean, is_missing, match_titles
from wimax_env.files.text import fold
from wimax_env.files.values import RATE_UNITS, kbps_per_unit, parse_rate
from wimax_env.model.cell import Band, check_bands
from wimax_env.model.radio import RadioProfile
from wimax_env.types import Json

# The keys that `save_cell` writes, where they are not the role's name.
_OWN_KEYS = {"rate": "rate_kbps", "layers": "max_layers"}


def json_entries(
    relays: Sequence[Json],
    subscribers: Sequence[Json],
    radio: RadioProfile,
    is_broadcast: bool,
    make_error: ErrorFactory,
) -> list[Entry]:
    """An entry for each relay and then each SS. Its place counts through both lists."""
    find_key = cache(_find_key)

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
        return quality_reader(role, key, radio, None)(text)

    @cache
    def read_rate(key: str, text: str) -> float:
        return parse_rate(text, kbps_per_unit(key) or RATE_UNITS["kbit/s"], radio.rates_kbps, ",")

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
            return entry._replace(is_station=True, band=_band(item.get(find_key(keys, "band"))))
        if is_broadcast:
            max_layers = field(item, "layers", required=False)
            return entry._replace(programme=field(item, "programme"), max_layers=max_layers)
        return entry._replace(rate_kbps=read_rate(find_key(keys, "rate"), field(item, "rate")))

    # As in a table with no parent column, all listen to the BS if there is no relay and no parent.
    has_parents = bool(relays) or any(
        match_titles([fold(key[:100]) for key in keys], TITLES["parent"])
        for keys in {tuple(item) for item in subscribers if isinstance(item, dict)}
    )
    entries = []
    for place, item in enumerate([*relays, *subscribers]):
        try:
            entries.append(read(place, item))
        except InputError as error:
            raise make_error(str(error), place) from None
    return entries


def _find_key(keys: tuple[str, ...], role: str) -> str:
    """The key that gives a role, or "" if there is none. Refuses a tie."""
    if (own := _OWN_KEYS.get(role, role)) in keys:
        return own
    found = [keys[at] for at in match_titles([fold(key[:100]) for key in keys], TITLES[role])]
    if len(found) > 1:
        raise InputError(f"both {found[0]!r:.60} and {found[1]!r:.60} could be {role}; keep one")
    return found[0] if found else ""


def _band(label: Json) -> Band | None:
    """A relay's band in JSON, where a number stays a number and text stays text."""
    labels = None if label is None else check_bands([label], 1)
    return labels[0] if labels else None
