"""An upper bound on the return of a stream or a broadcast, at any length.

A penalty costs at most so much for each unit by which something falls from one frame to the next:
being satisfied, a viewer's worth, or having a picture. So at any price between 0 and that most, it
costs at least `price * (before - now)`. With that in its place the frames no longer depend on each
other, and the sum of their exact optima bounds the return. Subgradient steps lower that sum.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from baselines.exact.dynamic import best_levels
from baselines.exact.hindsight import NOBODY, TrueFrame, copy_batch, frames_ahead
from wimax_env.checks import InputError, check_memory
from wimax_env.core.state import BUDGET_SLACK, OUT_OF_COVERAGE
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.env import BroadcastBatch
from wimax_env.envs.broadcast.greedy_fill import CostModel
from wimax_env.envs.stream.env import StreamBatch

_STREAM_STEPS, _BROADCAST_STEPS = 200, 50  # a broadcast's bound settles sooner
_FIRST_PRICE, _MOMENTUM, _FIRST_STEP, _STEP_DECAY = 0.3, 0.7, 0.5, 0.6
_ROUNDING = 1e-12  # of all rewards, added so that rounding cannot put a return above the bound
_BYTES = 64  # for each frame and layer, and each viewer or entry of the tables


class PricedFrame(NamedTuple):
    """A frame on its true channels, for N viewers, K penalties and up to L layers."""

    cost_model: CostModel
    budget: float
    ids: np.ndarray  # (N,)
    places: np.ndarray  # (N, 3) programme, station and quality
    values: np.ndarray  # (N, L + 1) the reward for that many layers, without penalties
    amounts: np.ndarray  # (N, K, L + 1) what is penalised if it falls; 0 with no layer
    penalties: np.ndarray  # (N, K) for each unit of such a fall into this frame


def check_bound(batch: Batch) -> None:
    """Raise `InputError` unless the bound holds for a batch's episodes."""
    if not batch.has_built_in_reward:
        raise InputError("the bound holds for the built-in reward only, not for one of your own")
    if getattr(batch.scenario, "fairness", False):
        raise InputError("the bound needs fairness=False, as fair weights depend on the schedule")
    if isinstance(batch, BroadcastBatch):
        entries, layers = math.prod(batch.scenario.shape), batch.scenario.layers
    elif isinstance(batch, StreamBatch):
        entries, layers = batch.state.tables[0].size, batch.state.demand.shape[-1]
    else:
        raise InputError("the bound is for streams and broadcasts; one frame has the optimum")
    size = batch.scenario.frame_count * (batch.copies * batch.slots + entries) * (layers + 1)
    check_memory("the bound", _BYTES * size)


def episode_bounds(batch: Batch) -> np.ndarray:
    """Return a bound on each row's return. The batch was just reset, and is not changed."""
    check_bound(batch)
    if isinstance(batch, BroadcastBatch):
        return np.array(_broadcast_bounds(batch))
    return np.array(_stream_bounds(cast(StreamBatch, batch)))


def _stream_bounds(batch: StreamBatch) -> list[float]:
    bounds, penalty = [], batch.scenario.interruption_penalty
    for frames in frames_ahead(batch):
        rates = np.unique(np.concatenate([[0.0], *(frame.cell.rates_kbps for frame in frames)]))
        priced = [_priced_stream_frame(frame, rates, penalty) for frame in frames]
        bounds.append(_lowest_bound(priced, _STREAM_STEPS))
    return bounds


def _priced_stream_frame(frame: TrueFrame, rates: np.ndarray, penalty: float) -> PricedFrame:
    cell, radio, there = frame.cell, frame.cell.radio, frame.viewers != NOBODY
    places = np.full((len(there), 3), (0, 0, OUT_OF_COVERAGE))
    places[frame.slots, 1], places[frame.slots, 2] = cell.stations, cell.qualities
    satisfied = np.zeros((len(there), len(rates)))
    satisfied[frame.slots] = rates >= cell.rates_kbps[:, None]
    satisfied, values = satisfied[there], frame.values[there, None]
    feeds = np.searchsorted(radio.efficiencies, (0, *cell.relay_cq))
    return PricedFrame(
        CostModel(rates[None], feeds, radio.row_costs),
        cell.bandwidth_khz * radio.units_per_khz * BUDGET_SLACK,
        frame.viewers[there],
        places[there],
        values * satisfied,
        satisfied[:, None],
        penalty * values,
    )


