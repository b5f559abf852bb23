"""From observations to the shared network's input: one row of features per distinct legal SS.

SSs alike in station, CQ and rate are one choice. Choices are sorted by those three, which makes
the result independent of the SSs' order and of padding. Every feature is a ratio, so that it means
the same at any size, in any unit and under any radio.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from agents.networks.masks import full_layout
from agents.networks.multicast.competing_offers import PRICE_SHARES, find_rivals
from wimax_env.core.jit import helper, kernel, named_indices, record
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
_WORTH_A_THREAD = 100_000  # numbers in a batch of observations, which take about a millisecond

_RIVAL_FEATURES = (
    "bundle_efficiency",  # log of gain per kHz, with the relay offers that it would feed
    "bundle_gain",  # over what is within reach
    "bundle_cost",  # over the budget left
    "rival_cost",  # its own, and each other station's best offer, over the budget left
    "log_rival_cost",
)
# By the ingredient they belong to, so that a run can leave one out.
_GROUPS = {
    "basic": (
        "bs_cost",  # over the budget left
        "relay_cost",
        "log_cost",
        "efficiency",  # gain per kHz, over the best
        "log_efficiency",
        "gain_of_reach",  # over the value that the budget left could still buy
        "gain_of_top",  # over the largest gain
        "log_gain",
        "own_gain",  # the share of its gain that is at its own station
        "at_bs",
        "cq",  # over the best CQ
        "bs_cq",
        "log_rate",  # over the highest rate
        "bs_cost_share",  # of its cost
        "log_relay_efficiency",  # of its second hop alone
        "own_value",  # the share of its gain that is its own value
    ),
    "tables": (
        "received",  # the share of its rate that its own link carries already
        "bs_received",
        "log_lone_cost",  # of its own link on empty tables, over the budget left
        "log_lone_bs_cost",
    ),
    "rivals": tuple(f"{name}_{at}" for at in range(len(PRICE_SHARES)) for name in _RIVAL_FEATURES),
}
FEATURE = named_indices(name for names in _GROUPS.values() for name in names)
CONTEXT_FEATURE = named_indices(
    (
        "reach",  # the value that the budget left could still buy, over that of the whole cell
        "log_plenty",  # what it buys at the best gain per kHz, over the demand
        "log_top_cost",  # of the highest rate at the best CQ, over the budget left
        "log_top_gain",  # over the reach
    )
)
FEATURES, CONTEXT = len(FEATURE), len(CONTEXT_FEATURE)
FEATURE_GROUPS = {group: [getattr(FEATURE, n) for n in names] for group, names in _GROUPS.items()}

_RIVAL, _FIRST_RIVAL = named_indices(_RIVAL_FEATURES), FEATURE_GROUPS["rivals"][0]


class Candidates(NamedTuple):
    """C candidates of B observations, which fall into G groups: one per observation and station."""

    features: np.ndarray  # (C, FEATURES)
    slots: np.ndarray  # (C,) the action that picks each
    rows: np.ndarray  # (C,) its observation
    groups: np.ndarray  # (C,) its group
    group_rows: np.ndarray  # (G,) each group's observation
    context: np.ndarray  # (B, CONTEXT)


def find_candidates(observations: np.ndarray, worths: np.ndarray | None = None) -> Candidates:
    """Compute the network's input. `worths`, (B, slots), stands in for the observed values."""
    if len(observations) < 2 or observations.size < _WORTH_A_THREAD:
        return _find_in_one_thread(observations, worths)
    half = len(observations) // 2
    early, late = (None, None) if worths is None else (worths[:half], worths[half:])
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(_find_in_one_thread, observations[half:], late)
        first, rest = _find_in_one_thread(observations[:half], early), pending.result()
    rest.rows[:] += half
    rest.group_rows[:] += half
    rest.groups[:] += len(first.group_rows)
    return Candidates(*map(np.concatenate, zip(first, rest, strict=True)))


def _find_in_one_thread(observations: np.ndarray, worths: np.ndarray | None) -> Candidates:
    choices, summaries = find_choices(observations, worths)
    features = np.empty((len(choices), FEATURES), np.float32)
    context = np.zeros((len(summaries), CONTEXT), np.float32)
    indices = np.empty((4, len(choices)), np.int64)
    rivals = find_rivals(choices, summaries)
    groups = _write_features(choices, summaries, rivals, features, context, indices)
    return Candidates(features, indices[0], indices[1], indices[2], indices[3, :groups], context)


