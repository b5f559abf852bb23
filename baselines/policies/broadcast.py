"""Broadcast scheduling for the references that trust the reported channel qualities."""

import heapq
import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.exact.broadcast import Tables, best_tables, greedy_tables
from baselines.heuristics import gwa
from baselines.heuristics.plan import Plan
from baselines.policies import single_frame
from baselines.policies.reference import Reference, register_references, schedule
from baselines.policies.replay import translate_plan
from wimax_env.checks import InputError
from wimax_env.core.jit import kernel
from wimax_env.core.tables import hop_cost, send
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.batch import BroadcastBatch
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.broadcast.greedy_fill import CostModel, raise_levels
from wimax_env.model.broadcast import unicast_costs
from wimax_env.model.cell import Cell


class BroadcastRule(Reference):
    """A reference that sets a broadcast's tables itself."""

    def tables(self, frame: BroadcastFrame) -> Tables:
        """Return the layers to send in a frame, by programme, station and modulation."""
        raise NotImplementedError

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        raise InputError(f"{self.name} plays only WimaxBroadcast-v0")


class Unicast(BroadcastRule):
    """No multicast: each viewer gets its own stream, with layers added by most worth per kHz."""

    name = "unicast"

    def tables(self, frame: BroadcastFrame) -> Tables:
        cell = frame.broadcast
        viewers = cell.viewers
        rates = frame.cost_model.rates.tolist()
        worths = frame.worths.tolist()
        prices = unicast_costs(frame.cell).tolist()
        layers = [0] * cell.size
        budget_left = frame.budget

        def best_upgrade(index: int) -> tuple[float, int, int, float]:
            """Return a viewer's best upgrade that fits: (-gain per cost, index, layers, cost)."""
            viewer = viewers[index]
            rate, worth = rates[viewer.programme], worths[viewer.programme]
            held = layers[index]
            upgrades = []
            for count in range(held + 1, viewer.max_layers + 1):
                cost = (rate[count] - rate[held]) * prices[index]
                if cost <= budget_left:
                    upgrades.append(((worth[held] - worth[count]) / cost, index, count, cost))
            return min(upgrades, default=(0.0, index, held, 0.0))

        heap = sorted(best_upgrade(index) for index in range(cell.size))
        while heap and heap[0][0] < 0:
            _, index, count, cost = heap[0]
            if cost <= budget_left:
                layers[index] = count
                budget_left -= cost
            heapq.heapreplace(heap, best_upgrade(index))
        return Tables(np.zeros(frame.shape, np.int64), copies=np.array(layers, np.int64))

    def plan_row(self, batch: Batch, row: int) -> np.ndarray:
        if not isinstance(batch, BroadcastBatch):
            return super().plan_row(batch, row)  # which refuses
        # The streams are sent outside the actions, so they must reach the batch itself.
        if not any(batch is each for each in self.batches()):
            raise InputError(
                "unicast cannot play environments in other processes; use gym.make_vec's own "
                'vector environment, or vectorization_mode="sync"'
            )
        tables = schedule(batch.frame(row), self)
        assert isinstance(tables, Tables)
        assert tables.copies is not None
        plan = translate_plan(batch, row, tables.picks)
        batch.send_unicast(row, tables.copies)
        return plan


class WorstUser(BroadcastRule):
    """Conventional multicast: layer by layer, each group at its worst member's CQ.

    Within a layer the largest groups come first. A member counts for the layers that it takes.
    """

    name = "worst_user"

    def tables(self, frame: BroadcastFrame) -> Tables:
        counts = _count_receivers(frame)
        return _serve_layer_by_layer(frame, counts, (counts > 0).argmax(axis=2))


