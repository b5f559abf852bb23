"""The shortlist: a form in which each step offers a few legal SSs, so that no mask is needed.

On offer are the distinct legal SSs with the best gain per kHz. With fewer than there are actions,
the spare actions repeat the first ones. The list depends on nothing that the full observation
lacks, so an agent trained on it can also play the full form.
"""

from typing import Any, NamedTuple

import numpy as np

from wimax_env.core.instructions import prefetch
from wimax_env.core.jit import helper, named_indices, record
from wimax_env.envs.layout import CQ, FLAG, KBPS, KHZ, SHARE, TAG_SCALE, Layout, squash

ORDERS = ("station", "best_first")
DEFAULT_LENGTH, MAX_LENGTH = 12, 1000
# Wider than float32's error, so that a list made from an observation is the environment's.
_TIE = 1 + 1e-5
_TINY = 1e-12
_SHARPNESS = 6  # offers lie close together; spread out, stock networks learn twice as fast

OFFER = record(slot="i8", efficiency="f8", key="i8")
_BUDGET_SCALE = 4 * KHZ
_HEADER = {
    "remaining_khz": _BUDGET_SCALE,  # of the budget
    "remaining_share": SHARE,  # the same, over the whole budget
    "reach_share": SHARE,  # the value of the legal SSs, over that of all
    "plenty": SHARE,  # what the budget left buys at the best gain per kHz, over that plus the reach
}
_FEATURES = {
    "present": FLAG,  # 0 where a spare action repeats an entry
    "efficiency": SHARE,  # 2 s^6 - 1, where s is its gain per kHz over the best on offer
    "bs_cost_share": SHARE,  # the first hop's cost, over the budget left
    "relay_cost_share": SHARE,  # the second's
    "gain_share": SHARE,  # its gain, over the value of the legal SSs
    "rate_kbps": KBPS,  # what it asks for
    "cq": CQ,  # of its own link
    "bs_cq": CQ,  # of the link from the BS
    "at_bs": FLAG,  # it listens to the BS itself
}
_ENTRY, _COLUMN = named_indices(["tag", *_HEADER]), named_indices(_FEATURES)


def shortlist_layouts(
    kind: str,
    tags: tuple[int, int],
    header: dict[str, float] | None = None,
    features: dict[str, float] | None = None,
) -> dict[str, Layout]:
    """A layout for each order, since a model trained on one cannot play the other."""
    all_header, all_features = _HEADER | (header or {}), _FEATURES | (features or {})
    return {
        order: Layout(f"{kind} shortlist, {order}", all_header, all_features, tag=tag)
        for order, tag in zip(ORDERS, tags, strict=True)
    }


class Shortlist(NamedTuple):
    offers: np.ndarray  # (B, K) OFFER; with nothing on offer, each holds the stop action
    best_first: bool
    tag: int


def empty_shortlist(copies: int, length: int, order: str, layout: Layout) -> Shortlist:
    return Shortlist(np.zeros((copies, length), OFFER), order == "best_first", layout.tag or 0)


@helper
def _key(ss: Any) -> int:
    """The same for SSs that are alike; it rises with the station, then the CQ, then the rate."""
    return int(np.int64(ss.station) << 48 | np.int64(ss.quality) << 32 | np.int64(ss.layer))


@helper
def _put(offer: Any, slot: int, efficiency: float, key: int) -> None:
    offer.slot, offer.efficiency, offer.key = slot, efficiency, key


