"""Building a cell from the (id, parent, CQ, rate) entries of a file."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from wimax_env.checks import InputError
from wimax_env.files.table import fold
from wimax_env.model.cell import MAX_RELAYS, Cell
from wimax_env.model.radio import RadioProfile

MAX_FILE_SUBSCRIBERS = 1_000_000
TOO_MANY_SUBSCRIBERS = f"more than the limit of {MAX_FILE_SUBSCRIBERS:,} SSs"


class Entry(NamedTuple):
    place: int  # where it stands in the file
    id: str
    parent: str
    cq: float
    rate_kbps: float | None  # None for a relay


def id_key(name: str) -> str:
    """Ids match whatever their letter case and spacing."""
    if name.isascii() and " " not in name:
        return name.lower()
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def is_base_station(name: str) -> bool:
    return name[:1] in "bB\uff22\uff42" and fold(name) in ("bs", "basestation")


def looks_like_relay(name: str) -> bool:
    return re.match(r"rs|rn|relay|r\d", fold(name)) is not None


def assemble_cell(
    entries: Sequence[Entry],
    bandwidth_khz: float,
    radio: RadioProfile,
    name: str,
    fault: Callable[[str, int], InputError],
) -> Cell:
    """`fault(cause, place)` makes the error for an entry."""
    seen: dict[str, Entry] = {}
    for entry in entries:
        if not entry.id or is_base_station(entry.id):
            raise fault(f"a relay or SS needs an id other than BS, got {entry.id!r}", entry.place)
        if seen.setdefault(id_key(entry.id), entry) is not entry:
            raise fault(f"the id {entry.id!r:.60} is repeated", entry.place)

    relays = [entry for entry in entries if entry.rate_kbps is None]
    subscribers = [entry for entry in entries if entry.rate_kbps is not None]
    if len(relays) > MAX_RELAYS:
        raise fault(f"more than the limit of {MAX_RELAYS:,} relays", relays[MAX_RELAYS].place)
    if len(subscribers) > MAX_FILE_SUBSCRIBERS:
        raise fault(TOO_MANY_SUBSCRIBERS, subscribers[MAX_FILE_SUBSCRIBERS].place)
    relay_numbers = {id_key(relay.id): number for number, relay in enumerate(relays, 1)}

    stations: dict[str, int] = {}
    for entry in entries:
        if entry.parent not in stations:
            key = id_key(entry.parent)
            if is_base_station(entry.parent) or key in relay_numbers:
                stations[entry.parent] = relay_numbers.get(key, 0)
            elif key in seen:
                cause = f"the parent {entry.parent!r:.60} has a rate, so it is an SS, not a relay"
                raise fault(cause, entry.place)
            else:
                allowed = ", ".join(["BS", *(repr(relay.id[:30]) for relay in relays[:8])])
                raise fault(f"unknown parent {entry.parent!r:.60}; allowed: {allowed}", entry.place)
        if entry.rate_kbps is None and stations[entry.parent]:
            cause = (
                f"{entry.id!r:.60} has no rate, so it is a relay, but behind {entry.parent!r:.60} "
                "it would make a third hop; a relay's parent must be BS"
            )
            raise fault(cause, entry.place)
    return Cell(
        [relay.cq for relay in relays],
        bandwidth_khz,
        [(stations[ss.parent], ss.cq, ss.rate_kbps or 0) for ss in subscribers],
        radio=radio,
        ids=[ss.id for ss in subscribers],
        relay_ids=[relay.id for relay in relays],
        name=name,
    )
