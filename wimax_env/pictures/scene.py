"""What a picture shows."""

from dataclasses import dataclass
from typing import NamedTuple

from wimax_env.model.allocation import Allocation, band_widths_khz
from wimax_env.model.cell import Band, Cell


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