@helper
def _keep_best(subscribers: np.ndarray, offers: np.ndarray) -> int:
    """Fill `offers` by falling gain per kHz, earlier slots winning ties. Returns how many."""
    count, to_beat = 0, 0.0
    for slot in range(len(subscribers)):
        ss = subscribers[slot]
        efficiency = ss.gain / (ss.bs_cost + ss.relay_cost)
        if not (ss.legal & (efficiency > to_beat)):
            continue
        key, listed = _key(ss), False
        for index in range(count):
            listed |= offers[index].key == key
        if listed:
            continue
        count = min(count + 1, len(offers))
        place = count - 1
        while place > 0 and efficiency > offers[place - 1].efficiency * _TIE:
            above = offers[place - 1]
            _put(offers[place], above.slot, above.efficiency, above.key)
            place -= 1
        _put(offers[place], slot, efficiency, key)
        to_beat = offers[count - 1].efficiency * _TIE if count == len(offers) else 0.0
    return count


@helper
def _sort_by_station(offers: np.ndarray, count: int) -> None:
    for end in range(1, count):
        slot, efficiency, key = offers[end].slot, offers[end].efficiency, offers[end].key
        place = end
        while place > 0 and key < offers[place - 1].key:
            above = offers[place - 1]
            _put(offers[place], above.slot, above.efficiency, above.key)
            place -= 1
        _put(offers[place], slot, efficiency, key)


@helper
def write_shortlist(
    cell: Any,
    subscribers: np.ndarray,
    efficiencies: np.ndarray,
    shortlist: Shortlist,
    row: int,
    header: int,
    observation: np.ndarray,
) -> int:
    """Choose a row's offers and write the parts that all shortlists share. Returns how many."""
    offers, held = shortlist.offers[row], subscribers[: cell.slots]
    count = _keep_best(held, offers)
    best = offers[0].efficiency if count else 0.0
    if not shortlist.best_first:
        _sort_by_station(offers, count)
    reach = total = _TINY
    for slot, ss in enumerate(held):
        prefetch(subscribers, subscribers.nbytes + slot * subscribers.itemsize)  # the next row's
        prefetch(subscribers, subscribers.nbytes + slot * subscribers.itemsize + 40)
        worth = abs(ss.value + ss.stake) if ss.present else 0.0
        total += worth
        reach += worth if ss.legal else 0.0
    left = max(cell.budget - cell.used, _TINY)
    for index in range(len(observation)):
        observation[index] = 0.0
    observation[_ENTRY.tag] = squash(-shortlist.tag, TAG_SCALE)
    observation[_ENTRY.remaining_khz] = squash(left / cell.units_per_khz, _BUDGET_SCALE)
    observation[_ENTRY.remaining_share] = left / max(cell.budget, left)
    observation[_ENTRY.reach_share] = reach / total
    observation[_ENTRY.plenty] = squash(best * left, reach)
    stride = (len(observation) - header) // len(offers)
    for index in range(len(offers)):
        if not count:
            offers[index].slot = len(subscribers)
            continue
        offer = offers[index if index < count else index - count]
        offers[index].slot, offers[index].efficiency = offer.slot, offer.efficiency
        ss, features = held[offer.slot], observation[header + index * stride :]
        features[_COLUMN.present] = index < count
        features[_COLUMN.efficiency] = 2 * min(offer.efficiency / best, 1.0) ** _SHARPNESS - 1
        features[_COLUMN.bs_cost_share] = min(ss.bs_cost / left, 1.0)
        features[_COLUMN.relay_cost_share] = min(ss.relay_cost / left, 1.0)
        features[_COLUMN.gain_share] = min(ss.gain / reach, 1.0)
        features[_COLUMN.rate_kbps] = squash(ss.rate, KBPS)
        features[_COLUMN.cq] = squash(efficiencies[ss.quality], CQ)
        features[_COLUMN.bs_cq] = squash(efficiencies[ss.feed_quality], CQ)
        features[_COLUMN.at_bs] = ss.station == 0
    return count


@helper
def offered_slot(shortlist: Shortlist | None, row: int, action: int, stop: int) -> int:
    """The action of the full form that an action stands for. Past the list comes stop."""
    if shortlist is None:
        return action
    return shortlist.offers[row, action].slot if action < shortlist.offers.shape[1] else stop
