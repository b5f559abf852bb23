"""The distinct legal SSs of an observation, and what each one's rivals at other stations offer.

SSs alike in station, CQ and rate are one choice. Choices are sorted by those three, which makes
the result independent of the SSs' order and of padding.
"""

import numpy as np

from wimax_env.core.jit import helper, positions, record
from wimax_env.core.tables import accumulate_demand, satisfied_by
from wimax_env.envs.multicast.observation import MULTICAST

TINY = 1e-12
CHOICE = record(
    gain="f8",
    own_gain="f8",  # without those who overhear the BS feed the relay
    bs_cost="f8",
    relay_cost="f8",
    cost="f8",
    at="i8",  # its place among the legal SSs
    station="i8",  # ranks among the legal SSs, with the BS always at 0
    quality="i8",
    feed_quality="i8",
    layer="i8",
)
# The rows of the rivals' workspace, which has a lane for each choice and price.
LANE = positions(
    [
        *("price", "station", "feed_quality", "layer"),
        *("surplus", "cost", "fed_surplus", "fed_gain", "fed_cost"),  # best at the station in hand
        *("total_cost", "total_fed_gain", "total_fed_cost"),
    ]
)
_SS = MULTICAST.column
BLOCK = 128  # lanes that are weighed together
_AT = LANE._make(BLOCK * part for part in LANE)


@helper(inline=False)
def _rank(known: np.ndarray, count: int, value: float) -> int:
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if known[middle] < value else (low, middle)
    return low


@helper(inline=False)
def _insert(known: np.ndarray, count: int, value: float) -> int:
    """Add a value to the sorted distinct ones in `known[:count]`. Returns their new number."""
    at = _rank(known, count, value)
    if at < count and known[at] == value:
        return count
    for index in range(count, at, -1):
        known[index] = known[index - 1]
    known[at] = value
    return count + 1


@helper
def rank_subscribers(legal: np.ndarray, known: np.ndarray, ranked: np.ndarray) -> tuple[int, ...]:
    """Give each legal SS its ranks. Returns the numbers of stations, qualities and layers."""
    stations, cqs, rates = known[0], known[1], known[2]
    stations[0] = 0.0
    station_count = len(legal[:1])
    qualities = layers = station_count - 1
    for ss in legal:
        station_count = _insert(stations, station_count, ss[_SS.station])
        qualities = _insert(cqs, _insert(cqs, qualities, ss[_SS.cq]), ss[_SS.bs_cq])
        layers = _insert(rates, layers, ss[_SS.rate_kbps])
    for at in range(len(legal)):
        ss, choice = legal[at], ranked[at]
        choice.at = at
        choice.station = _rank(stations, station_count, ss[_SS.station])
        choice.quality = _rank(cqs, qualities, ss[_SS.cq])
        choice.feed_quality = _rank(cqs, qualities, ss[_SS.bs_cq])
        choice.layer = _rank(rates, layers, ss[_SS.rate_kbps])
    return station_count, qualities, layers


@helper
def distinct_choices(
    legal: np.ndarray, ranked: np.ndarray, grids: np.ndarray, choices: np.ndarray
) -> int:
    """`grids` is two zeroed arrays of (stations, qualities, layers). Returns how many choices."""
    demand, firsts = grids[0], grids[1]
    for at in range(len(legal) - 1, -1, -1):
        ss = ranked[at]
        demand[ss.station, ss.quality, ss.layer] += legal[at, _SS.value]
        firsts[ss.station, ss.quality, ss.layer] = at + 1
    accumulate_demand(demand, demand.shape[0], demand.shape[2])
    count = 0
    for first in firsts.reshape(firsts.size):
        if first:
            choices[count] = ranked[int(first) - 1]
            choice = choices[count]
            count += 1
            choice.gain = satisfied_by(demand, choice)
            choice.own_gain = demand[choice.station, choice.quality, choice.layer]
            choice.bs_cost = legal[choice.at, _SS.bs_cost_khz]
            choice.relay_cost = legal[choice.at, _SS.relay_cost_khz]
            choice.cost = max(choice.bs_cost + choice.relay_cost, TINY)
    return count


@helper
def weigh_rivals(choices: np.ndarray, lanes: np.ndarray, count: int, block: np.ndarray) -> None:
    """Sum, for each lane, each other station's best offer that beats its price per kHz.

    A relay's offer is "fed" if the lane's choice would have paid for its first hop.
    """
    for start in range(0, count, BLOCK):
        size = min(BLOCK, count - start)
        for part in range(len(LANE)):
            for lane in range(size):
                block[part * BLOCK + lane] = lanes[part, start + lane]
        _weigh_block(choices, block, size)
        for part in range(len(LANE)):
            for lane in range(size):
                lanes[part, start + lane] = block[part * BLOCK + lane]


@helper
def _weigh_block(choices: np.ndarray, block: np.ndarray, size: int) -> None:
    """The inner loops have no branch, and fixed distances in one array, so they are vectorised."""
    size = min(size, BLOCK)  # tells the compiler that the parts do not overlap
    for index in range(len(choices)):
        other = choices[index]
        whole_gain, whole_cost = other.gain, other.cost
        own_gain, own_cost, station = other.own_gain, other.relay_cost, other.station
        quality, layer = float(other.feed_quality), float(other.layer)
        for lane in range(size):
            price, surplus = block[_AT.price + lane], block[_AT.surplus + lane]
            cost, fed_cost = block[_AT.cost + lane], block[_AT.fed_cost + lane]
            fed_surplus, fed_gain = block[_AT.fed_surplus + lane], block[_AT.fed_gain + lane]
            fed = (quality >= block[_AT.feed_quality + lane]) & (layer <= block[_AT.layer + lane])
            fed_offer = own_gain - price * own_cost if own_cost > 0 else 0.0
            offer = fed_offer if fed else whole_gain - price * whole_cost
            better = offer > surplus
            block[_AT.surplus + lane] = offer if better else surplus
            block[_AT.cost + lane] = (own_cost if fed else whole_cost) if better else cost
            better = fed & (fed_offer > fed_surplus)
            block[_AT.fed_surplus + lane] = fed_offer if better else fed_surplus
            block[_AT.fed_gain + lane] = own_gain if better else fed_gain
            block[_AT.fed_cost + lane] = own_cost if better else fed_cost
        if index + 1 == len(choices) or choices[index + 1].station != station:
            for lane in range(size):
                counts = 1.0 if block[_AT.station + lane] != station else 0.0
                block[_AT.total_cost + lane] += counts * block[_AT.cost + lane]
                block[_AT.total_fed_gain + lane] += counts * block[_AT.fed_gain + lane]
                block[_AT.total_fed_cost + lane] += counts * block[_AT.fed_cost + lane]
                block[_AT.surplus + lane] = block[_AT.cost + lane] = 0.0
                block[_AT.fed_surplus + lane] = block[_AT.fed_gain + lane] = 0.0
                block[_AT.fed_cost + lane] = 0.0
