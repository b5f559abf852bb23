"""The arrays of a batch of broadcasts, beside those that every moving cell has.

Shapes use B for copies, N for slots, P for programmes, S for stations, Q for modulations, L for
layers and D for the delay of reports. What a scheduler may know is kept apart from the truth.
"""

from typing import NamedTuple

import numpy as np

from wimax_env.core.jit import record
from wimax_env.core.mobility import Mobility
from wimax_env.core.outcome import VIEWER_FIELDS, Finished
from wimax_env.core.world import World
from wimax_env.envs.broadcast.greedy_fill import OFFER

BROADCAST_SETTINGS = record(
    report_delay="i8",
    report_share="f8",
    drop_penalty="f8",
    outage_penalty="f8",
    min_layers="i8",  # of a device
    max_layers="i8",
    illegal_picks="i8",  # in this frame
    is_given="?",  # the cell is the user's, so a slot keeps its programme and device
)
KNOWN = record(
    snr_db="f8",  # the middle of the band of the last CQ reported
    previous_snr_db="f8",  # the same for the report before
    mean_snr_db="f8",  # a moving average over reports
    swing_db="f8",  # a moving average of the change between reports
    id="i8",
    station="i4",
    reported_station="i4",  # where it was when it reported
    programme="i4",
    max_layers="i4",
    quality="i4",  # as last reported
    report_age="i4",  # frames since that was measured
    reported_layers="i4",  # decoded, as last reported
    layers_age="i4",  # frames since it decoded those; 0 before any such report
    had_layers="i4",  # last frame's: as reported or, failing that, as its last report implies
    frames_watched="i4",
    present="?",
)
HIDDEN = record(
    worth="f8",  # in the last frame that ended, as are the next three
    layers="i4",
    meant_layers="i4",  # what it would have decoded at its reported CQ
    quality="i4",
    copy_layers="i4",  # of a stream for it alone in this frame
)
# What a viewer says of one frame. It has arrived once that frame is `report_delay` old.
MESSAGE = record(quality="i4", station="i4", layers="i4", is_sent="?")
OUTCOME_FIELDS = {
    **VIEWER_FIELDS,
    **dict.fromkeys(("quality", "had_quality"), "f8"),
    **dict.fromkeys(("programme", "layers", "had_layers", "meant_layers"), "i4"),
}


class BroadcastState(NamedTuple):
    """The programmes, reports and tables of a batch of broadcasts."""

    settings: np.ndarray  # (B,) BROADCAST_SETTINGS
    next_settings: np.ndarray  # (1,) BROADCAST_SETTINGS of the episodes to come
    popularity: np.ndarray  # (B, P) cumulative chances
    rates: np.ndarray  # (B, P, L + 1) cumulative kbit/s
    worths: np.ndarray  # (B, P, L + 1) the ladders: what that many layers are worth to one viewer
    counts: np.ndarray  # (B, P) the layers that each has
    known: np.ndarray  # (B, N) KNOWN
    hidden: np.ndarray  # (B, N) HIDDEN
    messages: np.ndarray  # (B, N, D + 2) MESSAGE, by frame, in a ring
    tables: np.ndarray  # (B, P, S, Q) cumulative kbit/s
    levels: np.ndarray  # (B, P, S, Q) the same in layers
    last_levels: np.ndarray  # (B, P, S, Q) those of the last frame that ended
    costs: np.ndarray  # (B, P, S, Q) of each action; infinite where there is no further layer
    worth: np.ndarray  # (B, P, S, Q, L + 1) the same, summed over a group's viewers of a quality
    offers: np.ndarray  # (B, len(OFFER), P, S, Q) scratch for filling greedily
    shown: np.ndarray  # (B, length) the cached observation, kept up to date


# With the margins in dB of each copy's groups, in that form.
BroadcastArrays = tuple[World, Mobility, BroadcastState, Finished, np.ndarray]


def empty_broadcast_state(
    copies: int, slots: int, shape: tuple[int, int, int], layers: int, observation_length: int
) -> BroadcastState:
    programmes = shape[0]
    return BroadcastState(
        np.zeros(copies, BROADCAST_SETTINGS),
        np.zeros(1, BROADCAST_SETTINGS),
        np.ones((copies, programmes)),
        np.zeros((copies, programmes, layers + 1)),
        np.zeros((copies, programmes, layers + 1)),
        np.zeros((copies, programmes), np.int64),
        np.zeros((copies, slots), KNOWN),
        np.zeros((copies, slots), HIDDEN),
        np.zeros((copies, slots, 2), MESSAGE),  # the batch lengthens it to suit the delay
        np.zeros((copies, *shape)),
        np.zeros((copies, *shape), np.int64),
        np.zeros((copies, *shape), np.int64),
        np.zeros((copies, *shape)),
        np.zeros((copies, *shape, layers + 1)),
        np.zeros((copies, len(OFFER), *shape)),
        np.zeros((copies, observation_length), np.float32),
    )
