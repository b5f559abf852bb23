"""From observations to the shared network's input: one row of features per distinct legal SS.

Every feature is a ratio, so that it means the same at any size, in any unit and under any radio.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.networks.multicast.choices import TINY, find_choices
from agents.networks.multicast.competing_offers import PRICE_SHARES, find_rivals
from wimax_env.core.jit import helper, kernel, named_indices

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
