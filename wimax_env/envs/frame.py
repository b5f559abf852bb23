"""One frame: what a rule knows before it is scheduled, and what came of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wimax_env.model.cell import Cell


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame, before anything is served. Each array has an entry for each SS of `cell`.

    Attributes:
        cell: the SSs in coverage, with `stations`, `cqs` and `rates_kbps`; and the budget.
        values: the reward for satisfying each SS.
        was_satisfied: whether it was in the frame before. In a single cell, nobody was.
        served_share: a moving average of being served, from 1 on joining.
        snr_margin_db: its SNR above the threshold of its CQ; 0 where that is not known.
        interruption_penalty: the cost of cutting an SS off, as a multiple of its value.
    """

    cell: Cell
    values: np.ndarray
    was_satisfied: np.ndarray
    served_share: np.ndarray
    snr_margin_db: np.ndarray
    interruption_penalty: float = 0.0

    @classmethod
    def without_past(cls, cell: Cell, values: np.ndarray) -> "Frame":
        """Return the frame of a single cell, in which nobody was served before."""
        was_satisfied = np.zeros(cell.size, np.bool_)
        return cls(cell, values, was_satisfied, np.ones(cell.size), np.zeros(cell.size))


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """A finished frame. Arrays are read-only, and have an entry for each viewer who was there.

    Attributes:
        frame: its number in the episode, from 0.
        reward: the sum of the built-in rewards of its steps.
        bandwidth_khz: the budget.
        used_khz: what was used of it.
        station_khz: what each station sent, the BS first. Shared bands make the sum exceed
            `used_khz`.
        viewer: an id that lasts the episode. In a single frame, the index of an SS of the cell.
        station: the one that it listened to; 0 is the BS.
        cq: of its true link; 0 out of coverage.
        snr_db: of that link; NaN in a single frame whose cell has only CQs.
        rate_kbps: what it asked for; in a broadcast, the rate of all layers that its device takes.
        delivered_kbps: how much of that it got.
        satisfied: whether it got all.
        was_satisfied: whether it did in the frame before.
        value: what satisfying it was worth.
        interruption_penalty: that argument of a stream, and otherwise 0.
        drop_penalty: that argument of a broadcast, and otherwise 0.
        outage_penalty: likewise.
        programme: the one that it watched. This and the rest are None outside a broadcast.
        layers: how many it decoded.
        had_layers: the same in the frame before; 0 for a new viewer.
        meant_layers: how many it would have decoded at the CQ that it had reported.
        quality: of its `layers`, from 0 to 100.
        had_quality: of its `had_layers`.
    """

    frame: int
    reward: float
    bandwidth_khz: float
    used_khz: float
    station_khz: np.ndarray
    viewer: np.ndarray
    station: np.ndarray
    cq: np.ndarray
    snr_db: np.ndarray
    rate_kbps: np.ndarray
    delivered_kbps: np.ndarray
    satisfied: np.ndarray
    was_satisfied: np.ndarray
    value: np.ndarray
    interruption_penalty: float = 0.0
    drop_penalty: float = 0.0
    outage_penalty: float = 0.0
    programme: np.ndarray | None = None
    layers: np.ndarray | None = None
    had_layers: np.ndarray | None = None
    meant_layers: np.ndarray | None = None
    quality: np.ndarray | None = None
    had_quality: np.ndarray | None = None


Reward = Callable[[Outcome], float]
