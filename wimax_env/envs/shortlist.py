"""The shortlist: a form in which each step offers a few legal SSs, so that no mask is needed.

On offer are the distinct legal SSs with the best gain per kHz. With fewer than there are actions,
the spare actions repeat the first ones. The list depends on nothing that the full observation
lacks, so an agent trained on it can also play the full form.
"""

from typing import NamedTuple

import numpy as np

from wimax_env.core.jit import helper, named_indices, record
from wimax_env.core.threads import prefetch
from wimax_env.envs.layout import CQ, FLAG, KBPS, KHZ, SHARE, TAG_SCALE, Layout, squash
from wimax_env.types import Record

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
    "plenty": SHARE,  # what the budget left buys at the best gain per kHz, against that value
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
    """Return a layout for each order, since a model trained on one cannot play the other."""
    all_header = _HEADER | (header or {})
    all_features = _FEATURES | (features or {})
    return {
        order: Layout(f"{kind} shortlist, {order}", all_header, all_features, tag=tag)
        for order, tag in zip(ORDERS, tags, strict=True)
    }


class Shortlist(NamedTuple):
    """The SSs on offer in each copy, and the order that they are listed in."""

    offers: np.ndarray  # (B, K) OFFER; with nothing on offer, each holds the stop action
    best_first: bool
    tag: int


def empty_shortlist(copies: int, length: int, order: str, layout: Layout) -> Shortlist:
    return Shortlist(np.zeros((copies, length), OFFER), order == "best_first", layout.tag or 0)


@helper
def _key(ss: Record) -> int:
    """Return a sort key by station, then CQ, then rate. SSs that are alike share one."""
    return int(np.int64(ss.station) << 48 | np.int64(ss.quality) << 32 | np.int64(ss.layer))


@helper
def _set_offer(offer: Record, slot: int, efficiency: float, key: int) -> None:
    offer.slot, offer.efficiency, offer.key = slot, efficiency, key


@helper
def _keep_best(subscribers: np.ndarray, offers: np.ndarray) -> int:
    """Fill `offers` by falling gain per kHz, earlier slots winning ties. Returns how many."""
    count, to_beat = 0, 0.0
    for slot in range(len(subscribers)):
        ss = subscribers[slot]
        efficiency = ss.gain / (ss.bs_cost + ss.relay_cost)
        if not (ss.legal & (efficiency > to_beat)):  # one branch, where `and` would make two
            continue
        key = _key(ss)
        listed = False
        for index in range(count):
            listed |= offers[index].key == key
        if listed:
            continue
        count = min(count + 1, len(offers))
        place = count - 1
        while place > 0 and efficiency > offers[place - 1].efficiency * _TIE:
            above = offers[place - 1]
            _set_offer(offers[place], above.slot, above.efficiency, above.key)
            place -= 1
        _set_offer(offers[place], slot, efficiency, key)
        to_beat = offers[count - 1].efficiency * _TIE if count == len(offers) else 0.0
    return count


@helper
def _sort_by_station(offers: np.ndarray, count: int) -> None:
    for end in range(1, count):
        slot, efficiency, key = offers[end].slot, offers[end].efficiency, offers[end].key
        place = end
        while place > 0 and key < offers[place - 1].key:
            above = offers[place - 1]
            _set_offer(offers[place], above.slot, above.efficiency, above.key)
            place -= 1
        _set_offer(offers[place], slot, efficiency, key)


@helper
def write_shortlist(
    cell: Record,
    subscribers: np.ndarray,
    efficiencies: np.ndarray,
    shortlist: Shortlist,
    row: int,
    header: int,
    observation: np.ndarray,
) -> int:
    """Choose a row's offers and write the parts that all shortlists share. Returns how many."""
    offers = shortlist.offers[row]
    in_use = subscribers[: cell.slots]
    count = _keep_best(in_use, offers)
    best = offers[0].efficiency if count else 0.0
    if not shortlist.best_first:
        _sort_by_station(offers, count)
    legal_value = total_value = _TINY
    for slot, ss in enumerate(in_use):
        prefetch(subscribers, subscribers.nbytes + slot * subscribers.itemsize)  # the next row's
        prefetch(subscribers, subscribers.nbytes + slot * subscribers.itemsize + 40)
        value = abs(ss.value + ss.stake) if ss.present else 0.0
        total_value += value
        legal_value += value if ss.legal else 0.0
    left = max(cell.budget - cell.used, _TINY)
    for index in range(len(observation)):
        observation[index] = 0.0
    observation[_ENTRY.tag] = squash(-shortlist.tag, TAG_SCALE)
    observation[_ENTRY.remaining_khz] = squash(left / cell.units_per_khz, _BUDGET_SCALE)
    observation[_ENTRY.remaining_share] = left / max(cell.budget, left)
    observation[_ENTRY.reach_share] = legal_value / total_value
    observation[_ENTRY.plenty] = squash(best * left, legal_value)
    stride = (len(observation) - header) // len(offers)
    for index in range(len(offers)):
        if not count:
            offers[index].slot = len(subscribers)
            continue
        offer = offers[index if index < count else index - count]
        offers[index].slot, offers[index].efficiency = offer.slot, offer.efficiency
        ss, features = in_use[offer.slot], observation[header + index * stride :]
        features[_COLUMN.present] = index < count
        features[_COLUMN.efficiency] = 2 * min(offer.efficiency / best, 1.0) ** _SHARPNESS - 1
        features[_COLUMN.bs_cost_share] = min(ss.bs_cost / left, 1.0)
        features[_COLUMN.relay_cost_share] = min(ss.relay_cost / left, 1.0)
        features[_COLUMN.gain_share] = min(ss.gain / legal_value, 1.0)
        features[_COLUMN.rate_kbps] = squash(ss.rate, KBPS)
        features[_COLUMN.cq] = squash(efficiencies[ss.quality], CQ)
        features[_COLUMN.bs_cq] = squash(efficiencies[ss.feed_quality], CQ)
        features[_COLUMN.at_bs] = ss.station == 0
    return count


@helper
def offered_slot(shortlist: Shortlist | None, row: int, action: int, stop: int) -> int:
    """Return the full form's action that an action stands for. Past the list comes stop."""
    if shortlist is None:
        return action
    return shortlist.offers[row, action].slot if action < shortlist.offers.shape[1] else stop