def _broadcast_bounds(batch: BroadcastBatch) -> list[float]:
    """These also bound `unicast`, whose streams no other viewer overhears."""
    batch = copy_batch(batch)
    episodes: list[list[PricedFrame]] = [[] for _ in range(batch.copies)]
    for _ in range(batch.scenario.frames):
        for row, frames in enumerate(episodes):
            frame = batch.frame(row, batch.true_viewers(row))
            viewers, worths = frame.viewers, frame.viewer_rewards(penalties=False)
            has_picture = np.broadcast_to(np.arange(worths.shape[1]) > 0, worths.shape)
            penalties = frame.interruption_penalty, frame.outage_penalty
            priced = PricedFrame(
                frame.cost_model,
                frame.budget,
                viewers["id"],
                np.column_stack([viewers["programme"], viewers["station"], viewers["quality"]]),
                worths,
                np.stack([worths, has_picture], axis=1),
                np.full((len(viewers), 2), penalties),
            )
            frames.append(priced)
        batch.play_frames(np.zeros_like(batch.broadcast.levels), observed=False)
    return [_lowest_bound(frames, _BROADCAST_STEPS, can_withhold=True) for frames in episodes]


def _lowest_bound(frames: list[PricedFrame], steps: int, can_withhold: bool = False) -> float:
    """Lower the prices' bound step by step. Arrays hold the viewers of all frames, end to end.

    With `can_withhold`, a viewer may be given fewer layers than the tables send it.
    """
    ids, places, values, amounts, penalties = (
        np.concatenate([getattr(frame, name) for frame in frames])
        for name in ("ids", "places", "values", "amounts", "penalties")
    )
    numbers = np.repeat(np.arange(len(frames)), [len(frame.ids) for frame in frames])
    by_viewer = np.lexsort((numbers, ids))
    stays = (np.diff(ids[by_viewer]) == 0) & (np.diff(numbers[by_viewer]) == 1)
    before, now = by_viewer[:-1][stays], by_viewer[1:][stays]  # one viewer, in two frames running
    # Cutting off a viewer of negative value pays. It is counted as if that always happened.
    values[before] += np.einsum("nk,nkl->nl", (-penalties[now]).clip(min=0), amounts[before])
    most = penalties[now].clip(min=0)
    prices, velocity, lowest = _FIRST_PRICE * most, 0.0, math.inf
    for step in range(1, steps + 1):
        net = np.zeros(penalties.shape)  # p[t] - p[t + 1], which each unit of an amount earns
        net[now] += prices
        net[before] -= prices
        rewards = values + np.einsum("nk,nkl->nl", net, amounts)
        if can_withhold:
            received = _best_layers(frames, numbers, places, np.maximum.accumulate(rewards, axis=1))
            allowed = np.arange(rewards.shape[1]) <= received[:, None]
            layers = np.where(allowed, rewards, -np.inf).argmax(axis=1)
        else:
            layers = _best_layers(frames, numbers, places, rewards)
        earned = rewards[np.arange(len(ids)), layers]
        lowest = min(lowest, earned.sum() + _ROUNDING * np.abs(rewards).sum())
        reached = amounts[np.arange(len(ids)), :, layers]
        slope = most * (reached[now] - reached[before])  # of the bound, by each price
        if not slope.any():  # no prices give a lower bound
            break
        velocity = _MOMENTUM * velocity + slope
        prices = (prices - _FIRST_STEP / step**_STEP_DECAY * velocity).clip(0, most)
    return lowest


def _best_layers(
    frames: list[PricedFrame], numbers: np.ndarray, places: np.ndarray, rewards: np.ndarray
) -> np.ndarray:
    """Return the layers that each viewer gets from the best tables of its frame."""
    rates, feeds, row_costs = frames[0].cost_model
    covered = places[:, 2] != OUT_OF_COVERAGE
    entries = numbers[covered], *places[covered].T
    worth = np.zeros((len(frames), len(rates), len(feeds), len(row_costs), rates.shape[1]))
    np.add.at(worth, entries, rewards[covered])
    sent = [best_levels(f.cost_model, own, f.budget) for f, own in zip(frames, worth, strict=True)]
    if any(each is None for each in sent):
        raise InputError("these frames have too many table states for the bound; use fewer rates")
    layers = np.zeros(len(places), np.int64)
    layers[covered] = np.array(sent)[entries]
    return layers
