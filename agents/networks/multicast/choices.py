"""Finding the distinct legal SSs in a batch of observations.

SSs alike in station, CQ and rate are one choice. Choices are sorted by those three, which makes
the result independent of the SSs' order and of padding.
"""

from typing import Any, TypeAlias

import numpy as np

from agents.networks.masks import full_layout
from wimax_env.core.jit import helper, kernel, record
from wimax_env.core.tables import accumulate_demand, satisfied_by
from wimax_env.envs.layout import unsquash
from wimax_env.envs.multicast.observation import MULTICAST

TINY = 1e-12
_RANKS = {  # among the legal SSs of the observation, with the BS always at 0
    "station": "i8",
    "quality": "i8",
    "feed_quality": "i8",
    "layer": "i8",
}
_RANKED = record(start="i8", slot="i8", value="f8", **_RANKS)  # `start` is that of its features
CHOICE = record(
    row="i8",
    slot="i8",
    feed="i8",  # equal for the choices of a row that share a feed quality and a layer
    value="f8",
    gain="f8",
    own_gain="f8",  # without those who overhear the BS feed the relay
    bs_cost="f8",
    relay_cost="f8",
    cost="f8",
    cq="f8",
    bs_cq="f8",
    rate="f8",
    received="f8",
    bs_received="f8",
    **_RANKS,
)
SUMMARY = record(
    start="i8",  # of the observation's choices
    stop="i8",
    total_value="f8",
    demand="f8",  # the value of the legal SSs
    budget="f8",  # what is left of it
    best="f8",  # gain per kHz
    top_gain="f8",
    top_cq="f8",
    top_rate="f8",
)

_SS = MULTICAST.column
_SCALE = _SS._make(float(np.float32(scale)) for scale in MULTICAST.features.values())
_REMAINING, _REMAINING_SCALE = MULTICAST.entry.remaining_khz, MULTICAST.header["remaining_khz"]
_Int64: TypeAlias = Any  # to compiled code, the same as an int
_ZERO: _Int64 = np.int64(0)  # a literal 0 would have each helper compiled twice
_NO_WORTHS = np.empty((0, 0))


