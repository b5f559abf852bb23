"""What a policy sees of a stream's frame, and the code that writes it."""

import numpy as np

from wimax_env.core.jit import helper, one_if
from wimax_env.core.mobility import Mobility
from wimax_env.core.outcome import Finished
from wimax_env.core.state import State, StepOutput
from wimax_env.core.threads import prefetch
from wimax_env.core.world import World
from wimax_env.envs.layout import CQ, FLAG, SHARE, Count, Layout, squash, squash_all
from wimax_env.envs.multicast.observation import MULTICAST, write_observation
from wimax_env.envs.shortlist import Shortlist, shortlist_layouts, write_shortlist
from wimax_env.types import Record

# The last says whether gains count the penalties that they spare.
StreamArrays = tuple[World, Mobility, Finished, bool]

_PENALTY_SCALE, _MARGIN_SCALE = 4.0, 8.0

STREAM = Layout(
    "stream",
    header={
        **MULTICAST.header,
        "interruption_penalty": _PENALTY_SCALE,  # of a cut-off, in frames of the viewer's value
        "fairness": FLAG,  # values are weighted by proportional fairness
        "frame": Count(64),  # from 0
    },
    features={
        **MULTICAST.features,
        "was_satisfied": FLAG,  # in the last frame
        "unserved_frames": Count(8),  # since it was
        "served_share": 1.0,  # a moving average of being served, from 1 on joining
        "previous_cq": CQ,  # in the last frame
        "mean_cq": CQ,  # a moving average
        "snr_margin_db": _MARGIN_SCALE,  # its SNR above the threshold of its CQ
    },
)
SHORTLISTS = shortlist_layouts(
    "stream",
    tags=(3, 4),
    header={
        "interruption_penalty": _PENALTY_SCALE,  # as above
        "stake_share": SHARE,  # the penalties that stopping now would cost, over all penalties
    },
    features={
        "was_satisfied": FLAG,  # in the last frame
        "snr_margin_db": _MARGIN_SCALE,  # as above
    },
)

_ENTRY, _COLUMN = STREAM.entry, STREAM.column
_HEADER, _STRIDE = len(STREAM.header), len(STREAM.features)
_SHORT_ENTRY, _SHORT_COLUMN = SHORTLISTS["station"].entry, SHORTLISTS["station"].column
_SHORT_HEADER, _SHORT_STRIDE = len(_SHORT_ENTRY), len(_SHORT_COLUMN)


@helper
def with_names(own: StreamArrays) -> StreamArrays:
    """Name the fields of the plain tuples that the loop is given."""
    return World(*own[0]), Mobility(*own[1]), Finished(*own[2]), own[3]


@helper
def margin_db(world: World, row: int, slot: int, quality: int) -> float:
    """Return a slot's SNR above the threshold of its CQ."""
    return world.positions[row, slot].snr_db - world.thresholds_db[max(quality, 0)]


@helper
def observe_stream(
    state: State, own: StreamArrays, row: int, scales: np.ndarray, out: StepOutput
) -> None:
    """Write a row's mask and its `STREAM` observation."""
    world, mobility, _, _ = with_names(own)
    write_observation(state, row, _HEADER, _STRIDE, out)
    clock, observation = mobility.clocks[row], out.observations[row]
    observation[_ENTRY.interruption_penalty] = clock.interruption_penalty
    observation[_ENTRY.fairness] = clock.fairness
    observation[_ENTRY.frame] = clock.frame
    subscribers = state.subscribers[row]
    viewers, positions = mobility.viewers[row], world.positions[row]
    blocks = observation[_HEADER:].reshape(len(subscribers), _STRIDE)
    for slot in range(state.cells[row].slots):
        ss, viewer, features = subscribers[slot], viewers[slot], blocks[slot]
        # Fetch the next row early, with the cache line of features not yet asked for.
        prefetch(viewers, viewers.nbytes + slot * viewers.itemsize)
        prefetch(viewers, viewers.nbytes + slot * viewers.itemsize + 44)
        prefetch(positions, positions.nbytes + slot * positions.itemsize)
        prefetch(features, observation.nbytes + 40)
        if ss.present:
            features[_COLUMN.was_satisfied] = one_if(viewer.was_satisfied)
            features[_COLUMN.unserved_frames] = viewer.unserved_frames
            features[_COLUMN.served_share] = viewer.served_share
            features[_COLUMN.previous_cq] = viewer.previous_cq
            features[_COLUMN.mean_cq] = viewer.mean_cq
            features[_COLUMN.snr_margin_db] = margin_db(world, row, slot, ss.quality)
    squash_all(observation, scales)


@helper
def write_stream_shortlist(
    cell: Record,
    subscribers: np.ndarray,
    efficiencies: np.ndarray,
    shortlist: Shortlist,
    row: int,
    penalty: float,
    observation: np.ndarray,
) -> None:
    """Write a stream's shortlist. Each SS's `stake` and `margin_db` must be up to date."""
    count = write_shortlist(
        cell, subscribers, efficiencies, shortlist, row, _SHORT_HEADER, observation
    )
    legal_penalties = penalties = 0.0
    for ss in subscribers[: cell.slots]:
        penalties += abs(ss.stake)
        legal_penalties += abs(ss.stake) if ss.legal else 0.0
    observation[_SHORT_ENTRY.interruption_penalty] = squash(penalty, _PENALTY_SCALE)
    observation[_SHORT_ENTRY.stake_share] = legal_penalties / penalties if penalties else 0.0
    for index in range(shortlist.offers.shape[1] if count else 0):
        ss = subscribers[shortlist.offers[row, index].slot]
        features = observation[_SHORT_HEADER + index * _SHORT_STRIDE :]
        features[_SHORT_COLUMN.was_satisfied] = ss.stake != 0
        features[_SHORT_COLUMN.snr_margin_db] = squash(ss.margin_db, _MARGIN_SCALE)


@helper
def observe_shortlist(
    state: State, own: StreamArrays, row: int, shortlist: Shortlist, observation: np.ndarray
) -> None:
    _, mobility, _, _ = with_names(own)
    cell, subscribers, efficiencies = state.cells[row], state.subscribers[row], state.efficiencies
    penalty = mobility.clocks[row].interruption_penalty
    write_stream_shortlist(cell, subscribers, efficiencies, shortlist, row, penalty, observation)
