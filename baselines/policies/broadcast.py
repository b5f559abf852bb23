"""How the references that take reports at their word schedule a broadcast."""

import heapq
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.exact.broadcast import Tables, best_tables, greedy_tables
from baselines.heuristics import gwa
from baselines.heuristics.plan import Plan
from baselines.policies import single_frame as classes
from baselines.policies.reference import Reference, register_references, schedule
from baselines.policies.replay import translate_plan
from wimax_env.checks import InputError
from wimax_env.core.jit import kernel
from wimax_env.core.tables import hop_cost, send
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.broadcast.greedy_fill import CostModel, raise_levels
from wimax_env.model.broadcast import unicast_costs
from wimax_env.model.cell import Cell


class BroadcastRule(Reference):
    """A reference that sets a broadcast's tables itself."""

    def tables(self, frame: BroadcastFrame) -> Tables:
        raise NotImplementedError

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        raise InputError(f"{self.name} plays only WimaxBroadcast-v0")


class Unicast(BroadcastRule):
    """A copy for each viewer, layer by layer where it adds most worth per kHz. It is the floor."""

    name = "unicast"

    def tables(self, frame: BroadcastFrame) -> Tables:
        cell, rates, worths = (
            frame.broadcast,
            frame.cost_model.rates.tolist(),
            frame.worths.tolist(),
        )
        prices, layers, left = unicast_costs(frame.cell).tolist(), [0] * cell.size, frame.budget
        viewers = cell.viewers

        def best_offer(index: int) -> tuple[float, int, int, float]:
            rate, worth, held = (
                rates[viewers[index].programme],
                worths[viewers[index].programme],
                layers[index],
            )
            costs = {
                k: (rate[k] - rate[held]) * prices[index]
                for k in range(held + 1, viewers[index].max_layers + 1)
            }
            offers = [
                ((worth[held] - worth[k]) / cost, index, k, cost)
                for k, cost in costs.items()
                if cost <= left
            ]
            return min(offers, default=(0.0, index, held, 0.0))

        heap = sorted(map(best_offer, range(cell.size)))
        while heap and heap[0][0] < 0:
            _, index, count, cost = heap[0]
            if cost <= left:
                layers[index], left = count, left - cost
            heapq.heapreplace(heap, best_offer(index))
        return Tables(np.zeros(frame.shape, np.int64), copies=np.array(layers, np.int64))

    def plan_row(self, batch: Any, row: int) -> Any:
        tables = schedule(batch.frame(row), self)
        plan = translate_plan(batch, row, tables.picks)
        batch.send_unicast(row, tables.copies)
        return plan


class WorstUser(BroadcastRule):
    """Conventional multicast: layer by layer, each group at its worst member's CQ.

    Within a layer the largest groups come first. A member counts for the layers that it takes.
    """

    name = "worst_user"

    def tables(self, frame: BroadcastFrame) -> Tables:
        counts = _receivers(frame)
        return _layer_by_layer(frame, counts, (counts > 0).argmax(axis=2))


