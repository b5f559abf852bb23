"""The shared network's forward pass for one observation, compiled.

On so few numbers torch spends most of its time on its own overhead. The arrays here are views of
the network's parameters, so they follow its training. A test holds the two to the same actions.
"""

import math

import numpy as np
from torch import nn

from agents.networks.layers import LOGIT_SCALE
from agents.networks.multicast.features import Candidates
from wimax_env.core.jit import allocating_kernel, fastmath_kernel, helper, kernel

_EPSILON = np.float32(1e-5)  # torch's, in layer_norm
_RELU, _PLAIN = 0.0, -math.inf  # floors of a layer's outputs


class CompiledForward:
    """The forward pass of one `SharedNetwork`, on views of its weights."""

    def __init__(self, network: nn.Module, learns_to_stop: bool, mask: np.ndarray | None) -> None:
        def views(*layers: nn.Module) -> list[np.ndarray]:
            return [each.detach().numpy() for layer in layers for each in layer.parameters()]

        part = network.get_submodule
        self._embed, self._embed_context = views(part("embed")), views(part("embed_context"))
        self._exchanges = [views(exchange) for exchange in part("exchanges").children()]
        self._score = views(part("score"), part("skip"))
        self._heads = views(part("heads")) if learns_to_stop else None
        self._mask = mask  # of the features
        self._width = len(self._embed[0])

    def __call__(self, found: Candidates, logits: np.ndarray) -> float:
        """Write each candidate's logit in its slot, and return the network's own one for stop.

        There must be a candidate.
        """
        features = found.features if self._mask is None else found.features * self._mask
        width, groups = self._width, len(found.group_rows)
        by_candidate = np.empty((3, len(features), width), np.float32)
        by_group = np.empty((3, groups, width), np.float32)
        wide = np.empty((groups + 1, 2 * width), np.float32)
        cells, summary = np.empty((2, width), np.float32), np.empty((1, 3 * width), np.float32)
        hidden, cell = by_candidate[0], cells[:1]
        _linear(features, hidden, _RELU, *self._embed)
        _linear(found.context, cell, _PLAIN, *self._embed_context)
        for weights in self._exchanges:
            _exchange(found.groups, by_candidate, by_group, wide, cells, summary, *weights)
        normalised = by_candidate[1]
        _normalise(hidden, normalised)
        _score(normalised, features, found.slots, logits, *self._score)
        if self._heads is None:
            return 0.0
        inner, heads = cells[1:], np.empty((1, len(self._heads[-1])), np.float32)
        _normalise(cell, cell)
        _linear(cell, inner, _RELU, *self._heads[:2])
        _linear(inner, heads, _PLAIN, *self._heads[2:])
        return LOGIT_SCALE * float(heads[0, 0])


@allocating_kernel
def _multiply(inputs: np.ndarray, weights: np.ndarray, outputs: np.ndarray) -> None:
    np.dot(inputs, weights.T, outputs)  # BLAS, which Numba allows in no kernel


@kernel
def _linear(
    inputs: np.ndarray, outputs: np.ndarray, floor: float, weights: np.ndarray, bias: np.ndarray
) -> None:
    _multiply(inputs, weights, outputs)
    least = np.float32(floor)
    for row in range(len(outputs)):
        for column in range(len(bias)):
            output = outputs[row, column] + bias[column]
            outputs[row, column] = output if output > least else least


@fastmath_kernel
def _normalise(items: np.ndarray, outputs: np.ndarray) -> None:
    width = np.float32(items.shape[1])
    for row in range(len(items)):
        total = squares = np.float32(0)
        for column in range(items.shape[1]):
            total += items[row, column]
        mean = total / width
        for column in range(items.shape[1]):
            squares += (items[row, column] - mean) * (items[row, column] - mean)
        scale = np.float32(1) / math.sqrt(squares / width + _EPSILON)
        for column in range(items.shape[1]):
            outputs[row, column] = (items[row, column] - mean) * scale


