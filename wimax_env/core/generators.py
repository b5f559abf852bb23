"""The built-in cell generators, which write straight into a batch.

`path_loss` says whether that generator is in use. None acts as False, but lets Numba leave that
code out, which spares a second and a half of compiling.
"""

import numpy as np

from wimax_env.core.bands import plan_bands
from wimax_env.core.jit import helper, kernel
from wimax_env.core.propagation import World, place_relay, place_subscriber, quality_at
from wimax_env.core.random import episode_key, integer, uniform
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.core.urban import place_crowds_and_relays, place_viewer, set_aside_uncovered
from wimax_env.types import Record

UNIFORM, PATH_LOSS, USER_CELLS, URBAN = range(4)
GENERATORS = {"uniform": UNIFORM, "path_loss": PATH_LOSS, "urban": URBAN}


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
