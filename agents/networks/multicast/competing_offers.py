"""What the choices at other stations offer, at the price per kHz of each choice.

An offer's surplus is its gain less its cost at that price, and each station enters with its best
positive one. A relay's offer is "fed" if the choice would have paid for its first hop; it then
counts its own gain and its second hop alone. So choices with the same `feed` meet the same offers.
They are handled together, each price in a vector lane, and dominated offers are left out.
"""

import numpy as np

from wimax_env.core.jit import helper, kernel, named_indices, record

PRICE_SHARES = (1.0, 0.5)  # of a choice's own gain per kHz
RIVALS = record(
    cost="f8",  # of the other stations' best offers
    fed_gain="f8",  # of their best fed offers
    fed_cost="f8",
)

# Under a feed up to layer l (-1 for none), the offers that may be a station's best. `listed` is
# room for the indices of those.
_SPAN = record(fed_until="i8", whole_from="i8", whole_until="i8", listed="i8")
_ANY_LAYER = 2**62
_MARGIN = 1 + 1e-9  # far wider than rounding, so leaving an offer out changes no result

_PRICES, _LANES = len(PRICE_SHARES), 256
_PARTS = named_indices(
    [
        *("price", "station"),
        *("surplus", "cost", "fed_surplus", "fed_gain", "fed_cost"),  # best at the station in hand
        *("total_cost", "total_fed_gain", "total_fed_cost"),
    ]
)
# At fixed distances in one array, the compiler sees that parts do not overlap, and vectorises.
_AT = _PARTS._make(_LANES * part for part in _PARTS)


def find_rivals(choices: np.ndarray, summaries: np.ndarray) -> np.ndarray:
    """Total the other stations' best offers: a RIVALS record for each choice and price."""
    rivals = np.empty((len(choices), _PRICES), RIVALS)
    spans = np.empty(len(choices), _SPAN)
    block = np.zeros(len(_AT) * _LANES)
    _write_rivals(choices, summaries, choices["feed"].argsort(), spans, block, rivals)
    return rivals


@helper
def _dominates(gain: float, cost: float, other_gain: float, other_cost: float) -> bool:
    """Whether an offer has more gain than another, and more per kHz, and so more surplus."""
    more = _MARGIN * other_gain
    return (cost > 0) & (gain > more) & (gain * other_cost > more * cost)


@kernel
def _write_rivals(
    choices: np.ndarray,
    summaries: np.ndarray,
    order: np.ndarray,
    spans: np.ndarray,
    block: np.ndarray,
    rivals: np.ndarray,
) -> None:
    """Fill `rivals`, taking the choices in `order`, which sorts them by feed.

    It is one long function, since Numba optimises a helper anew at each level that calls it.
    Conditions use `&`, `|` and sums, so that the loops have no branches.
    """
    part = _AT  # Numba builds a global tuple anew at each use
    first = 0
    for index in range(len(choices)):  # each offer's span, from the others at its station
        offer, span = choices[index], spans[index]
        if offer.row != choices[first].row or offer.station != choices[first].station:
            first = index
        fed_until = _ANY_LAYER if offer.relay_cost > 0 else -1
        whole_from, whole_until = -1, offer.layer
        at = first
        while at < summaries[offer.row].stop and choices[at].station == offer.station:
            other = choices[at]
            at += 1
            if other.feed_quality == offer.feed_quality:
                beats = _dominates(
                    other.own_gain, other.relay_cost, offer.own_gain, offer.relay_cost
                )
                fed_until = min(fed_until, other.layer if beats else _ANY_LAYER)
                beats = _dominates(other.own_gain, other.relay_cost, offer.gain, offer.cost)
                whole_until = min(whole_until, other.layer if beats else _ANY_LAYER)
                beats = _dominates(other.gain, other.cost, offer.gain, offer.cost)
                whole_from = max(whole_from, other.layer if beats else -1)
        span.fed_until, span.whole_from, span.whole_until = fed_until, whole_from, whole_until

    start = 0
    while start < len(order):  # a block of choices with one feed
        leader = choices[order[start]]
        size = 0
        summary = summaries[leader.row]
        while size < _LANES and start + size // _PRICES < len(order):
            choice = choices[order[start + size // _PRICES]]
            if choice.feed != leader.feed:
                break
            efficiency = max(choice.gain / choice.cost, 1e-3 * summary.best)
            for share in PRICE_SHARES:
                block[part.price + size] = share * efficiency
                block[part.station + size] = choice.station
                block[part.total_cost + size] = 0.0
                block[part.total_fed_gain + size] = block[part.total_fed_cost + size] = 0.0
                size += 1

        quality, layer = leader.feed_quality, leader.layer
        count = 0
        for index in range(summary.start, summary.stop):
            offer, span = choices[index], spans[index]
            spans[count].listed = index  # kept only if `count` moves on
            fed_to = layer if offer.feed_quality >= quality else -1
            as_fed = (offer.layer <= fed_to) & (fed_to < span.fed_until)
            count += as_fed | ((span.whole_from <= fed_to) & (fed_to < span.whole_until))

        lanes = min((size + 7) & ~7, _LANES)  # whole vectors; the spare lanes are never read
        for at in range(count):
            offer = choices[spans[at].listed]
            gain, cost, station = offer.gain, offer.cost, offer.station
            if offer.feed_quality >= quality and offer.layer <= layer:
                gain, cost = offer.own_gain, offer.relay_cost
                for lane in range(lanes):
                    surplus = gain - block[part.price + lane] * cost
                    best = block[part.fed_surplus + lane]
                    best_gain, best_cost = block[part.fed_gain + lane], block[part.fed_cost + lane]
                    block[part.fed_surplus + lane] = surplus if surplus > best else best
                    block[part.fed_gain + lane] = gain if surplus > best else best_gain
                    block[part.fed_cost + lane] = cost if surplus > best else best_cost
            for lane in range(lanes):
                surplus = gain - block[part.price + lane] * cost
                best = block[part.surplus + lane]
                best_cost = block[part.cost + lane]
                block[part.surplus + lane] = surplus if surplus > best else best
                block[part.cost + lane] = cost if surplus > best else best_cost
            if at + 1 == count or choices[spans[at + 1].listed].station != station:
                for lane in range(lanes):
                    is_other = 1.0 if block[part.station + lane] != station else 0.0
                    block[part.total_cost + lane] += is_other * block[part.cost + lane]
                    block[part.total_fed_gain + lane] += is_other * block[part.fed_gain + lane]
                    block[part.total_fed_cost + lane] += is_other * block[part.fed_cost + lane]
                    block[part.surplus + lane] = block[part.cost + lane] = 0.0
                    block[part.fed_surplus + lane] = block[part.fed_gain + lane] = 0.0
                    block[part.fed_cost + lane] = 0.0

        for lane in range(size):
            found = rivals[order[start + lane // _PRICES], lane % _PRICES]
            found.cost = block[part.total_cost + lane]
            found.fed_gain = block[part.total_fed_gain + lane]
            found.fed_cost = block[part.total_fed_cost + lane]
        start += size // _PRICES
