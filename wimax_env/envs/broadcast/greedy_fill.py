"""Filling a frame's tables by worth per kHz. Whoever calls says what each outcome is worth.

Shapes use P for programmes, S for stations, Q for link qualities and L for layers. `levels` is
(P, S, Q): how many layers the receivers of each quality get so far.
"""

from typing import NamedTuple

import numpy as np

from wimax_env.core.jit import helper, kernel, named_indices

# The first axis of an array of offers. "best" holds one number for each programme, at [0, 0]: the
# place of its best ratio, as station * Q + quality.
OFFER = named_indices(["ratio", "layers", "cost", "best"])


class CostModel(NamedTuple):
    """What it takes to work out the cost of sending a layer in one frame."""

    rates: np.ndarray  # (P, L + 1) cumulative kbit/s
    feeds: np.ndarray  # (S,) the quality of each relay's link; -1 for one that is not there
    row_costs: np.ndarray  # (Q,) the cost of one more kbit/s for the receivers of each quality


@helper(inline=False)
def price_offers(
    cost_model: CostModel,
    group_worth: np.ndarray,
    levels: np.ndarray,
    programme: int,
    left: float,
    offers: np.ndarray,
) -> None:
    """Find the layers that pay best per cost, for each station and quality of a programme.

    `group_worth` is (P, S, Q, L + 1): what that many layers are worth to a quality's receivers.
    `offers` is (len(OFFER), P, S, Q). A ratio of 0 says that nothing which pays fits in `left`.
    """
    rates, own, sent = cost_model.rates[programme], group_worth[programme], levels[programme]
    stations, qualities, counts = own.shape
    ratios = offers[OFFER.ratio, programme]
    for station in range(stations):
        for quality in range(qualities):
            ratios[station, quality] = 0.0
    for layers in range(1, counts):
        if rates[layers] == rates[layers - 1]:  # a shorter ladder is padded with its last rate
            break
        for station in range(stations):
            gain = cost = 0.0
            feed = cost_model.feeds[station]
            if station > 0:  # a relay
                if feed < 0:
                    continue
                for quality in range(feed, qualities):  # those at the BS overhear the feed
                    if sent[0, quality] >= layers:
                        break
                    gain += own[0, quality, layers] - own[0, quality, sent[0, quality]]
                    added_kbps = rates[layers] - rates[sent[0, quality]]
                    cost += added_kbps * cost_model.row_costs[quality]
            for quality in range(qualities - 1, -1, -1):
                held = sent[station, quality]
                if rates[held] >= rates[layers]:
                    continue
                gain += own[station, quality, layers] - own[station, quality, held]
                cost += (rates[layers] - rates[held]) * cost_model.row_costs[quality]
                if cost > left:
                    break
                if gain > 1e-12 and gain > ratios[station, quality] * cost:
                    ratios[station, quality] = gain / cost
                    offers[OFFER.layers, programme, station, quality] = layers
                    offers[OFFER.cost, programme, station, quality] = cost


@helper
def raise_levels(levels: np.ndarray, station: int, quality: int, layers: int) -> None:
    """Give at least `layers` to a station's receivers of one quality, and to all better ones."""
    for better in range(quality, levels.shape[1]):
        levels[station, better] = max(levels[station, better], layers)


@helper
def _best_offer(ratios: np.ndarray) -> int:
    """Return `ratios.argmax()`, written out to spare Numba its checks for NaN."""
    flat = ratios.reshape(ratios.size)
    best = 0
    for index in range(len(flat)):
        if flat[index] > flat[best]:
            best = index
    return best


@kernel
def fill_greedily(
    cost_model: CostModel,
    group_worth: np.ndarray,
    budget: float,
    levels: np.ndarray,
    offers: np.ndarray,
) -> float:
    """Raise `levels` by the best offer, of one or more layers, while any fits. Returns the cost."""
    programmes, _, qualities = levels.shape
    used = 0.0
    for programme in range(programmes):
        price_offers(cost_model, group_worth, levels, programme, budget, offers)
        offers[OFFER.best, programme, 0, 0] = _best_offer(offers[OFFER.ratio, programme])
    while True:
        best = 0.0
        chosen, station, quality = -1, 0, 0
        for programme in range(programmes):
            at_station, at_quality = divmod(int(offers[OFFER.best, programme, 0, 0]), qualities)
            if offers[OFFER.ratio, programme, at_station, at_quality] > best:
                best = offers[OFFER.ratio, programme, at_station, at_quality]
                chosen, station, quality = programme, at_station, at_quality
        if chosen < 0:
            return used
        cost = offers[OFFER.cost, chosen, station, quality]
        if cost <= budget - used:  # it may have fitted only before other programmes spent
            used += cost
            layers = int(offers[OFFER.layers, chosen, station, quality])
            raise_levels(levels[chosen], station, quality, layers)
            if station > 0:
                raise_levels(levels[chosen], 0, cost_model.feeds[station], layers)
        price_offers(cost_model, group_worth, levels, chosen, budget - used, offers)
        offers[OFFER.best, chosen, 0, 0] = _best_offer(offers[OFFER.ratio, chosen])
