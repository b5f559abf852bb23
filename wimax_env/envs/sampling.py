"""Cells from the generators, without an environment around them."""

from typing import Any

import numpy as np

from wimax_env.checks import check_count
from wimax_env.envs.batch import Batch
from wimax_env.model.cell import Cell


def draw_cells(count: int, seed: int = 0, *, split: str = "test", **arguments: Any) -> list[Cell]:
    """The first cells of `WimaxMulticast-v0` under this seed and these environment arguments.

    They come from the test split unless told otherwise, which environments by default never draw.
    """
    batch = Batch(1, split=split, **arguments)
    rows, out = np.zeros(1, np.int64), batch.outcome()
    cells = []
    for index in range(check_count("count", count)):
        batch.reset(rows, out, None if index else [seed])
        cells.append(batch.cell(0))
    return cells
