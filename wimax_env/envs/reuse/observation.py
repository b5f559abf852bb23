"""What a policy sees of a cell with shared bands, and the code that writes it."""

import numpy as np

from wimax_env.core.jit import helper
from wimax_env.core.state import State, StepOutput
from wimax_env.envs.layout import KHZ, SHARE, Count, Layout, squash_all
from wimax_env.envs.multicast.observation import MULTICAST, write_observation
from wimax_env.envs.shortlist import Shortlist, shortlist_layouts, write_shortlist
from wimax_env.types import Record

REUSE = Layout(
    "reuse",
    header=MULTICAST.header,
    features={
        **MULTICAST.features,  # here `relay_cost_khz` is by how much the pick widens its band
        "band": Count(8),  # from 1; 0 at the BS
        "band_relays": Count(8),  # how many share that band
        "own_cost_khz": KHZ / 4,  # what the pick adds to its relay's table
        "spare_khz": KHZ / 4,  # the part of the band's width that this table leaves unused
    },
    tag=7,
)
SHORTLISTS = shortlist_layouts(
    "reuse",
    tags=(8, 9),
    features={
        "widening_share": SHARE,  # by how much the pick widens its band, over the budget left
        "free_share": SHARE,  # the part of its relay's cost that fits inside the band's width
    },
)

_TAG, _ENTRY, _COLUMN = -(REUSE.tag or 0), REUSE.entry, REUSE.column
_HEADER, _STRIDE = len(REUSE.header), len(REUSE.features)
_SHORT_COLUMN = SHORTLISTS["station"].column
_SHORT_HEADER, _SHORT_STRIDE = len(SHORTLISTS["station"].header), len(_SHORT_COLUMN)


@helper
def observe_bands(state: State, own: object, row: int, scales: np.ndarray, out: StepOutput) -> None:
    bands = state.bands
    assert bands is not None
    write_observation(state, row, _HEADER, _STRIDE, out)
    cell, observation = state.cells[row], out.observations[row]
    observation[_ENTRY.tag] = _TAG  # it moves the other entries of the header on by one
    observation[_ENTRY.bandwidth_khz] = cell.bandwidth_khz
    observation[_ENTRY.remaining_khz] = out.reports[row].remaining_khz
    observation[_ENTRY.steps] = cell.steps
    subscribers, stations = state.subscribers[row], bands.stations[row]
    blocks = observation[_HEADER:].reshape(len(subscribers), _STRIDE)
    khz_per_unit = 1.0 / cell.units_per_khz
    for slot in range(cell.slots):
        ss, features = subscribers[slot], blocks[slot]
        station = stations[ss.station]
        own_cost = 0.0 if ss.satisfied else bands.own_costs[row, slot]
        features[_COLUMN.band] = station.band
        features[_COLUMN.band_relays] = station.band_relays
        features[_COLUMN.own_cost_khz] = own_cost * khz_per_unit
        features[_COLUMN.spare_khz] = station.spare * khz_per_unit
    squash_all(observation, scales)


@helper
def write_reuse_shortlist(
    cell: Record,
    subscribers: np.ndarray,
    efficiencies: np.ndarray,
    stations: np.ndarray,
    own_costs: np.ndarray,
    shortlist: Shortlist,
    row: int,
    observation: np.ndarray,
) -> None:
    """Write a shortlist on which the relays of a band split what a pick costs, on both hops.

    By widening alone, every pick inside a band's width would be infinitely good. So while the list
    is ranked, `bs_cost + relay_cost` is that share. Afterwards `relay_cost` is the widening again.
    """
    for slot in range(cell.slots):
        ss = subscribers[slot]
        if ss.legal:
            share = (ss.bs_cost + own_costs[slot]) / stations[ss.station].band_relays
            ss.relay_cost = share - ss.bs_cost
    count = write_shortlist(
        cell, subscribers, efficiencies, shortlist, row, _SHORT_HEADER, observation
    )
    for slot in range(cell.slots):
        ss = subscribers[slot]
        if ss.legal:
            ss.relay_cost = max(own_costs[slot] - stations[ss.station].spare, 0.0)
    left = max(cell.budget - cell.used, 1e-12)
    for index in range(shortlist.offers.shape[1] if count else 0):
        slot = shortlist.offers[row, index].slot
        ss, features = subscribers[slot], observation[_SHORT_HEADER + index * _SHORT_STRIDE :]
        own_share = own_costs[slot] / stations[ss.station].band_relays
        features[_SHORT_COLUMN.relay_cost_share] = min(own_share / left, 1.0)
        features[_SHORT_COLUMN.widening_share] = min(ss.relay_cost / left, 1.0)
        if ss.station > 0:
            features[_SHORT_COLUMN.free_share] = 1 - ss.relay_cost / own_costs[slot]


@helper
def observe_shortlist(
    state: State, own: object, row: int, shortlist: Shortlist, observation: np.ndarray
) -> None:
    assert state.bands is not None
    cell, subscribers, efficiencies = state.cells[row], state.subscribers[row], state.efficiencies
    stations, own_costs = state.bands.stations[row], state.bands.own_costs[row]
    write_reuse_shortlist(
        cell, subscribers, efficiencies, stations, own_costs, shortlist, row, observation
    )
