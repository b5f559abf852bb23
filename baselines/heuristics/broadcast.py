"""The plan that an algorithm returns for a broadcast, and quick ways to build one."""

import zlib
from dataclasses import dataclass

import numpy as np

from baselines.heuristics import gwa
from wimax_env.core.jit import kernel
from wimax_env.core.tables import hop_cost, send
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.broadcast.greedy_fill import OFFER, CostModel, fill_greedily, raise_levels
from wimax_env.model.broadcast import BroadcastAllocation, BroadcastCell, broadcast_allocation
from wimax_env.model.cell import Cell

ONE_MORE = -1  # in a request, in place of a number of layers


@dataclass(frozen=True)
class Tables:
    """A plan for a broadcast: the layers to send by (programme, station, quality)."""

    picks: np.ndarray
    bound: float | None = None  # on the optimum's value, where a search for it was cut short
    copies: np.ndarray | None = None  # for unicast: the layers of each viewer's own stream

    def allocation(
        self, cell: BroadcastCell, values: np.ndarray | None = None
    ) -> BroadcastAllocation:
        return broadcast_allocation(cell, self.picks, self.copies)


def reported_worth(frame: BroadcastFrame, penalties: bool) -> np.ndarray:
    """Return the worth of each entry of the tables, if every report is true."""
    return frame.worth_at(frame.viewers["quality"], frame.viewer_rewards(penalties))


def table_cost(frame: BroadcastFrame, levels: np.ndarray) -> float:
    """Return what sending these layers costs, in the radio's cost units."""
    rates = np.take_along_axis(frame.cost_model.rates[:, None], levels, axis=-1)
    return float((rates * frame.cost_model.row_costs).sum())


def greedy_tables(
    frame: BroadcastFrame, worth: np.ndarray, sent: np.ndarray | None = None
) -> Tables:
    """Add whatever gives the most worth per kHz, to empty tables or to the layers `sent`."""
    levels = np.zeros(frame.shape, np.int64) if sent is None else sent.copy()
    left = frame.budget if sent is None else frame.budget - table_cost(frame, sent)
    fill_greedily(frame.cost_model, worth, left, levels, np.empty((len(OFFER), *frame.shape)))
    return Tables(levels)


def worst_user_tables(frame: BroadcastFrame) -> Tables:
    counts = _count_receivers(frame)
    return _serve_layer_by_layer(frame, counts, (counts > 0).argmax(axis=2))


def opportunistic_tables(frame: BroadcastFrame) -> Tables:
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
    return first_fit_tables(frame, requests[order])


def gwa_tables(frame: BroadcastFrame, goal: str, *, second_pass: bool) -> Tables:
    """Run GWA or BGWA, with each viewer's weight computed within its own programme."""
    cell = frame.broadcast
    requests = frame.cell
    weights = np.zeros(cell.size)
    for programme in np.unique(cell.watching):
        watches = cell.watching == programme
        columns = np.column_stack([requests.stations, requests.cqs, requests.rates_kbps])[watches]
        programme_cell = Cell(cell.relay_cq, 0, columns, radio=cell.radio)
        weights[watches] = gwa.weights(programme_cell, goal)
    order = np.argsort(-weights, kind="stable")
    profits = requests.rates_kbps if goal == "throughput" else np.ones(cell.size)

    def satisfied(tables: Tables) -> np.ndarray:
        return tables.picks[cell.watching, cell.stations, cell.qualities] >= cell.max_layers

    passes = [serve_in_order(frame, order)]
    if second_pass:
        passes.append(serve_in_order(frame, order[~satisfied(passes[0])[order]]))
    return max(passes, key=lambda tables: profits[satisfied(tables)].sum())


def random_tables(frame: BroadcastFrame, seed: int) -> Tables:
    cell = frame.broadcast
    columns = np.hstack([cell.stations, cell.qualities, cell.watching, cell.max_layers])
    rng = np.random.default_rng([seed, zlib.crc32(columns.tobytes())])
    return serve_in_order(frame, rng.permutation(cell.size))


def serve_in_order(frame: BroadcastFrame, order: np.ndarray) -> Tables:
    """Each viewer in turn gets its device's top layer, if that fits."""
    cell = frame.broadcast
    requests = np.column_stack([cell.watching, cell.stations, cell.qualities, cell.max_layers])
    return first_fit_tables(frame, requests[order])


def first_fit_tables(frame: BroadcastFrame, requests: np.ndarray) -> Tables:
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
        programme_tables, rates = tables[programme], cost_model.rates[programme]
        if layers == ONE_MORE:
            layers = levels[programme, station, quality] + 1
            if layers == len(rates) or rates[layers] <= rates[layers - 1]:  # its ladder has ended
                continue
        rate = rates[layers]
        feed = cost_model.feeds[station] if station else quality
        cost = hop_cost(programme_tables, 0, feed, rate, cost_model.row_costs)
        if station:
            cost += hop_cost(programme_tables, station, quality, rate, cost_model.row_costs)
        if cost <= budget:
            budget -= cost
            for sender, link_quality in ((0, feed), (station, quality)):
                send(programme_tables, sender, link_quality, rate, cost_model.row_costs)
                raise_levels(levels[programme], sender, link_quality, layers)