@kernel
def _exchange(
    groups: np.ndarray,
    by_candidate: np.ndarray,
    by_group: np.ndarray,
    wide: np.ndarray,
    cells: np.ndarray,
    summary: np.ndarray,
    station_weights: np.ndarray,
    station_bias: np.ndarray,
    cell_in_weights: np.ndarray,
    cell_in_bias: np.ndarray,
    cell_out_weights: np.ndarray,
    cell_out_bias: np.ndarray,
    message_in_weights: np.ndarray,
    message_in_bias: np.ndarray,
    message_out_weights: np.ndarray,
    message_out_bias: np.ndarray,
    inner_weights: np.ndarray,
    outer_weights: np.ndarray,
    outer_bias: np.ndarray,
) -> None:
    """Pool candidates into stations and the cell, and send the result back down, in place.

    It updates `by_candidate[0]` and `cells[0]` as `_Exchange.forward` does; the rest is scratch.
    The weights come in the order of that module's parameters.
    """
    hidden, normalised, update = by_candidate[0], by_candidate[1], by_candidate[2]
    pooled, stations, messages = by_group[0], by_group[1], by_group[2]
    inner, message_inputs = wide[:1], wide[1:]
    cell, cell_scratch = cells[:1], cells[1:]
    size, width = hidden.shape
    count = len(pooled)

    _normalise(hidden, normalised)
    members = 0
    for row in range(size):
        members = members + 1 if row and groups[row] == groups[row - 1] else 1
        _pool(normalised[row], members, pooled[groups[row]])
    _linear(pooled, stations, _RELU, station_weights, station_bias)

    for group in range(count):
        _pool(stations[group], group + 1, summary[0, width:])
    for column in range(width):
        total = np.float32(0)
        for group in range(count):
            total += stations[group, column]
        summary[0, column] = cell[0, column]
        summary[0, 2 * width + column] = math.log1p(total / 8)
    _linear(summary, inner, _RELU, cell_in_weights, cell_in_bias)
    _linear(inner, cell_scratch, _PLAIN, cell_out_weights, cell_out_bias)
    _add(cell_scratch, cell)

    _normalise(cell, cell_scratch)
    for group in range(count):
        for column in range(width):
            message_inputs[group, column] = pooled[group, column]
            message_inputs[group, width + column] = cell_scratch[0, column]
    _linear(message_inputs, stations, _RELU, message_in_weights, message_in_bias)
    _linear(stations, messages, _PLAIN, message_out_weights, message_out_bias)
    _multiply(normalised, inner_weights, update)
    for row in range(size):
        message = messages[groups[row]]
        for column in range(width):
            total = update[row, column] + message[column]
            update[row, column] = total if total > np.float32(0) else np.float32(0)
    _linear(update, normalised, _PLAIN, outer_weights, outer_bias)
    _add(normalised, hidden)


@fastmath_kernel
def _score(
    hidden: np.ndarray,
    features: np.ndarray,
    slots: np.ndarray,
    logits: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    skip_weights: np.ndarray,
    skip_bias: np.ndarray,
) -> None:
    """Write each candidate's logit, from its hidden state and its features, in its slot."""
    for row in range(len(slots)):
        score = bias[0] + skip_bias[0]
        for column in range(hidden.shape[1]):
            score += weights[0, column] * hidden[row, column]
        for column in range(features.shape[1]):
            score += skip_weights[0, column] * features[row, column]
        logits[0, slots[row]] = LOGIT_SCALE * score


@helper(inline=False)
def _pool(item: np.ndarray, size: int, pooled: np.ndarray) -> None:
    """Pool the `size`th item: a running mean in half of the channels, a maximum in the rest."""
    means = (len(item) + 1) // 2
    share = np.float32(1 / size)
    for column in range(len(item)):
        new = item[column]
        old = pooled[column] if size > 1 else new
        larger = new if new > old else old
        pooled[column] = old + (new - old) * share if column < means else larger


@helper(inline=False)
def _add(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] += source[row, column]
