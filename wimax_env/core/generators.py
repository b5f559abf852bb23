"""The built-in cell generators, which write straight into a batch.

Here are `uniform` and `path_loss`, whose constants `wimax_env.Channel` explains. The argument
`path_loss` says whether the second is in use. None acts as False, but lets Numba leave that
code out, which spares a second and a half of compiling.
"""

import math

import numpy as np

from wimax_env.core.bands import plan_bands
from wimax_env.core.jit import helper, kernel
from wimax_env.core.random import episode_key, integer, normal_pair, point_in_ring, uniform
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.core.urban import place_crowds_and_relays, place_viewer, set_aside_uncovered
from wimax_env.core.world import World, quality_at
from wimax_env.types import Record

UNIFORM, PATH_LOSS, USER_CELLS, URBAN = range(4)
GENERATORS = {"uniform": UNIFORM, "path_loss": PATH_LOSS, "urban": URBAN}
_MIN_DISTANCE = 0.01  # of the radius: path loss grows no smaller inside this distance
_PLACEMENT_TRIES = 100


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


@helper
def log_uniform_khz(low: float, high: float, share: float) -> float:
    """Return the budget that lies a `share` of the way from `low` to `high`, on a log scale."""
    if high <= low:
        return low
    # In whole kHz, so that the last digit of a machine's pow cannot matter.
    return min(max(np.rint(low * (high / low) ** share), low), high)


@helper
def set_link(state: State, row: int, ss: Record, station: int, quality: int) -> None:
    """Attach an SS to a station, at a quality."""
    ss.station, ss.quality = station, quality
    relayed = station > 0 and quality != OUT_OF_COVERAGE
    ss.feed_quality = state.relay_qualities[row, station] if relayed else quality


@helper
def draw_subscriber(
    state: State, world: World, row: int, slot: int, path_loss: bool | None
) -> None:
    """Draw a new SS into a slot: its station, link, rate and value."""
    cell, ss, settings = state.cells[row], state.subscribers[row, slot], world.settings[row]
    if settings.generator == URBAN:
        station = place_viewer(world.city, state, world, row, slot)
        quality = quality_at(world.thresholds_db, world.positions[row, slot].snr_db)
    elif path_loss is not None and path_loss:
        station = place_subscriber(world, cell, row, slot)
        quality = quality_at(world.thresholds_db, world.positions[row, slot].snr_db)
    else:
        station = integer(cell, 0, cell.relays)
        quality = integer(cell, 0, len(state.efficiencies) - 1)
    set_link(state, row, ss, station, quality)
    ss.layer = integer(cell, 0, len(world.rates) - 1)
    ss.rate = world.rates[ss.layer]
    ss.value = settings.value_per_user + settings.value_per_mbps * ss.rate / 1000
    ss.present = True


@helper
def begin_episode(state: State, world: World, row: int, path_loss: bool | None) -> None:
    """Start a row's next random sequence, and draw its cell unless the user supplies cells."""
    world.settings[row] = world.next_settings[0]
    cell, settings = state.cells[row], world.settings[row]
    cell.random = episode_key(cell.seed, cell.episode, settings.split)
    cell.episode += np.uint64(1)
    if settings.generator == USER_CELLS:
        return
    cell.slots = integer(cell, settings.min_subscribers, settings.max_subscribers)
    cell.relays = integer(cell, settings.min_relays, settings.max_relays)
    cell.layers = len(world.rates)
    low, high = settings.min_bandwidth_khz, settings.max_bandwidth_khz
    cell.bandwidth_khz = log_uniform_khz(low, high, uniform(cell))
    is_urban = settings.generator == URBAN
    if is_urban:
        place_crowds_and_relays(world.city, state, world, row)
    else:
        for station in range(1, cell.relays + 1):
            if path_loss is not None and path_loss:
                quality = place_relay(world, cell, row, station)
            else:
                quality = integer(cell, settings.min_relay_quality, len(state.efficiencies) - 1)
            state.relay_qualities[row, station] = quality
    plan_bands(state.bands, row, world.stations[row, : cell.relays + 1], is_urban)
    slot = 0
    while slot < cell.slots:
        draw_subscriber(state, world, row, slot, path_loss)
        if not (is_urban and set_aside_uncovered(world.city, state, world, row, slot)):
            slot += 1


@kernel
def begin_episodes(state: State, world: World, rows: np.ndarray, path_loss: bool | None) -> None:
    for row in rows:
        begin_episode(state, world, row, path_loss)
