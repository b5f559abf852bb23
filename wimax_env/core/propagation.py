"""Path loss, shadowing and the choice of station. `wimax_env.Channel` explains the constants."""

import math
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from wimax_env.core.city import City
from wimax_env.core.jit import helper, record
from wimax_env.core.random import normal_pair, point_in_ring
from wimax_env.core.state import OUT_OF_COVERAGE
from wimax_env.model.channel import Channel
from wimax_env.types import Record

_MIN_DISTANCE = 0.01  # of the radius: path loss grows no smaller inside this distance
_PLACEMENT_TRIES = 100

GENERATOR_SETTINGS = record(
    generator="i8",
    split="i8",
    min_subscribers="i8",
    max_subscribers="i8",
    min_relays="i8",
    max_relays="i8",
    min_relay_quality="i8",
    min_bandwidth_khz="f8",
    max_bandwidth_khz="f8",
    value_per_mbps="f8",
    value_per_user="f8",
    **{field.name: "f8" for field in fields(Channel)},
)
POSITION = record(x_m="f8", y_m="f8", snr_db="f8")


class World(NamedTuple):
    """How cells are drawn, and where everything stands in those drawn by position."""

    settings: np.ndarray  # (B,) GENERATOR_SETTINGS of each copy's episode
    next_settings: np.ndarray  # (1,) GENERATOR_SETTINGS of the episodes to come
    rates: np.ndarray  # (L,)
    thresholds_db: np.ndarray  # (Q,)
    stations: np.ndarray  # (B, M + 1) POSITION
    positions: np.ndarray  # (B, N) POSITION
    shadowing_db: np.ndarray  # (B, N, M + 1)
    city: City | None = None  # once the generator `urban` has been asked for

    def row_arrays(self) -> list[np.ndarray]:
        """Return the arrays that have a row for each copy."""
        arrays = [self.settings, self.stations, self.positions, self.shadowing_db]
        return arrays if self.city is None else arrays + self.city.row_arrays()


@helper
def quality_at(thresholds_db: np.ndarray, snr_db: float) -> int:
    """Return the fastest modulation that an SNR decodes, or OUT_OF_COVERAGE."""
    quality = OUT_OF_COVERAGE
    for threshold in thresholds_db:
        quality += snr_db >= threshold
    return quality


@helper
def path_gain_db(settings: Record, dx_m: float, dy_m: float) -> float:
    """Return the gain over a distance d: -10 * attenuation * log10(d / radius)."""
    squared = max((dx_m * dx_m + dy_m * dy_m) / settings.radius_m**2, _MIN_DISTANCE**2)
    return -5 / math.log(10) * settings.attenuation * math.log(squared)


@helper
def update_shadowing(
    cell: Record, shadowing_db: np.ndarray, sigma_db: float, correlation: float
) -> None:
    """Step each link's shadowing by Gudmundson's model: s' = rho s + sigma sqrt(1 - rho^2) z."""
    spread = sigma_db * math.sqrt(1 - correlation**2)
    for link in range(0, len(shadowing_db), 2):
        first, second = normal_pair(cell)
        shadowing_db[link] = correlation * shadowing_db[link] + spread * first
        if link + 1 < len(shadowing_db):
            shadowing_db[link + 1] = correlation * shadowing_db[link + 1] + spread * second


@helper
def choose_station(world: World, row: int, slot: int, relays: int, current: int) -> int:
    """Return the station that an SS now uses, and store that link's SNR in its position.

    `current` is its station so far, or -1. It leaves one that still covers it only for one that
    is better by the handover margin.
    """
    settings, position = world.settings[row], world.positions[row, slot]
    best, best_snr_db, current_snr_db = 0, -math.inf, -math.inf
    for station in range(relays + 1):
        site = world.stations[row, station]
        snr_db = settings.relay_snr_db if station else settings.bs_snr_db
        snr_db += path_gain_db(settings, position.x_m - site.x_m, position.y_m - site.y_m)
        snr_db += world.shadowing_db[row, slot, station]
        if snr_db > best_snr_db:
            best, best_snr_db = station, snr_db
        if station == current:
            current_snr_db = snr_db
    if current_snr_db >= max(world.thresholds_db[0], best_snr_db - settings.handover_margin_db):
        best, best_snr_db = current, current_snr_db
    position.snr_db = best_snr_db
    return best


@helper
def place_subscriber(world: World, cell: Record, row: int, slot: int) -> int:
    """Put an SS somewhere in coverage, and return its station."""
    settings, position = world.settings[row], world.positions[row, slot]
    for _ in range(_PLACEMENT_TRIES):
        position.x_m, position.y_m = point_in_ring(cell, 0.0, settings.radius_m)
        links = world.shadowing_db[row, slot, : cell.relays + 1]
        update_shadowing(cell, links, settings.shadowing_db, 0.0)
        station = choose_station(world, row, slot, cell.relays, -1)
        if position.snr_db >= world.thresholds_db[0]:
            break
    position.snr_db = max(position.snr_db, world.thresholds_db[0])
    return station


@helper
def place_relay(world: World, cell: Record, row: int, station: int) -> int:
    """Put a relay 0.4 to 0.8 radii from the BS, and return the quality of its link."""
    settings, site = world.settings[row], world.stations[row, station]
    site.x_m, site.y_m = point_in_ring(cell, 0.4 * settings.radius_m, 0.8 * settings.radius_m)
    site.snr_db = (
        settings.bs_snr_db + settings.relay_gain_db + path_gain_db(settings, site.x_m, site.y_m)
    )
    site.snr_db += settings.shadowing_db * normal_pair(cell)[0]
    return max(quality_at(world.thresholds_db, site.snr_db), settings.min_relay_quality)
