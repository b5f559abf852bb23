"""What differs between the files of a `Cell` and of a `BroadcastCell`: what their SSs ask for.

Every reader finds the stations and the channels in one way, and leaves the requests to a kind.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache, partial

from wimax_env.checks import InputError
from wimax_env.files.cells.entries import Entry, ErrorFactory
from wimax_env.files.table import is_missing
from wimax_env.files.text import fold, id_key, name_key
from wimax_env.files.values import parse_decimal
from wimax_env.model.broadcast import MAX_LAYERS, AnyCell, BroadcastCell, Ladder
from wimax_env.model.cell import Band, Cell
from wimax_env.model.radio import PAPER, THREE_GPP, RadioProfile


class Rates:
    """The kind of file whose SSs ask for rates. It gives a `Cell`."""

    format = "wimax-cell"
    default_radio = PAPER
    roles: tuple[str, ...] = ("rate",)  # the fields of a request; only the first is required
    zero_is_request = False

    def __init__(self, radio: RadioProfile | None) -> None:
        self.radio = radio or self.default_radio

    def with_request(
        self, entry: Entry, fields: Sequence[str], read_rate: Callable[[str], float]
    ) -> Entry:
        """The entry of an SS, with the request that its `fields` make, one for each role."""
        return entry._replace(rate_kbps=read_rate(fields[0]))

    def finish(
        self, cell: Cell, relays: Sequence[Entry], viewers: Sequence[Entry], error: ErrorFactory
    ) -> AnyCell:
        """The file's cell, from the plain `cell` that these entries make."""
        return cell


class Programmes:
    """The kind whose viewers name a programme and a device limit. It gives a `BroadcastCell`."""

    format = "wimax-broadcast-cell"
    default_radio = THREE_GPP
    roles = ("programme", "layers")
    zero_is_request = True  # programmes may be numbered from 0

    def __init__(
        self, radio: RadioProfile | None, ladders: tuple[Ladder, ...], old_rules: bool = False
    ) -> None:
        self.radio = radio or self.default_radio
        self.ladders = ladders
        self._loosely = fold if old_rules else _without_separators

    def with_request(
        self, entry: Entry, fields: Sequence[str], read_rate: Callable[[str], float]
    ) -> Entry:
        # A viewer's station does not depend on its rate, so any rate will do until `finish`.
        rate_kbps = self.radio.rates_kbps[0]
        return entry._replace(rate_kbps=rate_kbps, programme=fields[0], max_layers=fields[1])

    def finish(
        self, cell: Cell, relays: Sequence[Entry], viewers: Sequence[Entry], error: ErrorFactory
    ) -> AnyCell:
        _refuse_shared_bands(relays, error)
        number_of = cache(partial(_programme_number, ladders=self.ladders, loosely=self._loosely))
        requests = {}
        for viewer in viewers:
            try:
                limit = _device_limit(viewer.max_layers)
                requests[viewer.id] = number_of(viewer.programme), limit
            except InputError as cause:
                raise error(str(cause), viewer.place) from None
        arguments = cell.to_dict()
        arguments.pop("bands", None)  # none is shared
        rows = [
            (station, cq, *requests[label])
            for label, (station, cq, _) in zip(cell.ids, arguments.pop("subscribers"), strict=True)
        ]
        return BroadcastCell(viewers=rows, programmes=self.ladders, **arguments)


FileKind = Rates | Programmes


def _refuse_shared_bands(relays: Sequence[Entry], error: ErrorFactory) -> None:
    """Refuse two relays in one band: a broadcast gives each relay spectrum of its own."""
    first_in: dict[Band, Entry] = {}
    for relay in relays:
        if relay.band is not None and first_in.setdefault(relay.band, relay) is not relay:
            cause = (
                f"{relay.id!r:.60} shares a band with {first_in[relay.band].id!r:.60}, but a "
                "broadcast has no shared bands; remove them, or give the viewers rates in place "
                "of programmes, for WimaxReuse-v0"
            )
            raise error(cause, relay.place)


def _device_limit(text: str) -> float:
    layers = MAX_LAYERS if is_missing(text) else parse_decimal("max_layers", text)
    if layers < 1 or layers % 1:
        raise InputError(f"max_layers must be a whole number of at least 1, got {text!r}")
    return layers


def _without_separators(name: str) -> str:
    """Let `TV shows` find `tv_shows`, but not `ch1-1` find `ch11`, nor `Coast+1` find `Coast1`."""
    return re.sub(r"(?<!\d)[ _-]+|[ _-]+(?!\d)", "", name_key(name))


def _programme_number(name: str, ladders: tuple[Ladder, ...], loosely: Callable[[str], str]) -> int:
    """The index of the programme that a file names, by its ladder's name or by a number from 0."""
    for key in (id_key, loosely):
        names = [key(ladder.name) for ladder in ladders]
        if names.count(key(name)) == 1:
            return names.index(key(name))
    if name.isdecimal() and int(name) < len(ladders):
        return int(name)
    allowed = ", ".join(ladder.name or str(index) for index, ladder in enumerate(ladders[:20]))
    raise InputError(
        f"unknown programme {name!r:.60}; allowed: {allowed}; others need --ladders FILE"
    )
