"""What a rule knows when it schedules one frame."""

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
