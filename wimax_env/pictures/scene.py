"""What a picture of a cell shows, and the same as plain text."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from wimax_env.files.writing import printable
from wimax_env.model.allocation import Allocation, band_widths_khz
from wimax_env.model.cell import Band, Cell
from wimax_env.model.radio import RadioProfile

_WIDTH = 100
_MAX_LISTED = 500


class BandUse(NamedTuple):
    band: Band
    width_khz: float
    relays: list[str]


@dataclass(frozen=True)
class Scene:
    """A cell and its allocation. `picked` SSs were asked for; other satisfied ones ride free."""

    cell: Cell
    allocation: Allocation
    picked: frozenset[int]
    title: str = ""
    last_step: str = ""
    last_pick: int | None = None
    reclaimed_khz: float = 0.0
    offers: tuple[int, ...] = ()  # on a shortlist: the SS that each action serves

    @property
    def totals(self) -> str:
        allocation = self.allocation
        return (
            f"{len(allocation.satisfied):,} of {self.cell.size:,} SSs satisfied, "
            f"{allocation.throughput_kbps:,.10g} kbit/s"
        )

    @property
    def budget(self) -> str:
        used_khz = round(self.allocation.used_khz, 2)
        return f"{used_khz:,.10g} of {self.cell.bandwidth_khz:,.10g} kHz used"

    @property
    def bands(self) -> list[BandUse]:
        """The relays' bands, if the cell names any. The BS uses the rest of `used_khz`."""
        relays = list(zip(self.cell.relay_ids, self.cell.bands or (), strict=False))
        return [
            BandUse(band, width_khz, [name for name, own in relays if own == band])
            for band, width_khz in band_widths_khz(self.cell, self.allocation).items()
        ]


def defining_subscribers(cell: Cell, allocation: Allocation) -> frozenset[int]:
    """The fewest SSs whose service gives these tables, for a result that has no order of picks."""
    picked = set()
    # Relays first, as feeding them can satisfy SSs at the BS.
    order = sorted(
        allocation.satisfied, key=lambda i: (-cell.stations[i], cell.cqs[i], -cell.rates_kbps[i])
    )
    sent: dict[int, float] = {}
    feeds: dict[float, float] = {}
    for index in order:
        station, cq, rate = cell.subscribers[index]
        # An SS at the BS also receives the feeds of relays whose links are no better than its own.
        overheard = [] if station else [feed for link, feed in feeds.items() if link <= cq]
        if rate > max([sent.get(station, 0.0), *overheard]):
            picked.add(index)
            sent[station] = rate
            if station:
                link = cell.relay_cq[station - 1]
                feeds[link] = max(feeds.get(link, 0.0), rate)
    return frozenset(picked)


def name_lines(title: str, names: Sequence[str]) -> list[str]:
    """A titled list of names, wrapped into lines."""
    listed = ", ".join(map(printable, names[:_MAX_LISTED])) or "nobody"
    if len(names) > _MAX_LISTED:
        listed += f" and {len(names) - _MAX_LISTED:,} more (see --json or --csv)"
    return textwrap.wrap(
        f"{title}: {listed}",
        _WIDTH,
        subsequent_indent="  ",
        break_on_hyphens=False,
        break_long_words=False,
    )


def aligned(rows: list[list[str]]) -> list[str]:
    """Rows as lines of a table, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]


def table_lines(
    radio: RadioProfile, names: Sequence[str], tables: Sequence[Mapping[float, float]]
) -> list[str]:
    """Multicast tables, with every modulation of a short profile or the used ones of a long."""
    columns = [
        (cq, printable(name))
        for cq, name in zip(radio.efficiencies, radio.modulations, strict=True)
        if len(radio.efficiencies) <= 6 or any(table[cq] for table in tables)
    ]
    rows = [["kbit/s", *(name for _, name in columns)]]
    for owner, table in zip(names, tables, strict=True):
        rates = (f"{table[cq]:.10g}" if table[cq] else "-" for cq, _ in columns)
        rows.append([printable(owner, 30), *rates])
    return aligned(rows)


def band_lines(scene: Scene) -> list[str]:
    """Each band's width and relays, if the cell has bands."""
    lines = []
    for band, width_khz, relays in scene.bands:
        title = f"Band {printable(str(band), 30)}, {round(width_khz, 2):,.10g} kHz wide"
        lines += name_lines(title, relays)
    return lines


def scene_text(scene: Scene) -> str:
    cell = scene.cell
    satisfied = set(scene.allocation.satisfied)
    lines = [scene.title, f"{scene.totals}; {scene.budget}", scene.last_step]
    lines += table_lines(cell.radio, cell.station_ids, scene.allocation.tables)
    lines += band_lines(scene)
    if scene.offers:
        lines += name_lines("On offer", [f"{a}={cell.ids[i]}" for a, i in enumerate(scene.offers)])
    lines.append("SSs as id:CQ/kbit/s, * served, + rides free")
    members: list[list[str]] = [[] for _ in cell.station_ids]
    for index, (name, ss) in enumerate(zip(cell.ids, cell.subscribers, strict=True)):
        mark = ""
        if index in scene.picked:
            mark = "*"
        elif index in satisfied:
            mark = "+"
        members[ss.station].append(f"{mark}{printable(name, 30)}:{ss.cq:g}/{ss.rate_kbps:.10g}")
    for station, name in enumerate(cell.station_ids):
        link = f" (CQ {cell.relay_cq[station - 1]:g})" if station else ""
        line = f"{printable(name, 30)}{link}  {' '.join(members[station])}"
        lines += textwrap.wrap(line, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(line for line in lines if line) + "\n"
