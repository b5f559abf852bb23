"""The generators' arrays: their settings, and where stations, viewers and crowds stand.

Shapes use K for crowds, and `state.py`'s letters.
"""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from wimax_env.core.jit import helper, record
from wimax_env.core.path_loss import LINK_MODEL, RELAY_HEIGHT_M, link_model
from wimax_env.core.state import OUT_OF_COVERAGE, pad_to
from wimax_env.model.channel import Channel, Urban

BS_LINK, RELAY_LINK, FEED_LINK = range(3)  # to a viewer from the BS, from a relay; BS to relay
NO_CROWD = -1

CITY_SETTINGS = record(
    bs_budget_db="f8",  # a link's SNR before its losses: power and gains, less the noise
    relay_budget_db="f8",
    feed_budget_db="f8",
    crowd_radius_m="f8",
    inner_ring="f8",
    crowd_share="f8",
    indoor_share="f8",
    indoor_loss_db="f8",
    crowds="i8",
    viewers="i8",  # drawn for this episode, in coverage or not
    keeps_uncovered="?",  # they keep their slots, as they may come into coverage later
)
CROWD = record(x_m="f8", y_m="f8")
CITY_VIEWER = record(id="i8", crowd="i8", indoor_loss_db="f8")
LINK = record(
    los_draw="f8",  # uniform; there is a line of sight while it is below the chance of one
    shadowing="f8",  # in standard deviations
    snr_db="f8",
    sinr_db="f8",  # lower than the SNR where relays share bands
    power="f8",  # there, the SNR as a ratio
    los="?",
)


class City(NamedTuple):
    """Where the crowds stand in each copy, and the state of every link to a viewer."""

    settings: np.ndarray  # (B,) CITY_SETTINGS of each copy's episode
    next_settings: np.ndarray  # (1,) CITY_SETTINGS of the episodes to come
    models: np.ndarray  # (B, 3) LINK_MODEL, by BS_LINK, RELAY_LINK and FEED_LINK
    next_models: np.ndarray  # (3,)
    crowds: np.ndarray  # (B, K) CROWD
    viewers: np.ndarray  # (B, N) CITY_VIEWER
    links: np.ndarray  # (B, N, M + 1) LINK

    def row_arrays(self) -> list[np.ndarray]:
        """Return the arrays that have a row for each copy."""
        return [self.settings, self.models, self.crowds, self.viewers, self.links]


def empty_city(copies: int, slots: int) -> City:
    return City(
        settings=np.zeros(copies, CITY_SETTINGS),
        next_settings=np.zeros(1, CITY_SETTINGS),
        models=np.zeros((copies, 3), LINK_MODEL),
        next_models=np.zeros(3, LINK_MODEL),
        crowds=np.zeros((copies, 0), CROWD),
        viewers=np.zeros((copies, slots), CITY_VIEWER),
        links=np.zeros((copies, slots, 0), LINK),
    )


def set_constants(city: City, urban: Urban, stations: int, keeps_uncovered: bool) -> City:
    """Make the episodes to come follow these constants. The city is returned, as it may grow."""
    settings = city.next_settings
    bs_dbm = urban.bs_power_dbm + urban.bs_gain_dbi
    settings["bs_budget_db"] = bs_dbm - urban.phone_noise_dbm
    settings["relay_budget_db"] = (
        urban.relay_power_dbm + urban.relay_gain_dbi - urban.phone_noise_dbm
    )
    settings["feed_budget_db"] = bs_dbm + urban.feed_gain_dbi - urban.relay_noise_dbm
    settings["keeps_uncovered"] = keeps_uncovered
    for name in vars(urban).keys() & set(CITY_SETTINGS.names or ()):
        settings[name] = getattr(urban, name)
    city.next_models[BS_LINK] = link_model("uma", urban.frequency_ghz)
    city.next_models[RELAY_LINK] = link_model("umi", urban.frequency_ghz)
    city.next_models[FEED_LINK] = link_model("uma", urban.frequency_ghz, RELAY_HEIGHT_M)
    return city._replace(
        crowds=pad_to(city.crowds, (0, urban.crowds)), links=pad_to(city.links, (0, 0, stations))
    )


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
