"""Building a cell from the (id, parent, CQ, rate) entries of a file."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from wimax_env.checks import InputError
from wimax_env.files.text import fold
from wimax_env.model.cell import MAX_RELAYS, Cell
from wimax_env.model.radio import RadioProfile

MAX_FILE_SUBSCRIBERS = 1_000_000
TOO_MANY_SUBSCRIBERS = f"more than the limit of {MAX_FILE_SUBSCRIBERS:,} SSs"
_UNFED = -1  # in place of a station


class Entry(NamedTuple):
    place: int  # where it stands in the file
    id: str
    parent: str  # empty in the base station's own row
    cq: float  # 0 out of coverage
    wish: Any  # a rate in kbit/s, or a programme and a limit; None for a station


class Tree(NamedTuple):
    relays: list[Entry]
    subscribers: list[Entry]
    stations: list[int]  # of each of those
    out_of_coverage: list[str]


Fault = Callable[[str, int], InputError]  # makes the error for a cause and an entry's place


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
    entries: Sequence[Entry], bandwidth_khz: float, radio: RadioProfile, name: str, fault: Fault
) -> Cell:
    tree = assemble_tree(entries, fault)
    return Cell(
        [relay.cq for relay in tree.relays],
        bandwidth_khz,
        [
            (station, ss.cq, ss.wish)
            for station, ss in zip(tree.stations, tree.subscribers, strict=True)
        ],
        radio=radio,
        ids=[ss.id for ss in tree.subscribers],
        relay_ids=[relay.id for relay in tree.relays],
        name=name,
        out_of_coverage=tree.out_of_coverage,
    )


def assemble_tree(entries: Sequence[Entry], fault: Fault) -> Tree:
    """Who listens to whom. An SS behind a relay that is out of coverage is out of it too."""
    base, entries = (
        _base_station(entries, fault),
        [e for e in entries if e.parent or e.wish is not None],
    )
    seen: dict[str, Entry] = {}
    for entry in entries:
        if not entry.id or is_base_station(entry.id) or id_key(entry.id) == base:
            raise fault(f"a relay or SS needs an id other than BS, got {entry.id!r}", entry.place)
        if seen.setdefault(id_key(entry.id), entry) is not entry:
            raise fault(f"the id {entry.id!r:.60} is repeated", entry.place)

    relays = [entry for entry in entries if entry.wish is None]
    subscribers = [entry for entry in entries if entry.wish is not None]
    if len(relays) > MAX_RELAYS:
        raise fault(f"more than the limit of {MAX_RELAYS:,} relays", relays[MAX_RELAYS].place)
    if len(subscribers) > MAX_FILE_SUBSCRIBERS:
        raise fault(TOO_MANY_SUBSCRIBERS, subscribers[MAX_FILE_SUBSCRIBERS].place)
    fed = [relay for relay in relays if relay.cq]
    numbers = {id_key(relay.id): _UNFED for relay in relays}
    numbers |= {id_key(relay.id): number for number, relay in enumerate(fed, 1)}

    stations: dict[str, int] = {}
    for entry in entries:
        if entry.parent not in stations:
            key = id_key(entry.parent)
            if is_base_station(entry.parent) or key == base or key in numbers:
                stations[entry.parent] = numbers.get(key, 0)
            elif key in seen:
                cause = f"the parent {entry.parent!r:.60} has a rate, so it is an SS, not a relay"
                raise fault(cause, entry.place)
            else:
                allowed = ", ".join([base or "BS", *(repr(relay.id[:30]) for relay in relays[:8])])
                raise fault(f"unknown parent {entry.parent!r:.60}; allowed: {allowed}", entry.place)
        if entry.wish is None and stations[entry.parent]:
            cause = (
                f"{entry.id!r:.60} has no rate, so it is a relay, but behind {entry.parent!r:.60} "
                "it would make a third hop; a relay's parent must be BS"
            )
            raise fault(cause, entry.place)
    covered = [ss for ss in subscribers if ss.cq and stations[ss.parent] != _UNFED]
    uncovered = [ss.id for ss in subscribers if not ss.cq or stations[ss.parent] == _UNFED]
    return Tree(fed, covered, [stations[ss.parent] for ss in covered], uncovered)


def _base_station(entries: Sequence[Entry], fault: Fault) -> str | None:
    """The key of its own name: that of a row with no parent, or of the one parent with no row."""
    roots = {
        id_key(e.id): e
        for e in entries
        if not e.parent and e.wish is None and not is_base_station(e.id)
    }
    parents = {id_key(parent) for parent in {entry.parent for entry in entries} if parent}
    for index, entry in enumerate(roots.values()):
        if index or looks_like_relay(entry.id) or any(map(is_base_station, parents)):
            raise fault(
                f"{entry.id!r:.60} has no parent, as only the one base station may", entry.place
            )
    if roots or any(map(is_base_station, parents)):
        return next(iter(roots), None)
    strangers = parents - {id_key(entry.id) for entry in entries}
    return (
        strangers.pop()
        if len(strangers) == 1 and not any(map(looks_like_relay, strangers))
        else None
    )