@helper(inline=False)
def _log_ratio(part: float, whole: float) -> float:
    return math.log(min(max(part / max(whole, TINY), 1e-3), 1e3)) / 2


@kernel
def _write_features(
    choices: np.ndarray,
    summaries: np.ndarray,
    rivals: np.ndarray,
    features: np.ndarray,
    context: np.ndarray,
    indices: np.ndarray,
) -> int:
    """Fill `features`, `context` and `indices`, and return the number of groups."""
    slots, rows, groups, group_rows = indices[0], indices[1], indices[2], indices[3]
    count = 0
    feature = FEATURE  # Numba builds a global tuple anew at each use
    for index in range(len(choices)):
        choice, row = choices[index], features[index]
        summary = summaries[choice.row]
        budget, best, top_gain = summary.budget, summary.best, summary.top_gain
        reach = min(summary.demand, best * budget)
        if index == summary.start:
            cell = context[choice.row]
            cell[CONTEXT_FEATURE.reach] = reach / max(summary.total_value, TINY)
            cell[CONTEXT_FEATURE.log_plenty] = _log_ratio(best * budget, summary.demand)
            cell[CONTEXT_FEATURE.log_top_cost] = _log_ratio(
                summary.top_rate / summary.top_cq, budget
            )
            cell[CONTEXT_FEATURE.log_top_gain] = _log_ratio(top_gain, reach)
        if index == summary.start or choice.station != choices[index - 1].station:
            group_rows[count] = choice.row
            count += 1
        slots[index], rows[index], groups[index] = choice.slot, choice.row, count - 1

        gain, cost, rate = choice.gain, choice.cost, choice.rate
        row[feature.bs_cost] = choice.bs_cost / budget
        row[feature.relay_cost] = choice.relay_cost / budget
        row[feature.log_cost] = _log_ratio(cost, budget)
        row[feature.efficiency] = max(gain / cost / best, -1.0)
        row[feature.log_efficiency] = _log_ratio(gain / cost, best)
        row[feature.gain_of_reach] = max(gain / reach, -1.0)
        row[feature.gain_of_top] = gain / top_gain
        row[feature.log_gain] = _log_ratio(gain, top_gain)
        row[feature.own_gain] = min(max(choice.own_gain / max(gain, TINY), 0.0), 2.0)
        row[feature.at_bs] = choice.station == 0
        row[feature.cq] = choice.cq / summary.top_cq
        row[feature.bs_cq] = choice.bs_cq / summary.top_cq
        row[feature.log_rate] = _log_ratio(rate, summary.top_rate)
        row[feature.bs_cost_share] = choice.bs_cost / cost
        row[feature.log_relay_efficiency] = (
            _log_ratio(choice.own_gain / choice.relay_cost, best) if choice.station else 0.0
        )
        row[feature.own_value] = min(max(choice.value / max(gain, TINY), -1.0), 1.0)
        row[feature.received] = choice.received / rate
        row[feature.bs_received] = min(choice.bs_received / rate, 1.0)
        row[feature.log_lone_cost] = _log_ratio(rate / choice.cq, budget)
        row[feature.log_lone_bs_cost] = _log_ratio(rate / choice.bs_cq, budget)
        for price in range(rivals.shape[1]):
            others = rivals[index, price]
            columns = row[_FIRST_RIVAL + len(_RIVAL) * price :]
            affordable = min((budget - cost) / max(others.fed_cost, TINY), 1.0)
            bundle_gain = gain + affordable * others.fed_gain
            bundle_efficiency = bundle_gain / (cost + affordable * others.fed_cost)
            columns[_RIVAL.bundle_efficiency] = _log_ratio(bundle_efficiency, best)
            columns[_RIVAL.bundle_gain] = max(bundle_gain / reach, -1.0)
            columns[_RIVAL.bundle_cost] = min((cost + others.fed_cost) / budget, 2.0)
            columns[_RIVAL.rival_cost] = min((cost + others.cost) / budget, 2.0)
            columns[_RIVAL.log_rival_cost] = _log_ratio(cost + others.cost, budget)
    return count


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
