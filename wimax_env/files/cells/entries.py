"""Building a cell from the (id, parent, CQ, rate) entries of a file."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from wimax_env.checks import InputError
from wimax_env.files.text import fold, id_key
from wimax_env.model.cell import MAX_RELAYS, Band, Cell
from wimax_env.model.radio import RadioProfile

MAX_FILE_SUBSCRIBERS = 1_000_000
TOO_MANY_SUBSCRIBERS = f"more than the limit of {MAX_FILE_SUBSCRIBERS:,} SSs"
_UNCOVERED = -1  # in place of the station number of a relay that is out of coverage


class Entry(NamedTuple):
    """One station or SS, as a file lists it."""

    place: int  # where it stands in the file
    id: str
    parent: str  # empty in the base station's own row
    cq: float  # 0 out of coverage
    is_station: bool = False
    rate_kbps: float = 0.0
    programme: str = ""  # this and the next in a broadcast cell, as the file spells them
    max_layers: str = ""
    band: Band | None = None  # of a relay


class Tree(NamedTuple):
    """A cell's relays and SSs that are in coverage, and the station of each SS."""

    relays: list[Entry]
    subscribers: list[Entry]
    stations: list[int]  # of each of those
    out_of_coverage: list[str]

    def cell(self, bandwidth_khz: float, radio: RadioProfile, name: str) -> Cell:
        pairs = zip(self.stations, self.subscribers, strict=True)
        return Cell(
            [relay.cq for relay in self.relays],
            bandwidth_khz,
            [(station, ss.cq, ss.rate_kbps) for station, ss in pairs],
            bands=relay_bands(self.relays),
            radio=radio,
            ids=[ss.id for ss in self.subscribers],
            relay_ids=[relay.id for relay in self.relays],
            name=name,
            out_of_coverage=self.out_of_coverage,
        )


ErrorFactory = Callable[[str, int], InputError]  # from a cause and an entry's place


def is_base_station(name: str) -> bool:
    return name[:1] in "bB\uff22\uff42" and fold(name) in ("bs", "basestation")


def looks_like_relay(name: str) -> bool:
    return re.match(r"rs|rn|relay|r\d", fold(name)) is not None


def relay_bands(relays: Sequence[Entry]) -> list[Band] | None:
    """Return each relay's band, or None if the file gives none."""
    return [relay.band for relay in relays if relay.band is not None] or None


def assemble_tree(entries: Sequence[Entry], make_error: ErrorFactory) -> Tree:
    """Find each SS's station. An SS behind a relay that is out of coverage is out of it too."""
    base = _base_station(entries, make_error)
    entries = [entry for entry in entries if entry.parent or not entry.is_station]
    seen: dict[str, Entry] = {}
    for entry in entries:
        if not entry.id or is_base_station(entry.id) or id_key(entry.id) == base:
            raise make_error(
                f"a relay or SS needs an id other than BS, got {entry.id!r}", entry.place
            )
        if seen.setdefault(id_key(entry.id), entry) is not entry:
            raise make_error(f"the id {entry.id!r:.60} is repeated", entry.place)

    relays = [entry for entry in entries if entry.is_station]
    subscribers = [entry for entry in entries if not entry.is_station]
    if len(relays) > MAX_RELAYS:
        raise make_error(f"more than the limit of {MAX_RELAYS:,} relays", relays[MAX_RELAYS].place)
    if len(subscribers) > MAX_FILE_SUBSCRIBERS:
        raise make_error(TOO_MANY_SUBSCRIBERS, subscribers[MAX_FILE_SUBSCRIBERS].place)
    if relay_bands(relays):
        for relay in relays:
            if relay.band is None:
                cause = f"{relay.id!r:.60} has no band; give one to every relay, or to none"
                raise make_error(cause, relay.place)
    covered_relays = [relay for relay in relays if relay.cq]
    numbers = {id_key(relay.id): _UNCOVERED for relay in relays}
    numbers |= {id_key(relay.id): number for number, relay in enumerate(covered_relays, 1)}

    stations: dict[str, int] = {}
    for entry in entries:
        if entry.parent not in stations:
            key = id_key(entry.parent)
            if is_base_station(entry.parent) or key == base or key in numbers:
                stations[entry.parent] = numbers.get(key, 0)
            elif key in seen:
                cause = f"the parent {entry.parent!r:.60} has a rate, so it is an SS, not a relay"
                raise make_error(cause, entry.place)
            else:
                allowed = ", ".join([base or "BS", *(repr(relay.id[:30]) for relay in relays[:8])])
                raise make_error(
                    f"unknown parent {entry.parent!r:.60}; allowed: {allowed}", entry.place
                )
        if entry.is_station and stations[entry.parent]:
            cause = (
                f"{entry.id!r:.60} has no rate, so it is a relay, but behind {entry.parent!r:.60} "
                "it would make a third hop; a relay's parent must be BS"
            )
            raise make_error(cause, entry.place)
    covered = [ss for ss in subscribers if ss.cq and stations[ss.parent] != _UNCOVERED]
    uncovered = [ss.id for ss in subscribers if not ss.cq or stations[ss.parent] == _UNCOVERED]
    return Tree(covered_relays, covered, [stations[ss.parent] for ss in covered], uncovered)


def _base_station(entries: Sequence[Entry], make_error: ErrorFactory) -> str | None:
    """The file's own id for the BS, if any: a row with no parent, or a parent with no row."""
    roots = {
        id_key(entry.id): entry
        for entry in entries
        if not entry.parent and entry.is_station and not is_base_station(entry.id)
    }
    parents = {id_key(parent) for parent in {entry.parent for entry in entries} if parent}
    for index, entry in enumerate(roots.values()):
        if index or looks_like_relay(entry.id) or any(map(is_base_station, parents)):
            raise make_error(
                f"{entry.id!r:.60} has no parent, as only the one base station may", entry.place
            )
    if roots or any(map(is_base_station, parents)):
        return next(iter(roots), None)
    unlisted = parents - {id_key(entry.id) for entry in entries}
    if len(unlisted) == 1 and not any(map(looks_like_relay, unlisted)):
        return unlisted.pop()
    return None
