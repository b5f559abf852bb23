"""The shared network's forward pass for one observation, in NumPy.

On so few numbers torch spends most of its time on its own overhead. The arrays here are views of
the network's parameters, so they follow its training. A test holds the two to the same actions.
"""

from typing import Any

import numpy as np

from agents.networks.candidates import Candidates

_EPSILON = np.float32(1e-5)  # torch's, in layer_norm


class QuickForward:
    def __init__(self, network: Any, logit_scale: float) -> None:
        self._weights = {name: each.detach().numpy() for name, each in network.named_parameters()}
        self._layers = {
            name.removesuffix(".weight"): (each.T, self._weights.get(name[:-6] + "bias"))
            for name, each in self._weights.items()
            if name.endswith(".weight")
        }
        self._has_stop = network.architecture.stream
        self._mask, self._depth = network.feature_mask.numpy(), network.architecture.depth
        self._scale = np.float32(logit_scale)
        self._average = np.full(
            (network.architecture.width, 1), 1 / network.architecture.width, np.float32
        )

    def __call__(self, found: Candidates) -> tuple[np.ndarray, float]:
        """Each candidate's logit, and the network's own one for stop. There must be a candidate."""
        features = found.features * self._mask
        sizes = np.bincount(found.groups)
        starts, sizes = sizes.cumsum() - sizes, sizes[:, None].astype(np.float32)
        hidden = np.maximum(self._linear("embed", features), 0)
        cell = self._linear("embed_context", found.context)
        half = hidden.shape[1] // 2
        for index in range(self._depth):
            name, normalised = f"exchanges.{index}.", self._normalised(hidden)
            means = np.add.reduceat(normalised[:, :half], starts) / sizes
            pooled = np.concatenate([means, np.maximum.reduceat(normalised[:, half:], starts)], 1)
            stations = np.maximum(self._linear(name + "station", pooled), 0)
            totals = np.add.reduce(stations)
            tops = np.maximum.reduce(stations[:, half:])
            summary = np.concatenate(
                [cell[0], totals[:half] / len(sizes), tops, np.log1p(totals / 8)]
            )
            cell = cell + self._two_layers(name + "cell", summary[None])
            heard = np.concatenate([pooled, self._normalised(cell).repeat(len(pooled), 0)], 1)
            update = normalised.dot(self._layers[name + "inner"][0])
            update += self._two_layers(name + "message", heard)[found.groups]
            hidden += self._linear(name + "outer", np.maximum(update, 0, out=update))
        scores = self._linear("score", self._normalised(hidden)) + self._linear("skip", features)
        stop = self._two_layers("heads", self._normalised(cell))[0, 0] if self._has_stop else 0
        return self._scale * scores[:, 0], float(self._scale * stop)

    def _linear(self, name: str, inputs: np.ndarray) -> np.ndarray:
        weights, bias = self._layers[name]
        outputs = inputs.dot(weights)
        outputs += bias
        return outputs

    def _two_layers(self, name: str, inputs: np.ndarray) -> np.ndarray:
        return self._linear(name + ".2", np.maximum(self._linear(name + ".0", inputs), 0))

    def _normalised(self, items: np.ndarray) -> np.ndarray:
        centred = items - items.dot(self._average)
        centred /= np.sqrt((centred * centred).dot(self._average) + _EPSILON)
        return centred
