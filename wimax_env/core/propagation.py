"""Path loss, shadowing and the choice of station. `wimax_env.Channel` explains the constants."""

import math
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from wimax_env.core.jit import helper, record
from wimax_env.core.random import in_ring, normal_pair
from wimax_env.core.state import OUT_OF_COVERAGE
from wimax_env.model.channel import Channel

_NEAREST = 0.01  # of the radius: path loss grows no smaller inside this distance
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

    settings: np.ndarray  # (B,) RECIPE: that of each copy's episode
    next_settings: np.ndarray  # (1,) RECIPE: that of the episodes to come
    rates: np.ndarray  # (L,)
    thresholds_db: np.ndarray  # (Q,)
    stations: np.ndarray  # (B, M + 1) PLACE
    positions: np.ndarray  # (B, N) PLACE
    shadowing_db: np.ndarray  # (B, N, M + 1)

    def row_arrays(self) -> list[np.ndarray]:
        """Return the arrays that have a row for each copy."""
        return [self.settings, self.stations, self.positions, self.shadowing_db]


@helper
def quality_at(thresholds_db: np.ndarray, snr_db: float) -> int:
    quality = OUT_OF_COVERAGE
    for threshold in thresholds_db:
        quality += snr_db >= threshold
    return quality


@helper
def path_gain_db(settings: Any, dx_m: float, dy_m: float) -> float:
    """-10 a log10(d / radius)."""
    squared = max((dx_m * dx_m + dy_m * dy_m) / settings.radius_m**2, _NEAREST**2)
    return -5 / math.log(10) * settings.attenuation * math.log(squared)


@helper
def shadow(cell: Any, shadowing_db: np.ndarray, sigma_db: float, correlation: float) -> None:
    """Gudmundson's model: s' = rho s + sigma sqrt(1 - rho^2) z, on each link."""
    spread = sigma_db * math.sqrt(1 - correlation**2)
    for link in range(0, len(shadowing_db), 2):
        first, second = normal_pair(cell)
        shadowing_db[link] = correlation * shadowing_db[link] + spread * first
        if link + 1 < len(shadowing_db):
            shadowing_db[link + 1] = correlation * shadowing_db[link + 1] + spread * second


@helper
def attach(world: World, row: int, slot: int, relays: int, current: int) -> int:
    """The station that an SS now uses, whose SNR goes into its place. `current` is -1 for none.

    It leaves a station that still covers it only for one better by the handover margin.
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
def place_subscriber(world: World, cell: Any, row: int, slot: int) -> int:
    """Put an SS somewhere in coverage, and return its station."""
    settings, position = world.settings[row], world.positions[row, slot]
    for _ in range(_PLACEMENT_TRIES):
        position.x_m, position.y_m = in_ring(cell, 0.0, settings.radius_m)
        shadow(cell, world.shadowing_db[row, slot, : cell.relays + 1], settings.shadowing_db, 0.0)
        station = attach(world, row, slot, cell.relays, -1)
        if position.snr_db >= world.thresholds_db[0]:
            break
    position.snr_db = max(position.snr_db, world.thresholds_db[0])
    return station


@helper
def place_relay(world: World, cell: Any, row: int, station: int) -> int:
    """Put a relay 0.4 to 0.8 radii from the BS, and return the quality of its link."""
    settings, site = world.settings[row], world.stations[row, station]
    site.x_m, site.y_m = in_ring(cell, 0.4 * settings.radius_m, 0.8 * settings.radius_m)
    site.snr_db = (
        settings.bs_snr_db + settings.relay_gain_db + path_gain_db(settings, site.x_m, site.y_m)
    )
    site.snr_db += settings.shadowing_db * normal_pair(cell)[0]
    return max(quality_at(world.thresholds_db, site.snr_db), settings.min_relay_quality)
