"""What a policy sees of a broadcast, and the code that writes it. It reads nothing hidden."""

import numpy as np

from wimax_env.core.jit import helper, named_indices
from wimax_env.core.mobility import Mobility
from wimax_env.core.state import OUT_OF_COVERAGE, State, StepOutput, copy_into, set_to_zero
from wimax_env.core.world import World
from wimax_env.envs.broadcast.state import BroadcastArrays, BroadcastState
from wimax_env.envs.layout import (
    CQ,
    FLAG,
    KBPS,
    KHZ,
    SHARE,
    Count,
    Layout,
    Table,
    squash,
    squash_all,
)

_DB, _LAYERS, _SIZE = 16.0, Count(4), Count(64)
_SETTINGS = {
    "frame": _SIZE,  # from 0
    "bandwidth_khz": 8 * KHZ,  # the budget
    "drop_penalty": 1.0,  # per unit of fall in worth
    "outage_penalty": 1.0,  # for losing the picture
    "report_delay": Count(4),  # in frames
    "report_share": 1.0,  # of the viewers, each frame
}
_MODULATIONS = Table(
    ("modulations",),
    {
        "efficiency": CQ,  # in bits per symbol
        "threshold_db": _DB,  # the least SNR that decodes it
    },
)
_LADDERS = Table(
    ("programmes", "ladder_length"),
    {
        "ladder_rate_kbps": 2 * KBPS,  # cumulative; a short ladder repeats its top
        "ladder_worth": 1.0,  # quality / 100
    },
)
_STATIONS = Table(("stations",), {"feed_cq": CQ})  # of a relay's link; 0 for the BS, or no relay
_ACTIONS = Table(
    ("programmes", "stations", "modulations"),
    {
        "legal": FLAG,  # a further layer exists, and fits
        "sent_layers": _LAYERS,  # what receivers of this quality get so far
        "cost_khz": KHZ / 4,  # of one more, with the relay's feed, net of reclaim
        "gain": 1.0,  # in worth, if the reports still hold
    },
)
BROADCAST = Layout(
    "broadcast",
    header={
        **dict.fromkeys(("programmes", "stations", "modulations", "ladder_length"), _SIZE),
        **_SETTINGS,
        "remaining_khz": 8 * KHZ,  # of the budget
    },
    tables=(_MODULATIONS, _LADDERS, _STATIONS, _ACTIONS),
    features={
        "present": FLAG,  # the slot holds a viewer
        "station": Count(8),  # 0 is the BS
        "programme": Count(8),  # from 0
        "max_layers": _LAYERS,  # that its device takes
        "cq": CQ,  # as last reported; 0 for out of coverage
        "snr_db": _DB,  # the middle of that CQ's band
        "previous_snr_db": _DB,  # the same for the report before
        "mean_snr_db": _DB,  # a moving average over its reports
        "swing_db": 4.0,  # a moving average of the change between them
        "report_age": Count(4),  # frames since that CQ was measured
        "handed_over": FLAG,  # it has changed station since
        "reported_layers": _LAYERS,  # decoded, as last reported
        "had_layers": _LAYERS,  # in the last frame: as reported, or as its last report implies
        "frames_watched": Count(16),  # before this one
    },
    tag=5,
)
MARGINS = Layout(
    "broadcast margins",
    header=_SETTINGS,
    features={  # for each group, programme by programme
        "viewer_share": SHARE,  # of all viewers
        "mean_snr_db": _DB,  # of its viewers' reports
        "worst_snr_db": _DB,  # the lowest of them
        "swing_db": 4.0,  # their mean change between reports
        "report_age": 4.0,  # their mean age, in frames
        "had_worth": 1.0,  # its viewers' mean worth in the last frame, as far as it is known
    },
    tag=6,
)

_ENTRY, _VIEWER, _GROUP = BROADCAST.entry, BROADCAST.column, MARGINS.column
_SETTING, _MODULATION = named_indices(_SETTINGS), named_indices(_MODULATIONS.features)
_LADDER, _ACTION = named_indices(_LADDERS.features), named_indices(_ACTIONS.features)
_TAG, _MARGINS_TAG = -(BROADCAST.tag or 0), -(MARGINS.tag or 0)
_ACTION_SCALES = _ACTION._make(float(scale) for scale in _ACTIONS.features.values())
_REMAINING_SCALE = BROADCAST.header["remaining_khz"]
_FIRST_SETTING, _MARGINS_FIRST_SETTING = _ENTRY.frame, MARGINS.entry.frame
_MARGINS_HEADER = len(MARGINS.header)


@helper
def _write_settings(
    state: State, mobility: Mobility, broadcast: BroadcastState, row: int, entries: np.ndarray
) -> None:
    settings = broadcast.settings[row]
    entries[_SETTING.frame] = mobility.clocks[row].frame
    entries[_SETTING.bandwidth_khz] = state.cells[row].bandwidth_khz
    entries[_SETTING.drop_penalty] = settings.drop_penalty
    entries[_SETTING.outage_penalty] = settings.outage_penalty
    entries[_SETTING.report_delay] = settings.report_delay
    entries[_SETTING.report_share] = settings.report_share


@helper
def _actions_start(broadcast: BroadcastState) -> int:
    """Return where the table of actions starts in an observation."""
    return (
        broadcast.shown.shape[1]
        - broadcast.known.shape[1] * len(_VIEWER)
        - broadcast.costs[0].size * len(_ACTION)
    )


