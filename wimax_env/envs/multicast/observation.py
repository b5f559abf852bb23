"""What a policy sees of one frame, and the code that writes it."""

import numpy as np

from wimax_env.core.jit import helper
from wimax_env.core.state import OUT_OF_COVERAGE, Outcome, State
from wimax_env.envs.layout import CQ, FLAG, KBPS, KHZ, Count, Layout
from wimax_env.envs.shortlist import shortlist_layouts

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


@helper
def describe(state: State, row: int, header: int, stride: int, out: Outcome) -> None:
    """Write the mask, and the parts of `MULTICAST` in their own units."""
    cell, tables = state.cells[row], state.tables[row]
    observation, mask = out.observations[row], out.masks[row]
    khz_per_unit = 1.0 / cell.units_per_khz
    for index in range(len(observation)):
        observation[index] = 0.0
    observation[_ENTRY.bandwidth_khz] = cell.bandwidth_khz
    observation[_ENTRY.remaining_khz] = out.reports[row].remaining_khz
    observation[_ENTRY.steps] = cell.steps
    blocks = observation[header:].reshape(len(mask) - 1, stride)
    top_layer = max(cell.layers - 1, 0)
    for slot in range(len(mask) - 1):
        ss = state.subscribers[row, slot]
        mask[slot] = ss.legal
        if not ss.present:
            continue
        features = blocks[slot]
        features[_COLUMN.present] = 1.0
        features[_COLUMN.satisfied] = ss.satisfied
        features[_COLUMN.legal] = ss.legal
        features[_COLUMN.station] = ss.station
        features[_COLUMN.rate_kbps] = ss.rate
        features[_COLUMN.value] = ss.value
        if ss.quality == OUT_OF_COVERAGE:
            continue
        quality, feed_quality = np.uint32(ss.quality), np.uint32(ss.feed_quality)
        features[_COLUMN.cq] = state.efficiencies[quality]
        features[_COLUMN.bs_cq] = state.efficiencies[feed_quality]
        features[_COLUMN.gain] = ss.gain
        features[_COLUMN.station_demand] = state.demand[row, ss.station, 0, top_layer]
        features[_COLUMN.bs_cost_khz] = ss.bs_cost * khz_per_unit
        features[_COLUMN.relay_cost_khz] = ss.relay_cost * khz_per_unit
        features[_COLUMN.received_kbps] = tables[ss.station, quality]
        features[_COLUMN.bs_received_kbps] = tables[0, feed_quality]
    mask[-1] = 1
