"""From observations to the network's input: one row of features per distinct legal SS.

SSs alike in station, CQ and rate are one choice, so only one of them is scored. Candidates are
sorted by those three, which makes the result independent of the SSs' order and of padding. Every
feature is a ratio, so that it means the same at any size, in any unit and under any radio.
"""

import math
from typing import NamedTuple

import numpy as np

from wimax_env.core.jit import compiled, kernel
from wimax_env.core.state import record
from wimax_env.core.tables import accumulate_demand, satisfied_by
from wimax_env.envs.layout import MULTICAST, layout_of

# Columns by the ingredient they belong to, so that a run can leave one out.
FEATURE_GROUPS = {"basic": range(0, 16), "tables": range(16, 20), "rivals": range(20, 30)}
FEATURES = 30
CONTEXT = 4

_COLUMN = {name: index for index, name in enumerate(MULTICAST.features)}
_LEGAL, _STATION, _CQ, _BS_CQ, _RATE, _VALUE = (
    _COLUMN[name] for name in ("legal", "station", "cq", "bs_cq", "rate_kbps", "value")
)
_BS_COST, _RELAY_COST, _RECEIVED, _BS_RECEIVED = (
    _COLUMN[name] for name in ("bs_cost_khz", "relay_cost_khz", "received_kbps", "bs_received_kbps")
)
_REMAINING = list(MULTICAST.header).index("remaining_khz")
_COLUMNS = len(_COLUMN)
_TINY = 1e-12
_CHOICE = record(
    gain="f8",
    own_gain="f8",  # without those who overhear the BS feed the relay
    bs_cost="f8",
    relay_cost="f8",
    cost="f8",
    slot="i8",
    station="i8",  # ranks among the legal SSs, with the BS always at 0
    quality="i8",
    feed_quality="i8",
    layer="i8",
)


class Candidates(NamedTuple):
    """C candidates of B observations, which fall into G groups: one per observation and station."""

    features: np.ndarray  # (C, FEATURES)
    slots: np.ndarray  # (C,) the action that picks each
    rows: np.ndarray  # (C,) its observation
    groups: np.ndarray  # (C,) its group
    group_rows: np.ndarray  # (G,) each group's observation
    context: np.ndarray  # (B, CONTEXT)


def find_candidates(observations: np.ndarray, worths: np.ndarray | None = None) -> Candidates:
    """`observations` is (B, length). `worths`, (B, slots), stands in for the observed values."""
    observations = np.ascontiguousarray(observations, dtype=np.float32)
    layout = layout_of(observations.shape[1])
    slots = layout.slots(observations.shape[1])
    worths = np.empty((0, 0)) if worths is None else np.ascontiguousarray(worths, np.float64)
    header, stride = len(layout.header), len(layout.features)
    return Candidates(*_find(observations, worths, layout.scales(1), header, stride, slots))


@kernel
def _plain(stored: float, scale: float) -> float:
    return float(stored) * scale / max(1.0 - abs(float(stored)), 2.0**-25)


@kernel
def _log_ratio(part: float, whole: float) -> float:
    return math.log(min(max(part / max(whole, _TINY), 1e-3), 1e3)) / 2


