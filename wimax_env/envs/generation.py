"""Where a batch's cells come from: a compiled generator, or the user's own cells and functions.

The last functions read back what a drawn cell holds beside its SSs: labels and positions.
"""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from wimax_env.checks import check_count
from wimax_env.core.generators import GENERATORS, PATH_LOSS, URBAN, USER_CELLS
from wimax_env.core.random import episode_key
from wimax_env.core.state import SUBSCRIBER, State, pad_to
from wimax_env.core.world import (
    GENERATOR_SETTINGS,
    LINK,
    POSITION,
    World,
    empty_city,
    set_constants,
)
from wimax_env.envs.scenario import SPLITS, ChannelSource, Scenario
from wimax_env.model.cell import Positions
from wimax_env.model.channel import Channel, Urban
from wimax_env.types import Arguments, Unchecked

_BYTES_PER_SLOT = SUBSCRIBER.itemsize + 200
_BYTES_PER_LINK = {"path_loss": 8, "urban": LINK.itemsize}


def empty_world(scenario: Scenario, copies: int) -> World:
    return World(
        settings=np.zeros(copies, GENERATOR_SETTINGS),
        next_settings=np.zeros(1, GENERATOR_SETTINGS),
        rates=np.array(scenario.profile.rates_kbps),
        thresholds_db=np.array(scenario.profile.snr_thresholds_db),
        stations=np.zeros((copies, 1), POSITION),
        positions=np.zeros((copies, scenario.slots), POSITION),
        shadowing_db=np.zeros((copies, scenario.slots, 0)),
    )


def set_generator(scenario: Scenario, state: State, world: World) -> tuple[State, World]:
    """Make the episodes to come draw by a scenario. The arrays are returned, as they may grow."""
    settings, efficiencies = world.next_settings, scenario.profile.efficiencies
    generator = GENERATORS[str(scenario.generator)] if scenario.draws_cells else USER_CELLS
    settings["generator"], settings["split"] = generator, SPLITS.index(scenario.split)
    settings["min_subscribers"], settings["max_subscribers"] = scenario.subscriber_range
    settings["min_relays"], settings["max_relays"] = scenario.relay_range
    settings["min_bandwidth_khz"], settings["max_bandwidth_khz"] = scenario.bandwidth_range
    # Relays are well sited: in the paper's profile this leaves them CQ 2, 4 and 6.
    settings["min_relay_quality"] = np.searchsorted(efficiencies, efficiencies[-1] / 3)
    counts_users = scenario.objective == "users"
    settings["value_per_user"], settings["value_per_mbps"] = counts_users, not counts_users
    for name, value in vars(_common_constants(scenario.channel)).items():
        settings[name] = value
    if generator == USER_CELLS:  # a supplied cell makes room for itself
        return state, world
    stations = scenario.relay_range[1] + 1
    links = stations if generator == PATH_LOSS else 0
    if generator == URBAN:
        assert isinstance(scenario.channel, Urban)
        city = world.city or empty_city(*world.positions.shape)
        city = set_constants(city, scenario.channel, stations, scenario.has_many_frames)
        world = world._replace(city=city)
    return state.with_room(stations), world._replace(
        stations=pad_to(world.stations, (0, stations)),
        shadowing_db=pad_to(world.shadowing_db, (0, 0, links)),
    )


def _common_constants(channel: ChannelSource) -> Channel:
    """Return the constants that all generators share: the radius, and how viewers come and go."""
    if isinstance(channel, Urban):
        return Channel(
            radius_m=channel.radius_m,
            speed_m_per_frame=channel.speed_kmh / 3.6,
            handover_margin_db=channel.handover_margin_db,
            leave_probability=channel.leave_probability,
            join_probability=channel.join_probability,
        )
    assert isinstance(channel, Channel)
    return channel


def path_loss_switch(scenario: Scenario) -> bool | None:
    """Return True for `path_loss`, and otherwise None, which lets Numba leave that code out."""
    if scenario.draws_cells and scenario.generator == "path_loss":
        return True
    return None


