"""Bands that relays share. A band is as wide as the largest table of its relays.

So on its second hop a pick costs only as much as it widens its relay's band. `bands` is None where
each relay has spectrum of its own, and Numba then leaves this code out.
"""

import math
from typing import NamedTuple

import numpy as np

from wimax_env.core.jit import helper, record

_SWEEPS = 4  # over the relays, when their bands are planned

BAND_STATION = record(
    band="i8",  # from 1; the BS alone is in band 0
    band_relays="i8",  # how many are in its band
    spare="f8",  # the part of its band's width that its table leaves unused
)


class Bands(NamedTuple):
    """Which band each station sends in, and how much of it is unused."""

    next_count: np.ndarray  # (1,) the bands to plan in the episodes to come
    stations: np.ndarray  # (B, M + 1) BAND_STATION
    by_band: np.ndarray  # (B, M + 1) scratch, for a sum or a maximum over each band
    own_costs: np.ndarray  # (B, N) what each SS adds to its relay's table


def empty_bands(copies: int, slots: int, stations: int) -> Bands:
    return Bands(
        np.ones(1, np.int64),
        np.zeros((copies, stations), BAND_STATION),
        np.zeros((copies, stations)),
        np.zeros((copies, slots)),
    )


@helper
def measure_bands(
    bands: Bands | None, row: int, relays: int, tables: np.ndarray, row_costs: np.ndarray
) -> None:
    """Work out what each relay has to spare under these tables."""
    if bands is None:
        return
    stations, widths = bands.stations[row], bands.by_band[row]
    for band in range(len(widths)):
        widths[band] = 0.0
    for relay in range(1, relays + 1):
        cost = 0.0
        for quality in range(len(row_costs)):
            cost += tables[relay, quality] * row_costs[quality]
        stations[relay].spare = -cost
        widths[stations[relay].band] = max(widths[stations[relay].band], cost)
    for relay in range(1, relays + 1):
        stations[relay].spare += widths[stations[relay].band]


@helper
def widening(bands: Bands | None, row: int, station: int, own_cost: float) -> float:
    """Return by how much a station's band grows if its table grows by `own_cost`."""
    if bands is None:
        return own_cost
    return max(own_cost - bands.stations[row, station].spare, 0.0)


@helper
def charge_widening(
    bands: Bands | None,
    row: int,
    subscribers: np.ndarray,
    repriced: np.ndarray,
    waiting: np.ndarray,
) -> None:
    """Make each waiting SS's `relay_cost` its widening. So far the `repriced` have their own."""
    if bands is None:
        return
    own_costs = bands.own_costs[row]
    for slot in repriced:
        own_costs[slot] = subscribers[slot].relay_cost
    for slot in waiting:
        ss = subscribers[slot]
        ss.relay_cost = widening(bands, row, ss.station, own_costs[slot])


@helper(inline=False)
def plan_bands(bands: Bands | None, row: int, sites: np.ndarray, by_distance: bool) -> None:
    """Deal out the bands. Then let each relay take the one in which the others are farthest.

    That second part needs `by_distance`, as only a city's relays have places that matter.
    """
    if bands is None:
        return
    stations, nearest = bands.stations[row], bands.by_band[row]
    relays = len(sites) - 1
    count = min(bands.next_count[0], relays)
    for relay in range(1, relays + 1):
        stations[relay].band = 1 + (relay - 1) % count
    for _ in range(_SWEEPS if by_distance else 0):
        for relay in range(1, relays + 1):
            for band in range(1, count + 1):
                nearest[band] = math.inf
            for other in range(1, relays + 1):
                if other != relay:
                    x_m = sites[other].x_m - sites[relay].x_m
                    y_m = sites[other].y_m - sites[relay].y_m
                    band = stations[other].band
                    nearest[band] = min(nearest[band], x_m * x_m + y_m * y_m)
            for band in range(1, count + 1):
                if nearest[band] > nearest[stations[relay].band]:
                    stations[relay].band = band
    stations[0].band_relays = 1
    for relay in range(1, relays + 1):
        stations[relay].band_relays = 0
        for other in range(1, relays + 1):
            stations[relay].band_relays += stations[other].band == stations[relay].band


@helper(inline=False)
def add_interference(
    bands: Bands | None, row: int, links: np.ndarray, sites: np.ndarray, least_db: float
) -> None:
    """Lower the SINR of a viewer's links, as all other relays of each link's band send at once.

    A relay whose feed is below `least_db` sends nothing. A link that is below it is left as it is.
    """
    if bands is None:
        return
    stations, totals = bands.stations[row], bands.by_band[row]
    for band in range(len(totals)):
        totals[band] = 0.0
    for relay in range(1, len(sites)):
        sends = sites[relay].snr_db >= least_db
        links[relay].power = math.exp(links[relay].snr_db * (math.log(10) / 10)) if sends else 0.0
        totals[stations[relay].band] += links[relay].power
    for relay in range(1, len(sites)):
        link = links[relay]
        if link.snr_db >= least_db:
            others = totals[stations[relay].band] - link.power
            link.sinr_db = link.snr_db - math.log(1 + others) * (10 / math.log(10))