@compiled
def _find(
    observations: np.ndarray,
    worths: np.ndarray,
    scales: np.ndarray,
    header: int,
    stride: int,
    slots: int,
) -> tuple[np.ndarray, ...]:
    most = np.count_nonzero(observations[:, header + _LEGAL :: stride])
    features = np.zeros((most, FEATURES), np.float32)
    picks, rows = np.empty(most, np.int64), np.empty(most, np.int64)
    groups, group_rows = np.empty(most, np.int64), np.empty(most, np.int64)
    context = np.zeros((len(observations), CONTEXT), np.float32)
    count = group_count = 0
    for row in range(len(observations)):
        observation = observations[row]
        stored = observation[header:].reshape(slots, stride)
        legal = np.flatnonzero(stored[:, _LEGAL])
        if not len(legal):
            continue
        plain = np.empty((slots, _COLUMNS))
        total = 0.0
        for value in stored[:, _VALUE]:
            total += abs(_plain(value, scales[header + _VALUE]))
        for slot in legal:
            for column in range(plain.shape[1]):
                plain[slot, column] = _plain(stored[slot, column], scales[header + column])
            if len(worths):
                plain[slot, _VALUE] = worths[row, slot]
        choices = _distinct_choices(plain, legal)
        budget = _plain(observation[_REMAINING], scales[_REMAINING])
        out = features[count : count + len(choices)]
        _describe(choices, plain, legal, budget, total, out, context[row])
        for index, choice in enumerate(choices):
            if index == 0 or choice.station != choices[index - 1].station:
                group_rows[group_count] = row
                group_count += 1
            picks[count], rows[count], groups[count] = choice.slot, row, group_count - 1
            count += 1
    return (
        features[:count],
        picks[:count],
        rows[:count],
        groups[:count],
        group_rows[:group_count],
        context,
    )


@kernel
def _insert(known: np.ndarray, count: int, value: float) -> int:
    """Add a value to the sorted distinct ones in `known[:count]`. Returns their new number."""
    at = _rank(known, count, value)
    if at < count and known[at] == value:
        return count
    for index in range(count, at, -1):
        known[index] = known[index - 1]
    known[at] = value
    return count + 1


@kernel
def _rank(known: np.ndarray, count: int, value: float) -> int:
    rank = 0
    for index in range(count):
        rank += known[index] < value
    return rank


@compiled
def _distinct_choices(plain: np.ndarray, legal: np.ndarray) -> np.ndarray:
    stations, cqs, rates = np.zeros(len(legal) + 1), np.empty(2 * len(legal)), np.empty(len(legal))
    station_count, qualities, layers = 1, 0, 0
    for slot in legal:
        station_count = _insert(stations, station_count, plain[slot, _STATION])
        qualities = _insert(cqs, _insert(cqs, qualities, plain[slot, _CQ]), plain[slot, _BS_CQ])
        layers = _insert(rates, layers, plain[slot, _RATE])
    demand = np.zeros((station_count, qualities, layers))
    first_slots = np.full(demand.shape, -1)
    for slot in legal[::-1]:
        kind = (
            _rank(stations, station_count, plain[slot, _STATION]),
            _rank(cqs, qualities, plain[slot, _CQ]),
            _rank(rates, layers, plain[slot, _RATE]),
        )
        demand[kind] += plain[slot, _VALUE]
        first_slots[kind] = slot
    accumulate_demand(demand, station_count, layers)

    choices, count = np.empty(len(legal), _CHOICE), 0
    for (station, quality, layer), slot in np.ndenumerate(first_slots):
        if slot >= 0:
            choice = choices[count]
            count += 1
            choice.slot, choice.station, choice.quality, choice.layer = (
                slot,
                station,
                quality,
                layer,
            )
            choice.feed_quality = _rank(cqs, qualities, plain[slot, _BS_CQ])
            choice.gain = satisfied_by(demand, choice)
            choice.own_gain = demand[station, quality, layer]
            choice.bs_cost, choice.relay_cost = plain[slot, _BS_COST], plain[slot, _RELAY_COST]
            choice.cost = max(choice.bs_cost + choice.relay_cost, _TINY)
    return choices[:count]