def seeds_by_row(rows: np.ndarray, seeds: Sequence[int | None] | None) -> dict[int, int]:
    """Check the seeds that are given, and shorten each to 64 bits."""
    found = {}
    for row, seed in zip(rows.tolist(), seeds or (), strict=False):
        if seed is None:
            continue
        seed = check_count("seed", seed)
        if seed >= 2**64:
            seed = int.from_bytes(hashlib.blake2b(hex(seed).encode(), digest_size=8).digest())
        found[row] = seed
    return found


def own_cells(
    scenario: Scenario,
    state: State,
    rows: np.ndarray,
    new_seeds: dict[int, int],
    given: Sequence[Unchecked] | None,
) -> Iterator[tuple[int, Unchecked]]:
    """Yield each row whose cell is the user's, with that cell: given, listed or generated."""
    if given is None and scenario.draws_cells:
        return
    for index, row in enumerate(rows.tolist()):
        cell = None if given is None else given[index]
        if cell is None and scenario.draws_cells:
            continue
        if cell is None:
            cell = _draw_own_cell(scenario, episode_rng(scenario, state, row, new_seeds))
        yield row, scenario.check_cell(cell)


def episode_rng(
    scenario: Scenario, state: State, row: int, new_seeds: dict[int, int]
) -> np.random.Generator:
    """Return the generator for what Python code draws of a row's next episode."""
    seed, episode = state.cells["seed"][row], state.cells["episode"][row]
    if row in new_seeds:
        seed, episode = new_seeds[row], 0
    with np.errstate(over="ignore"):
        key = episode_key(np.uint64(seed), np.uint64(episode), SPLITS.index(scenario.split))
    return np.random.default_rng(int(key))


def _draw_own_cell(scenario: Scenario, rng: np.random.Generator) -> Unchecked:
    if scenario.pool:
        cell = scenario.pool[rng.integers(len(scenario.pool))]
        return scenario.apply_budget(cell, rng.random())
    assert callable(scenario.generator)
    return scenario.generator(rng)


def bytes_per_cell(scenario: Scenario) -> float:
    """Estimate the memory of one copy's state."""
    stations, radio = scenario.relay_range[1] + 1, scenario.profile
    tables = stations * len(radio.efficiencies) * (len(radio.rates_kbps) + 1)
    link_bytes = _BYTES_PER_LINK.get(str(scenario.generator), 0) * stations * scenario.slots
    return 8 * tables + link_bytes + _BYTES_PER_SLOT * scenario.slots


def label_viewers(covered: np.ndarray, uncovered: np.ndarray) -> Arguments:
    """Return a cell's `ids` and `out_of_coverage`, from the viewers' numbers."""
    has_gaps = covered.size > 0 and covered[-1] >= covered.size  # otherwise the default ids match
    return {
        "ids": [f"SS{number}" for number in covered.tolist()] if has_gaps else None,
        "out_of_coverage": [f"SS{number}" for number in uncovered.tolist()],
    }


def describe_city(
    world: World, row: int, relays: int, covered: np.ndarray, uncovered: np.ndarray
) -> Arguments:
    """Return the labels and `positions` of a cell that `urban` drew, from its viewers' slots."""
    city = world.city
    assert city is not None
    settings, numbers = city.settings[row], city.viewers["id"][row]
    positions = Positions(
        stations_m=_points(world.stations[row, : relays + 1]),
        subscribers_m=_points(world.positions[row, covered]),
        uncovered_m=_points(world.positions[row, uncovered]),
        crowds_m=_points(city.crowds[row, : settings["crowds"]]),
        crowd_radius_m=settings["crowd_radius_m"],
        radius_m=world.settings["radius_m"][row],
    )
    return label_viewers(numbers[covered], numbers[uncovered]) | {"positions": positions}


def _points(records: np.ndarray) -> np.ndarray:
    return np.column_stack([records["x_m"], records["y_m"]])
