"""What a policy sees of one frame, and the code that writes it."""

import numpy as np

from wimax_env.core.jit import helper, one_if
from wimax_env.core.state import OUT_OF_COVERAGE, State, StepOutput
from wimax_env.core.threads import prefetch
from wimax_env.envs.layout import CQ, FLAG, KBPS, KHZ, Count, Layout, squash_all
from wimax_env.envs.shortlist import Shortlist, shortlist_layouts, write_shortlist

MULTICAST = Layout(
    "multicast",
    header={
        "bandwidth_khz": 4 * KHZ,  # the budget
        "remaining_khz": 4 * KHZ,  # what is left of it
        "steps": Count(32),  # taken in this frame
    },
    features={
        "present": FLAG,  # the slot holds an SS
        "satisfied": FLAG,  # it gets its whole rate
        "legal": FLAG,  # it is unsatisfied, and fits
        "station": Count(8),  # 0 is the BS
        "cq": CQ,  # of its own link
        "bs_cq": CQ,  # of the link from the BS: its relay's, or its own
        "rate_kbps": KBPS,  # what it asks for
        "value": 1.0,  # the reward for satisfying it
        "gain": 4.0,  # the reward for picking it now, free riders included
        "station_demand": 16.0,  # the value still unsatisfied at its station
        "bs_cost_khz": KHZ / 4,  # of the first hop, net of reclaim
        "relay_cost_khz": KHZ / 4,  # of the second
        "received_kbps": KBPS,  # what the tables already deliver on its own link
        "bs_received_kbps": KBPS,  # and on the one from the BS
    },
)
SHORTLISTS = shortlist_layouts("multicast", tags=(1, 2))

_ENTRY, _COLUMN = MULTICAST.entry, MULTICAST.column
_HEADER, _STRIDE, _SHORT_HEADER = len(_ENTRY), len(_COLUMN), len(SHORTLISTS["station"].header)


@helper
def write_observation(state: State, row: int, header: int, stride: int, out: StepOutput) -> None:
    """Write the mask, and the parts of `MULTICAST` in their own units."""
    cell, tables = state.cells[row], state.tables[row]
    observation, mask = out.observations[row], out.masks[row]
    khz_per_unit = 1.0 / cell.units_per_khz
    observation[_ENTRY.bandwidth_khz] = cell.bandwidth_khz
    observation[_ENTRY.remaining_khz] = out.reports[row].remaining_khz
    observation[_ENTRY.steps] = cell.steps
    blocks = observation[header:].reshape(len(mask) - 1, stride)
    subscribers, demand, queues = state.subscribers[row], state.demand[row], state.queues[row]
    demand_step = demand.nbytes // len(mask) + 1
    top_layer = cell.layers - 1
    column = _COLUMN
    for slot in range(cell.slots):
        ss, features = subscribers[slot], blocks[slot]
        mask[slot] = ss.legal
        # A large batch does not fit the cache, so the next row is fetched while this is written.
        prefetch(subscribers, subscribers.nbytes + slot * subscribers.itemsize)
        # An SS's record is longer than a cache line, so its second half is fetched too.
        prefetch(subscribers, subscribers.nbytes + slot * subscribers.itemsize + 40)
        prefetch(observation, observation.nbytes + slot * stride * observation.itemsize)
        prefetch(demand, demand.nbytes + slot * demand_step)
        prefetch(queues, queues.nbytes + slot * 2 * queues.itemsize)
        if not ss.present or ss.quality == OUT_OF_COVERAGE:
            features[:] = 0.0
            if not ss.present:
                continue
        features[column.present] = 1.0
        features[column.satisfied] = one_if(ss.satisfied)
        features[column.legal] = one_if(ss.legal)
        features[column.station] = ss.station
        features[column.rate_kbps] = ss.rate
        features[column.value] = ss.value
        if ss.quality == OUT_OF_COVERAGE:
            continue
        quality, feed_quality = np.uint32(ss.quality), np.uint32(ss.feed_quality)
        features[column.cq] = state.efficiencies[quality]
        features[column.bs_cq] = state.efficiencies[feed_quality]
        features[column.gain] = ss.gain
        features[column.station_demand] = demand[ss.station, 0, top_layer]
        features[column.bs_cost_khz] = ss.bs_cost * khz_per_unit
        features[column.relay_cost_khz] = ss.relay_cost * khz_per_unit
        features[column.received_kbps] = tables[ss.station, quality]
        features[column.bs_received_kbps] = tables[0, feed_quality]
    observation[header + cell.slots * stride :] = 0.0
    mask[cell.slots :] = 0
    mask[-1] = 1


@helper
def observe_cell(state: State, own: object, row: int, scales: np.ndarray, out: StepOutput) -> None:
    write_observation(state, row, _HEADER, _STRIDE, out)
    squash_all(out.observations[row], scales)


@helper
def observe_shortlist(
    state: State, own: object, row: int, shortlist: Shortlist, observation: np.ndarray
) -> None:
    cell, subscribers, efficiencies = state.cells[row], state.subscribers[row], state.efficiencies
    write_shortlist(cell, subscribers, efficiencies, shortlist, row, _SHORT_HEADER, observation)