@helper(inline=False)
def cache_frame(
    state: State,
    world: World,
    mobility: Mobility,
    broadcast: BroadcastState,
    row: int,
    scales: np.ndarray,
) -> None:
    """Write the parts of `BROADCAST` that stay as they are through a frame."""
    cached = broadcast.shown[row]
    programmes, stations, qualities = broadcast.costs[row].shape
    set_to_zero(cached)
    cached[_ENTRY.tag] = _TAG
    cached[_ENTRY.programmes], cached[_ENTRY.stations] = programmes, stations
    cached[_ENTRY.modulations], cached[_ENTRY.ladder_length] = (
        qualities,
        broadcast.rates.shape[2] - 1,
    )
    _write_settings(state, mobility, broadcast, row, cached[_FIRST_SETTING:])
    at = len(_ENTRY)
    for quality in range(qualities):
        cached[at + _MODULATION.efficiency] = state.efficiencies[quality]
        cached[at + _MODULATION.threshold_db] = world.thresholds_db[quality]
        at += len(_MODULATION)
    for programme in range(programmes):
        for layers in range(1, broadcast.rates.shape[2]):
            cached[at + _LADDER.ladder_rate_kbps] = broadcast.rates[row, programme, layers]
            cached[at + _LADDER.ladder_worth] = broadcast.worths[row, programme, layers]
            at += len(_LADDER)
    for station in range(1, state.cells[row].relays + 1):
        cached[at + station] = state.efficiencies[state.relay_qualities[row, station]]
    for slot in range(broadcast.known.shape[1]):
        known = broadcast.known[row, slot]
        if known.present:
            features = cached[len(cached) - (broadcast.known.shape[1] - slot) * len(_VIEWER) :]
            features[_VIEWER.present] = 1.0
            features[_VIEWER.station] = known.station
            features[_VIEWER.programme] = known.programme
            features[_VIEWER.max_layers] = known.max_layers
            if known.quality != OUT_OF_COVERAGE:
                features[_VIEWER.cq] = state.efficiencies[known.quality]
            features[_VIEWER.snr_db] = known.snr_db
            features[_VIEWER.previous_snr_db] = known.previous_snr_db
            features[_VIEWER.mean_snr_db] = known.mean_snr_db
            features[_VIEWER.swing_db] = known.swing_db
            features[_VIEWER.report_age] = known.report_age
            features[_VIEWER.handed_over] = known.station != known.reported_station
            features[_VIEWER.reported_layers] = known.reported_layers
            features[_VIEWER.had_layers] = known.had_layers
            features[_VIEWER.frames_watched] = known.frames_watched
    squash_all(cached, scales)


@helper
def cache_action(
    broadcast: BroadcastState, row: int, action: int, layers: int, cost_khz: float, gain: float
) -> None:
    """Update one action's features in the cached observation."""
    at = _actions_start(broadcast) + action * len(_ACTION)
    broadcast.shown[row, at + _ACTION.sent_layers] = squash(layers, _ACTION_SCALES.sent_layers)
    broadcast.shown[row, at + _ACTION.cost_khz] = squash(cost_khz, _ACTION_SCALES.cost_khz)
    broadcast.shown[row, at + _ACTION.gain] = squash(gain, _ACTION_SCALES.gain)


@helper
def copy_observation(broadcast: BroadcastState, row: int, out: StepOutput) -> None:
    """Copy out the cached observation, with the budget left and the legal actions."""
    observation, mask = out.observations[row], out.masks[row]
    copy_into(observation, broadcast.shown[row])
    observation[_ENTRY.remaining_khz] = squash(out.reports[row].remaining_khz, _REMAINING_SCALE)
    actions = observation[_actions_start(broadcast) :]
    for action in range(len(mask) - 1):
        actions[action * len(_ACTION) + _ACTION.legal] = mask[action]


@helper
def observe_groups(
    state: State, own: BroadcastArrays, row: int, scales: np.ndarray, out: StepOutput
) -> None:
    """Write a row's observation of the form with margins: a summary of each group's reports."""
    _, mobility, broadcast, _, _ = own
    observation = out.observations[row]
    out.masks[row, 0] = 1
    set_to_zero(observation)
    observation[0] = _MARGINS_TAG
    _write_settings(state, mobility, broadcast, row, observation[_MARGINS_FIRST_SETTING:])
    _, programmes, stations, _ = broadcast.costs.shape
    groups = observation[_MARGINS_HEADER:].reshape(programmes * stations, len(_GROUP))
    viewers = 0
    for known in broadcast.known[row]:
        if known.present:
            viewers += 1
            group = groups[known.programme * stations + known.station]
            group[_GROUP.viewer_share] += 1
            share = 1 / group[_GROUP.viewer_share]
            if share == 1 or known.snr_db < group[_GROUP.worst_snr_db]:
                group[_GROUP.worst_snr_db] = known.snr_db
            had_worth = broadcast.worths[row, known.programme, known.had_layers]
            group[_GROUP.mean_snr_db] += share * (known.snr_db - group[_GROUP.mean_snr_db])
            group[_GROUP.swing_db] += share * (known.swing_db - group[_GROUP.swing_db])
            group[_GROUP.report_age] += share * (known.report_age - group[_GROUP.report_age])
            group[_GROUP.had_worth] += share * (had_worth - group[_GROUP.had_worth])
    for index in range(len(observation)):
        if scales[index] == SHARE:
            observation[index] /= max(viewers, 1)
        else:
            observation[index] /= abs(observation[index]) + scales[index]
