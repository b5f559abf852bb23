"""Cells from the generators, without an environment around them."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from wimax_env.arguments import document_arguments
from wimax_env.checks import MAX_CASES, InputError, check_count, check_memory
from wimax_env.envs.batch import Batch, CellType
from wimax_env.envs.kinds import find_kind
from wimax_env.envs.multicast.env import MulticastScenario
from wimax_env.model.cell import Cell
from wimax_env.types import Unchecked

_BYTES_PER_SS, _BYTES_PER_CELL = 40, 2000


@document_arguments(MulticastScenario)
def draw_cells(
    count: int,
    seed: int = 0,
    *,
    split: str = "test",
    env: str = "multicast",
    **arguments: Unchecked,
) -> list[Cell]:
    """The first cells of `WimaxMulticast-v0` under this seed and these environment arguments.

    Args:
        count: how many.
        seed: decides them, on every machine.
        split: "test", which environments by default never draw, "validation" or "train".
        env: "reuse" for the cells of `WimaxReuse-v0`, which also takes `bands`.
    """
    kind = find_kind(env)
    if not kind.single_frame:
        raise InputError(f"{kind.env_id} draws episodes, not cells; make the environment")
    batch = kind.batch_class(1, split=split, **arguments)
    size = _BYTES_PER_CELL + _BYTES_PER_SS * batch.slots
    check_memory(f"{count} cells", check_count("count", count, 0, 10 * MAX_CASES) * size)
    return list(islice(first_cells(batch, seed), count))


def first_cells(batch: Batch[CellType], seed: int) -> Iterator[CellType]:
    """Yield the cell that opens each episode of a batch of one."""
    rows, out = np.zeros(1, np.int64), batch.new_output()
    batch.reset(rows, out, [seed])
    while True:
        yield batch.cell(0)
        batch.reset(rows, out)