class Opportunistic(BroadcastRule):
    """Multicast by layer, each group at the modulation of most efficiency times receivers."""

    name = "opportunistic"

    def tables(self, frame: BroadcastFrame) -> Tables:
        counts = _count_receivers(frame)
        reached = counts[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
        chosen = (reached[..., 0] * frame.cell.radio.efficiencies).argmax(axis=2)
        decodes = np.arange(counts.shape[2]) >= chosen[..., None]
        counts = np.where(decodes[..., None], counts, 0.0)
        qualities = np.broadcast_to(chosen[..., None], counts[:, :, 0].shape)
        return _serve_layer_by_layer(frame, counts, qualities)


def _count_receivers(frame: BroadcastFrame) -> np.ndarray:
    """Count the viewers that take each layer, by programme, station, quality and layer."""
    takes = np.arange(1, frame.worths.shape[1]) <= frame.viewers["max_layers"][:, None]
    return frame.worth_at(frame.viewers["quality"], takes.astype(np.float64))


def _serve_layer_by_layer(
    frame: BroadcastFrame, counts: np.ndarray, qualities: np.ndarray
) -> Tables:
    """Serve each group at its entry of `qualities`: lower layers, then larger groups, first."""
    sizes = counts.sum(axis=2)
    programmes, stations, layers = np.nonzero(sizes)
    order = np.lexsort((-sizes[programmes, stations, layers], layers))
    requests = np.column_stack(
        [programmes, stations, qualities[programmes, stations, layers], layers + 1]
    )
    return _first_fit(frame, requests[order])


def _serve_in_order(frame: BroadcastFrame, order: np.ndarray) -> Tables:
    """Each viewer in turn gets its device's top layer, if that fits."""
    cell = frame.broadcast
    requests = np.column_stack([cell.watching, cell.stations, cell.qualities, cell.max_layers])
    return _first_fit(frame, requests[order])


def _first_fit(frame: BroadcastFrame, requests: np.ndarray) -> Tables:
    levels = np.zeros(frame.shape, np.int64)
    requests = np.ascontiguousarray(requests, np.int64)
    _fit_requests(frame.cost_model, requests, frame.budget, np.zeros(frame.shape), levels)
    return Tables(levels)


@kernel
def _fit_requests(
    cost_model: CostModel,
    requests: np.ndarray,
    budget: float,
    tables: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Serve each request that fits. One is a programme, station, quality and number of layers."""
    for request in requests:
        programme, station, quality, layers = request[0], request[1], request[2], request[3]
        programme_tables = tables[programme]
        rate = cost_model.rates[programme, layers]
        feed = cost_model.feeds[station] if station else quality
        cost = hop_cost(programme_tables, 0, feed, rate, cost_model.row_costs)
        if station:
            cost += hop_cost(programme_tables, station, quality, rate, cost_model.row_costs)
        if cost <= budget:
            budget -= cost
            for sender, link_quality in ((0, feed), (station, quality)):
                send(programme_tables, sender, link_quality, rate, cost_model.row_costs)
                raise_levels(levels[programme], sender, link_quality, layers)


def _gwa_tables(rule: single_frame.Weighted, frame: BroadcastFrame) -> Tables:
    """Run GWA or BGWA, with each viewer's weight computed within its own programme."""
    cell = frame.broadcast
    requests = frame.cell
    weights = np.zeros(cell.size)
    for programme in np.unique(cell.watching):
        watches = cell.watching == programme
        columns = np.column_stack([requests.stations, requests.cqs, requests.rates_kbps])[watches]
        programme_cell = Cell(cell.relay_cq, 0, columns, radio=cell.radio)
        weights[watches] = gwa.weights(programme_cell, rule.goal)
    order = np.argsort(-weights, kind="stable")
    profits = requests.rates_kbps if rule.goal == "throughput" else np.ones(cell.size)

    def satisfied(tables: Tables) -> np.ndarray:
        return tables.picks[cell.watching, cell.stations, cell.qualities] >= cell.max_layers

    passes = [_serve_in_order(frame, order)]
    if type(rule).algorithm is gwa.bgwa:
        passes.append(_serve_in_order(frame, order[~satisfied(passes[0])[order]]))
    return max(passes, key=lambda tables: profits[satisfied(tables)].sum())


def _random_tables(rule: single_frame.Random, frame: BroadcastFrame) -> Tables:
    cell = frame.broadcast
    columns = np.hstack([cell.stations, cell.qualities, cell.watching, cell.max_layers])
    rng = np.random.default_rng([rule.seed, zlib.crc32(columns.tobytes())])
    return _serve_in_order(frame, rng.permutation(cell.size))


def reported_worth(frame: BroadcastFrame, penalties: bool) -> np.ndarray:
    """Return the worth of each entry of the tables, if every report is true."""
    return frame.worth_at(frame.viewers["quality"], frame.viewer_rewards(penalties))


def _exact_tables(rule: single_frame.Optimal, frame: BroadcastFrame, penalties: bool) -> Tables:
    return best_tables(frame, reported_worth(frame, penalties), "auto", rule.time_limit_s)[0]


# For a class of reference, the function from such a reference and a frame to its tables.
_RULES: dict[type, Callable[..., Tables]] = {
    BroadcastRule: lambda rule, frame: rule.tables(frame),
    single_frame.GWA_NT: _gwa_tables,
    single_frame.GWA_SU: _gwa_tables,
    single_frame.BGWA_NT: _gwa_tables,
    single_frame.BGWA_SU: _gwa_tables,
    single_frame.Random: _random_tables,
    single_frame.Greedy: lambda rule, frame: greedy_tables(frame, reported_worth(frame, False)),
    single_frame.Optimal: partial(_exact_tables, penalties=False),
    single_frame.Myopic: partial(_exact_tables, penalties=True),
}


@schedule.register
def _schedule_broadcast(frame: BroadcastFrame, reference: Reference) -> Tables:
    """Schedule a broadcast frame by the reference's nearest class that has a rule for it."""
    for owner in type(reference).__mro__:
        if owner in _RULES:
            return _RULES[owner](reference, frame)
        if owner is not Reference and "order" in vars(owner):
            return _serve_in_order(frame, reference.check_order(frame))
        if "plan" in vars(owner) or "weigh" in vars(owner):
            break
    raise InputError(
        f"{reference.name} has no rule for several programmes, so it cannot play a broadcast"
    )


register_references(Unicast, WorstUser, Opportunistic)