def find_choices(
    observations: np.ndarray, worths: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the CHOICE records of all observations, and a SUMMARY of each observation."""
    observations = np.ascontiguousarray(observations, dtype=np.float32)
    copies, length = observations.shape
    layout = full_layout(length)
    header, stride = len(layout.header), len(layout.features)
    worths = _NO_WORTHS if worths is None else np.ascontiguousarray(worths, np.float64)
    slots = (length - header) // stride
    choices, summaries = np.empty(copies * slots, CHOICE), np.empty(copies, SUMMARY)
    ranked = np.empty(slots, _RANKED)
    scratch_length = 16 * slots + 4096
    while True:
        scratch = np.empty(scratch_length)
        count, scratch_length = _write_choices(
            observations, worths, header, stride, ranked, scratch, choices, summaries
        )
        if not scratch_length:
            return choices[:count], summaries


@helper(inline=False)
def _rank(known: np.ndarray, count: int, value: float) -> int:
    """Count the entries of sorted `known[:count]` below a value, by a branch-free search."""
    low = 0
    while count > 1:
        half = count >> 1
        low += half * (known[np.uint32(low + half - 1)] < value)
        count -= half
    return low + (count > 0 and known[np.uint32(low)] < value)


@helper(inline=False)
def _insert(known: np.ndarray, count: int, value: float) -> int:
    """Add a value to the sorted distinct ones in `known[:count]`. Returns their new number."""
    at = _rank(known, count, value)
    if at < count and known[at] == value:
        return count
    while at < count:
        known[at], value = value, known[at]
        at += 1
    known[count] = value
    return count + 1


@kernel
def _write_choices(
    observations: np.ndarray,
    worths: np.ndarray,
    header: int,
    stride: int,
    ranked: np.ndarray,
    scratch: np.ndarray,
    choices: np.ndarray,
    summaries: np.ndarray,
) -> tuple[int, int]:
    """Fill `choices` and `summaries` from the observations.

    Returns the number of choices and 0; or, if `scratch` is too short, 0 and a length to try.
    It is one long function, since Numba optimises a helper anew at each level that calls it.
    """
    column, scale = _SS, _SCALE  # Numba builds a global tuple anew at each use
    slots = len(ranked)
    count = 0
    known_stations, known_rates = scratch[: slots + 1], scratch[slots + 1 :]
    known_cqs, grids = scratch[2 * slots + 1 :], scratch[4 * slots + 1 :]
    for row in range(len(observations)):
        stored, summary = observations[row], summaries[row]
        known_stations[0] = 0.0
        size = qualities = layers = _ZERO
        stations = size + 1
        total_value, demand = 0.0, TINY
        for slot in range(slots):
            start = header + slot * stride
            value = unsquash(stored[start + column.value], scale.value)
            total_value += abs(value)
            if stored[start + column.legal]:
                ss = ranked[size]
                ss.start, ss.slot = start, slot
                ss.value = worths[row, slot] if len(worths) else value
                demand += abs(ss.value)
                size += 1
                stations = _insert(known_stations, stations, stored[start + column.station])
                qualities = _insert(known_cqs, qualities, stored[start + column.cq])
                qualities = _insert(known_cqs, qualities, stored[start + column.bs_cq])
                layers = _insert(known_rates, layers, stored[start + column.rate_kbps])

        places = stations * qualities * layers
        if 2 * places > len(grids):
            return 0, len(scratch) + 4 * places
        for index in range(2 * places):
            grids[index] = 0.0
        values, firsts = grids[:places].reshape(stations, qualities, layers), grids[places:]
        for at in range(size - 1, -1, -1):
            ss = ranked[at]
            ss.station = _rank(known_stations, stations, stored[ss.start + column.station])
            ss.quality = _rank(known_cqs, qualities, stored[ss.start + column.cq])
            ss.feed_quality = _rank(known_cqs, qualities, stored[ss.start + column.bs_cq])
            ss.layer = _rank(known_rates, layers, stored[ss.start + column.rate_kbps])
            values[ss.station, ss.quality, ss.layer] += ss.value
            firsts[(ss.station * qualities + ss.quality) * layers + ss.layer] = at + 1
        for station in range(stations):
            accumulate_demand(values[station], layers)

        summary.start = count
        budget = unsquash(stored[_REMAINING], _REMAINING_SCALE)
        best = top_gain = top_cq = top_rate = TINY
        for first in firsts[:places]:
            if not first:
                continue
            ss, choice = ranked[int(first) - 1], choices[count]
            features = stored[ss.start :]
            count += 1
            choice.row, choice.slot, choice.value = row, ss.slot, ss.value
            choice.station, choice.quality, choice.layer = ss.station, ss.quality, ss.layer
            choice.feed_quality = ss.feed_quality
            choice.feed = (row << 40) + ss.feed_quality * layers + ss.layer
            choice.gain = satisfied_by(values, ss)
            choice.own_gain = values[ss.station, ss.quality, ss.layer]
            choice.bs_cost = unsquash(features[column.bs_cost_khz], scale.bs_cost_khz)
            choice.relay_cost = unsquash(features[column.relay_cost_khz], scale.relay_cost_khz)
            choice.cost = max(choice.bs_cost + choice.relay_cost, TINY)
            choice.cq = unsquash(features[column.cq], scale.cq)
            choice.bs_cq = unsquash(features[column.bs_cq], scale.bs_cq)
            choice.rate = unsquash(features[column.rate_kbps], scale.rate_kbps)
            choice.received = unsquash(features[column.received_kbps], scale.received_kbps)
            choice.bs_received = unsquash(features[column.bs_received_kbps], scale.bs_received_kbps)
            best = max(best, choice.gain / choice.cost)
            top_gain = max(top_gain, abs(choice.gain))
            top_cq = max(top_cq, max(choice.cq, choice.bs_cq))
            top_rate = max(top_rate, choice.rate)
            budget = max(budget, choice.cost)
        summary.stop, summary.total_value, summary.demand = count, total_value, demand
        summary.budget = budget
        summary.best = max(best, 1e-3 * top_gain / budget)
        summary.top_gain, summary.top_cq, summary.top_rate = top_gain, top_cq, top_rate
    return count, 0