@kernel
def _rivals(choices: np.ndarray, index: int, price: float, fed_only: bool) -> tuple[float, float]:
    """Total gain and cost of each other station's best offer that beats a price per kHz.

    With `fed_only`, just the relay offers whose first hop this choice would have paid for.
    """
    own = choices[index]
    total_gain = total_cost = gain = cost = surplus = 0.0
    station = -1
    for other in choices:
        if other.station != station:
            total_gain, total_cost = total_gain + gain, total_cost + cost
            station, gain, cost, surplus = other.station, 0.0, 0.0, 0.0
        fed = other.feed_quality >= own.feed_quality and other.layer <= own.layer
        if station == own.station or (fed_only and (station == 0 or not fed)):
            continue
        offer_gain, offer_cost = (
            (other.own_gain, other.relay_cost) if fed else (other.gain, other.cost)
        )
        if offer_cost > 0 and offer_gain - price * offer_cost > surplus:
            gain, cost, surplus = offer_gain, offer_cost, offer_gain - price * offer_cost
    return total_gain + gain, total_cost + cost


@kernel
def _describe(
    choices: np.ndarray,
    plain: np.ndarray,
    legal: np.ndarray,
    budget: float,
    total_value: float,
    out: np.ndarray,
    context: np.ndarray,
) -> None:
    best = top_gain = top_cq = top_rate = demand = _TINY
    for slot in legal:
        demand += abs(plain[slot, _VALUE])
    for choice in choices:
        best, top_gain = max(best, choice.gain / choice.cost), max(top_gain, abs(choice.gain))
        top_cq = max(top_cq, plain[choice.slot, _CQ], plain[choice.slot, _BS_CQ])
        top_rate = max(top_rate, plain[choice.slot, _RATE])
        budget = max(budget, choice.cost)
    best = max(best, 1e-3 * top_gain / budget)
    reach = min(demand, best * budget)
    context[0] = reach / max(total_value, _TINY)
    context[1] = _log_ratio(best * budget, demand)
    context[2] = _log_ratio(top_rate / top_cq, budget)
    context[3] = _log_ratio(top_gain, reach)

    for index, choice in enumerate(choices):
        ss, row = plain[choice.slot], out[index]
        gain, cost = choice.gain, choice.cost
        efficiency = gain / cost
        row[0], row[1] = choice.bs_cost / budget, choice.relay_cost / budget
        row[2] = _log_ratio(cost, budget)
        row[3], row[4] = max(efficiency / best, -1.0), _log_ratio(efficiency, best)
        row[5], row[6] = max(gain / reach, -1.0), gain / top_gain
        row[7] = _log_ratio(gain, top_gain)
        row[8] = min(max(choice.own_gain / max(gain, _TINY), 0.0), 2.0)
        row[9] = choice.station == 0
        row[10], row[11] = ss[_CQ] / top_cq, ss[_BS_CQ] / top_cq
        row[12] = _log_ratio(ss[_RATE], top_rate)
        row[13] = choice.bs_cost / cost
        row[14] = _log_ratio(choice.own_gain / choice.relay_cost, best) if choice.station else 0.0
        row[15] = min(max(ss[_VALUE] / max(gain, _TINY), -1.0), 1.0)
        row[16], row[17] = ss[_RECEIVED] / ss[_RATE], min(ss[_BS_RECEIVED] / ss[_RATE], 1.0)
        row[18] = _log_ratio(ss[_RATE] / ss[_CQ], budget)
        row[19] = _log_ratio(ss[_RATE] / ss[_BS_CQ], budget)
        price, left = max(efficiency, 1e-3 * best), budget - cost
        for step, share in enumerate((1.0, 0.5)):
            fed_gain, fed_cost = _rivals(choices, index, share * price, True)
            affordable = min(left / max(fed_cost, _TINY), 1.0)
            bundle_gain, bundle_cost = gain + affordable * fed_gain, cost + affordable * fed_cost
            _, rival_cost = _rivals(choices, index, share * price, False)
            columns = row[20 + 5 * step :]
            columns[0] = _log_ratio(bundle_gain / bundle_cost, best)
            columns[1] = max(bundle_gain / reach, -1.0)
            columns[2] = min((cost + fed_cost) / budget, 2.0)
            columns[3] = min((cost + rival_cost) / budget, 2.0)
            columns[4] = _log_ratio(cost + rival_cost, budget)
