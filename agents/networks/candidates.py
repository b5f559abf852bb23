"""From observations to the shared network's input: one row of features per distinct legal SS.

Every feature is a ratio, so that it means the same at any size, in any unit and under any radio.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.networks.choices import (
    BLOCK,
    CHOICE,
    LANE,
    TINY,
    distinct_choices,
    rank_subscribers,
    weigh_rivals,
)
from agents.networks.legality import full_layout, legal_flags
from wimax_env.core.jit import compiled, helper, positions
from wimax_env.envs.layout import unsquashed
from wimax_env.envs.multicast.observation import MULTICAST

_PRICE_SHARES = (1.0, 0.5)  # of a candidate's own gain per kHz; each gets the rival features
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
    "rivals": tuple(f"{name}_{at}" for at in range(len(_PRICE_SHARES)) for name in _RIVAL_FEATURES),
}
FEATURE = positions(name for names in _GROUPS.values() for name in names)
CONTEXT_FEATURE = positions(
    (
        "reach",  # the value that the budget left could still buy, over that of the whole cell
        "log_plenty",  # what it buys at the best gain per kHz, over the demand
        "log_top_cost",  # of the highest rate at the best CQ, over the budget left
        "log_top_gain",  # over the reach
    )
)
FEATURES, CONTEXT = len(FEATURE), len(CONTEXT_FEATURE)
FEATURE_GROUPS = {group: [getattr(FEATURE, n) for n in names] for group, names in _GROUPS.items()}

_RIVAL, _FIRST_RIVAL = positions(_RIVAL_FEATURES), FEATURE_GROUPS["rivals"][0]
_SS, _COLUMNS = MULTICAST.column, len(MULTICAST.column)
_SCALES = tuple(float(np.float32(scale)) for scale in MULTICAST.features.values())
_REMAINING, _REMAINING_SCALE = MULTICAST.entry.remaining_khz, MULTICAST.header["remaining_khz"]


class Candidates(NamedTuple):
    """C candidates of B observations, which fall into G groups: one per observation and station."""

    features: np.ndarray  # (C, FEATURES)
    slots: np.ndarray  # (C,) the action that picks each
    rows: np.ndarray  # (C,) its observation
    groups: np.ndarray  # (C,) its group
    group_rows: np.ndarray  # (G,) each group's observation
    context: np.ndarray  # (B, CONTEXT)


class _Scratch(NamedTuple):
    legal: np.ndarray  # (N, features) the legal SSs, in their own units
    slots: np.ndarray  # (N,) of each of those
    known: np.ndarray  # (3, 2 N + 1)
    choices: np.ndarray  # (2, N) CHOICE: every legal SS, then the distinct ones
    lanes: np.ndarray  # (len(LANE), prices N)
    block: np.ndarray  # (len(LANE) BLOCK,)


def find_candidates(observations: np.ndarray, worths: np.ndarray | None = None) -> Candidates:
    """`observations` is (B, length). `worths`, (B, slots), stands in for the observed values."""
    observations = np.ascontiguousarray(observations, dtype=np.float32)
    layout, flags = full_layout(observations.shape[1]), legal_flags(observations)
    most, slots = np.count_nonzero(flags), flags.shape[1]
    worths = np.empty((0, 0)) if worths is None else np.ascontiguousarray(worths, np.float64)
    indices: Any = np.empty((4, most), np.int64)
    found = Candidates(  # type: ignore[call-arg]
        np.empty((most, FEATURES), np.float32),
        *indices,
        np.zeros((len(observations), CONTEXT), np.float32),
    )
    scratch = _Scratch(
        np.empty((slots, _COLUMNS)),
        np.empty(slots, np.int64),
        np.empty((3, 2 * slots + 1)),
        np.empty((2, slots), CHOICE),
        np.empty((len(LANE), len(_PRICE_SHARES) * slots)),
        np.empty(len(LANE) * BLOCK),
    )
    count, groups = _find(
        observations, worths, len(layout.header), len(layout.features), scratch, found
    )
    by_candidate = (array[:count] for array in found[:4])
    return Candidates(*by_candidate, found.group_rows[:groups], found.context)  # type: ignore[call-arg]


@helper(inline=False)
def _log_ratio(part: float, whole: float) -> float:
    return math.log(min(max(part / max(whole, TINY), 1e-3), 1e3)) / 2


@compiled
def _find(
    observations: np.ndarray,
    worths: np.ndarray,
    header: int,
    stride: int,
    scratch: _Scratch,
    found: Candidates,
) -> tuple[int, int]:
    count = group_count = 0
    for row in range(len(observations)):
        observation, total, size = observations[row], 0.0, 0
        for slot in range(len(scratch.slots)):
            start = header + slot * stride
            total += abs(unsquashed(observation[start + _SS.value], _SCALES[_SS.value]))
            if observation[start + _SS.legal]:
                for column in range(_COLUMNS):
                    scratch.legal[size, column] = unsquashed(
                        observation[start + column], _SCALES[column]
                    )
                if len(worths):
                    scratch.legal[size, _SS.value] = worths[row, slot]
                scratch.slots[size] = slot
                size += 1
        if not size:
            continue
        legal, ranked = scratch.legal[:size], scratch.choices[0]
        stations, qualities, layers = rank_subscribers(legal, scratch.known, ranked)
        grids = np.empty(2 * stations * qualities * layers)
        for index in range(len(grids)):
            grids[index] = 0.0
        size = distinct_choices(
            legal, ranked, grids.reshape(2, stations, qualities, layers), scratch.choices[1]
        )
        choices = scratch.choices[1, :size]
        budget = unsquashed(observation[_REMAINING], _REMAINING_SCALE)
        _describe(
            choices, legal, scratch, budget, total, found.features[count:], found.context[row]
        )
        for index in range(size):
            if index == 0 or choices[index].station != choices[index - 1].station:
                found.group_rows[group_count] = row
                group_count += 1
            found.slots[count] = scratch.slots[choices[index].at]
            found.rows[count], found.groups[count] = row, group_count - 1
            count += 1
    return count, group_count


@helper
def _describe(
    choices: np.ndarray,
    legal: np.ndarray,
    scratch: _Scratch,
    budget: float,
    total_value: float,
    out: np.ndarray,
    context: np.ndarray,
) -> None:
    best = top_gain = top_cq = top_rate = demand = TINY
    for at in range(len(legal)):
        demand += abs(legal[at, _SS.value])
    for choice in choices:
        best, top_gain = max(best, choice.gain / choice.cost), max(top_gain, abs(choice.gain))
        top_cq = max(top_cq, max(legal[choice.at, _SS.cq], legal[choice.at, _SS.bs_cq]))
        top_rate = max(top_rate, legal[choice.at, _SS.rate_kbps])
        budget = max(budget, choice.cost)
    best = max(best, 1e-3 * top_gain / budget)
    reach = min(demand, best * budget)
    context[CONTEXT_FEATURE.reach] = reach / max(total_value, TINY)
    context[CONTEXT_FEATURE.log_plenty] = _log_ratio(best * budget, demand)
    context[CONTEXT_FEATURE.log_top_cost] = _log_ratio(top_rate / top_cq, budget)
    context[CONTEXT_FEATURE.log_top_gain] = _log_ratio(top_gain, reach)

    prices, lanes = len(_PRICE_SHARES), scratch.lanes
    for lane in range(prices * len(choices)):
        choice = choices[lane // prices]
        for part in range(len(lanes)):
            lanes[part, lane] = 0.0
        price = max(choice.gain / choice.cost, 1e-3 * best)
        lanes[LANE.price, lane] = _PRICE_SHARES[lane % prices] * price
        lanes[LANE.station, lane], lanes[LANE.layer, lane] = choice.station, choice.layer
        lanes[LANE.feed_quality, lane] = choice.feed_quality
    weigh_rivals(choices, lanes, prices * len(choices), scratch.block)

    for index in range(len(choices)):
        choice = choices[index]
        ss, row, gain, cost = legal[choice.at], out[index], choice.gain, choice.cost
        efficiency, rate = gain / cost, ss[_SS.rate_kbps]
        row[FEATURE.bs_cost] = choice.bs_cost / budget
        row[FEATURE.relay_cost] = choice.relay_cost / budget
        row[FEATURE.log_cost] = _log_ratio(cost, budget)
        row[FEATURE.efficiency] = max(efficiency / best, -1.0)
        row[FEATURE.log_efficiency] = _log_ratio(efficiency, best)
        row[FEATURE.gain_of_reach] = max(gain / reach, -1.0)
        row[FEATURE.gain_of_top] = gain / top_gain
        row[FEATURE.log_gain] = _log_ratio(gain, top_gain)
        row[FEATURE.own_gain] = min(max(choice.own_gain / max(gain, TINY), 0.0), 2.0)
        row[FEATURE.at_bs] = choice.station == 0
        row[FEATURE.cq] = ss[_SS.cq] / top_cq
        row[FEATURE.bs_cq] = ss[_SS.bs_cq] / top_cq
        row[FEATURE.log_rate] = _log_ratio(rate, top_rate)
        row[FEATURE.bs_cost_share] = choice.bs_cost / cost
        row[FEATURE.log_relay_efficiency] = (
            _log_ratio(choice.own_gain / choice.relay_cost, best) if choice.station else 0.0
        )
        row[FEATURE.own_value] = min(max(ss[_SS.value] / max(gain, TINY), -1.0), 1.0)
        row[FEATURE.received] = ss[_SS.received_kbps] / rate
        row[FEATURE.bs_received] = min(ss[_SS.bs_received_kbps] / rate, 1.0)
        row[FEATURE.log_lone_cost] = _log_ratio(rate / ss[_SS.cq], budget)
        row[FEATURE.log_lone_bs_cost] = _log_ratio(rate / ss[_SS.bs_cq], budget)
        for step in range(prices):
            columns = row[_FIRST_RIVAL + len(_RIVAL) * step :]
            _describe_rivals(choice, lanes, prices * index + step, budget, best, reach, columns)


@helper
def _describe_rivals(
    choice: Any,
    lanes: np.ndarray,
    lane: int,
    budget: float,
    best: float,
    reach: float,
    row: np.ndarray,
) -> None:
    fed_gain, fed_cost = lanes[LANE.total_fed_gain, lane], lanes[LANE.total_fed_cost, lane]
    with_rivals = choice.cost + lanes[LANE.total_cost, lane]
    affordable = min((budget - choice.cost) / max(fed_cost, TINY), 1.0)
    bundle_gain = choice.gain + affordable * fed_gain
    row[_RIVAL.bundle_efficiency] = _log_ratio(
        bundle_gain / (choice.cost + affordable * fed_cost), best
    )
    row[_RIVAL.bundle_gain] = max(bundle_gain / reach, -1.0)
    row[_RIVAL.bundle_cost] = min((choice.cost + fed_cost) / budget, 2.0)
    row[_RIVAL.rival_cost] = min(with_rivals / budget, 2.0)
    row[_RIVAL.log_rival_cost] = _log_ratio(with_rivals, budget)
