"""Cell files whose viewers name a programme and a device limit, in place of a rate."""

from collections.abc import Sequence
from dataclasses import asdict

from wimax_env.checks import InputError
from wimax_env.files.cells.entries import Entry, ErrorFactory, assemble_tree
from wimax_env.files.ladders import programme_number
from wimax_env.files.table import is_missing
from wimax_env.files.values import parse_decimal
from wimax_env.model.broadcast import BroadcastCell
from wimax_env.model.cell import Band
from wimax_env.model.ladder import MAX_LAYERS, Ladder
from wimax_env.model.radio import RadioProfile
from wimax_env.types import Json

FORMAT = "wimax-broadcast-cell"


def assemble_broadcast(
    entries: Sequence[Entry],
    bandwidth_khz: float,
    radio: RadioProfile,
    name: str,
    make_error: ErrorFactory,
    ladders: tuple[Ladder, ...],
) -> BroadcastCell:
    tree = assemble_tree(entries, make_error)
    refuse_shared_bands(tree.relays, make_error)
    viewers = [
        (station, viewer.cq, *read_request(viewer, ladders, make_error))
        for station, viewer in zip(tree.stations, tree.subscribers, strict=True)
    ]
    return BroadcastCell(
        [relay.cq for relay in tree.relays],
        bandwidth_khz,
        viewers,
        ladders,
        radio=radio,
        ids=[viewer.id for viewer in tree.subscribers],
        relay_ids=[relay.id for relay in tree.relays],
        name=name,
        out_of_coverage=tree.out_of_coverage,
    )


def refuse_shared_bands(relays: Sequence[Entry], make_error: ErrorFactory) -> None:
    """Refuse two relays in one band: a broadcast gives each relay spectrum of its own."""
    first_in: dict[Band, Entry] = {}
    for relay in relays:
        if relay.band is not None and first_in.setdefault(relay.band, relay) is not relay:
            cause = (
                f"{relay.id!r:.60} shares a band with {first_in[relay.band].id!r:.60}, but a "
                "broadcast has no shared bands; remove them, or give the viewers rates in place "
                "of programmes, for WimaxReuse-v0"
            )
            raise make_error(cause, relay.place)


def read_request(
    viewer: Entry, ladders: tuple[Ladder, ...], make_error: ErrorFactory
) -> tuple[int, float]:
    """Return the number of a viewer's programme, and its device limit."""
    limit = viewer.max_layers
    try:
        layers = MAX_LAYERS if is_missing(limit) else parse_decimal("max_layers", limit)
        if layers < 1 or layers % 1:
            raise InputError(f"max_layers must be a whole number of at least 1, got {limit!r}")
        return programme_number(viewer.programme, ladders), layers
    except InputError as error:
        raise make_error(str(error), viewer.place) from None


def viewer_requests(cell: BroadcastCell) -> list[tuple[str, int]]:
    """Each viewer's programme, by its name in `stored_ladders`, and its device limit."""
    names = cell.programme_ids
    return [(names[viewer.programme], viewer.max_layers) for viewer in cell.viewers]


def stored_ladders(cell: BroadcastCell) -> list[dict[str, Json]]:
    """A cell's ladders as its JSON file holds them, each under a distinct name."""
    pairs = zip(cell.programmes, cell.programme_ids, strict=True)
    return [asdict(ladder) | {"name": name} for ladder, name in pairs]
