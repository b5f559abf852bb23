"""The parts of the flat observation: a header, then one block of features per SS slot.

A quantity x is stored as `x / (|x| + scale)`, which lies in [-1, 1] for any cell and means the
same under any size and radio. Flags are stored as 0 or 1. An empty slot is all zeros.
"""

from dataclasses import dataclass

import numpy as np
from gymnasium.spaces import Box

from wimax_env.checks import InputError

FLAG = 1e-30  # so small a scale that 1 maps to 1
_KHZ, _KBPS, _CQ = 1024.0, 512.0, 4.0


@dataclass(frozen=True)
class Layout:
    """Names and scales of the header's entries and of each SS's features, in stored order."""

    header: dict[str, float]
    features: dict[str, float]

    def scales(self, slots: int) -> np.ndarray:
        return np.array([*self.header.values(), *[*self.features.values()] * slots], np.float32)

    def space(self, slots: int) -> Box:
        return Box(-1.0, 1.0, (len(self.header) + slots * len(self.features),), np.float32)

    def slots(self, length: int) -> int:
        return (length - len(self.header)) // len(self.features)


MULTICAST = Layout(
    header={"bandwidth_khz": 4 * _KHZ, "remaining_khz": 4 * _KHZ, "steps": 32.0},
    features={
        "present": FLAG,
        "satisfied": FLAG,
        "legal": FLAG,
        "station": 8.0,
        "cq": _CQ,
        "bs_cq": _CQ,
        "rate_kbps": _KBPS,
        "value": 1.0,
        "gain": 4.0,
        "station_demand": 16.0,
        "bs_cost_khz": _KHZ / 4,
        "relay_cost_khz": _KHZ / 4,
        "received_kbps": _KBPS,
        "bs_received_kbps": _KBPS,
    },
)
STREAM = Layout(
    header={**MULTICAST.header, "interruption_penalty": 4.0, "fairness": FLAG, "frame": 64.0},
    features={
        **MULTICAST.features,
        "was_satisfied": FLAG,
        "unserved_frames": 8.0,
        "served_share": 1.0,
        "previous_cq": _CQ,
        "mean_cq": _CQ,
        "snr_margin_db": 8.0,
    },
)


def layout_of(length: int) -> Layout:
    """The layout of observations of this length: multicast lengths are odd, stream ones even."""
    layout = MULTICAST if length % 2 else STREAM
    if length < len(layout.header) or (length - len(layout.header)) % len(layout.features):
        raise InputError(
            f"{length} numbers are no wimax_env observation; allowed: "
            + " or ".join(
                f"{len(k.header)} + {len(k.features)} per SS" for k in (MULTICAST, STREAM)
            )
        )
    return layout


def decode_observation(observation: np.ndarray) -> dict[str, np.ndarray]:
    """Name the parts of an observation, or of a batch of them, in their own units.

    Header entries have the shape of the batch, and per-SS features one more axis, of slots.
    """
    stored = np.asarray(observation, dtype=np.float64)
    layout = layout_of(stored.shape[-1])
    slots, start = layout.slots(stored.shape[-1]), len(layout.header)
    plain = stored * layout.scales(slots) / np.maximum(1 - np.abs(stored), 2.0**-25)
    parts = {}
    for index, (name, scale) in enumerate(layout.header.items()):
        parts[name] = (plain if scale != FLAG else stored > 0)[..., index]
    for index, (name, scale) in enumerate(layout.features.items(), start):
        column = (..., slice(index, None, len(layout.features)))
        parts[name] = plain[column] if scale != FLAG else stored[column] > 0
    for name in ("station", "steps", "frame", "unserved_frames"):
        if name in parts:
            parts[name] = np.rint(parts[name]).astype(np.int64)
    return parts