class Opportunistic(BroadcastRule):
    """As `WorstUser`, with each group at the one modulation of most efficiency times receivers."""

    name = "opportunistic"

    def tables(self, frame: BroadcastFrame) -> Tables:
        counts = _receivers(frame)
        reached = counts[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
        chosen = (reached[..., 0] * frame.cell.radio.efficiencies).argmax(axis=2)
        counts = counts * (np.arange(counts.shape[2]) >= chosen[..., None])[..., None]
        return _layer_by_layer(
            frame, counts, np.broadcast_to(chosen[..., None], counts[:, :, 0].shape)
        )


def _receivers(frame: BroadcastFrame) -> np.ndarray:
    """(P, S, Q, L): how many viewers of each quality take each layer."""
    takes = np.arange(1, frame.worths.shape[1]) <= frame.viewers["max_layers"][:, None]
    return frame.worth_at(frame.viewers["quality"], takes.astype(np.float64))


def _layer_by_layer(frame: BroadcastFrame, counts: np.ndarray, qualities: np.ndarray) -> Tables:
    sizes = counts.sum(axis=2)
    programmes, stations, layers = np.nonzero(sizes)
    order = np.lexsort((-sizes[programmes, stations, layers], layers))
    requests = np.column_stack(
        [programmes, stations, qualities[programmes, stations, layers], layers + 1]
    )
    return _first_fit(frame, requests[order])


def _in_order(frame: BroadcastFrame, order: np.ndarray) -> Tables:
    """Each viewer in turn gets its device's top layer, if that fits."""
    cell = frame.broadcast
    return _first_fit(
        frame,
        np.column_stack([cell.watching, cell.stations, cell.qualities, cell.max_layers])[order],
    )


def _first_fit(frame: BroadcastFrame, requests: np.ndarray) -> Tables:
    levels = np.zeros(frame.shape, np.int64)
    _fit(
        frame.cost_model,
        np.ascontiguousarray(requests, np.int64),
        frame.budget,
        np.zeros(frame.shape),
        levels,
    )
    return Tables(levels)


@kernel
def _fit(
    cost_model: CostModel,
    requests: np.ndarray,
    budget: float,
    tables: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Each request is a programme, a station, a quality and a number of layers."""
    for request in requests:
        programme, station, quality, layers = request[0], request[1], request[2], request[3]
        own, rate, feed = (
            tables[programme],
            cost_model.rates[programme, layers],
            cost_model.feeds[station] if station else quality,
        )
        cost = hop_cost(own, 0, feed, rate, cost_model.row_costs)
        if station:
            cost += hop_cost(own, station, quality, rate, cost_model.row_costs)
        if cost <= budget:
            budget -= cost
            for sender, heard_at in ((0, feed), (station, quality)):
                send(own, sender, heard_at, rate, cost_model.row_costs)
                raise_levels(levels[programme], sender, heard_at, layers)


def _weighted(rule: Any, frame: BroadcastFrame) -> Tables:
    """GWA, and BGWA's second pass, with each viewer weighed among those of its own programme."""
    cell, requests = frame.broadcast, frame.cell
    weights = np.zeros(cell.size)
    for programme in np.unique(cell.watching):
        own = cell.watching == programme
        columns = np.column_stack([requests.stations, requests.cqs, requests.rates_kbps])[own]
        weights[own] = gwa.weights(Cell(cell.relay_cq, 0, columns, radio=cell.radio), rule.goal)
    order = np.argsort(-weights, kind="stable")
    profits = requests.rates_kbps if rule.goal == "throughput" else np.ones(cell.size)

    def satisfied(tables: Tables) -> np.ndarray:
        return tables.picks[cell.watching, cell.stations, cell.qualities] >= cell.max_layers

    passes = [_in_order(frame, order)]
    if type(rule).algorithm is gwa.bgwa:
        passes.append(_in_order(frame, order[~satisfied(passes[0])[order]]))
    return max(passes, key=lambda tables: profits[satisfied(tables)].sum())


def _random(rule: Any, frame: BroadcastFrame) -> Tables:
    cell = frame.broadcast
    columns = np.hstack([cell.stations, cell.qualities, cell.watching, cell.max_layers])
    return _in_order(
        frame,
        np.random.default_rng([rule.seed, zlib.crc32(columns.tobytes())]).permutation(cell.size),
    )


def as_reported(frame: BroadcastFrame, penalties: bool) -> np.ndarray:
    return frame.worth_at(frame.viewers["quality"], frame.viewer_rewards(penalties))


def _exact(penalties: bool) -> Callable[[Any, BroadcastFrame], Tables]:
    return lambda rule, frame: best_tables(
        frame, as_reported(frame, penalties), "auto", rule.time_limit_s
    )[0]


_RULES: dict[type, Callable[[Any, BroadcastFrame], Tables]] = {
    BroadcastRule: lambda rule, frame: rule.tables(frame),
    **dict.fromkeys((classes.GWA_NT, classes.GWA_SU, classes.BGWA_NT, classes.BGWA_SU), _weighted),
    classes.Random: _random,
    classes.Greedy: lambda rule, frame: greedy_tables(frame, as_reported(frame, False)),
    classes.Optimal: _exact(False),
    classes.Myopic: _exact(True),
}


@schedule.register
def _(frame: BroadcastFrame, reference: Reference) -> Tables:
    """By the nearest of the reference's classes that says how to schedule."""
    for owner in type(reference).__mro__:
        if owner in _RULES:
            return _RULES[owner](reference, frame)
        if owner is not Reference and "order" in vars(owner):
            return _in_order(frame, reference.check_order(frame))
        if {"plan", "weigh"} & set(vars(owner)):
            break
    raise InputError(
        f"{reference.name} has no rule for several programmes, so it cannot play a broadcast"
    )


register_references(Unicast, WorstUser, Opportunistic)
