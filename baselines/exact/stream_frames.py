"""The frames of stream episodes, which are the same whatever a policy does."""

import copy
from typing import NamedTuple

import numpy as np

from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.model.cell import Cell

NOBODY = -1


class TrueFrame(NamedTuple):
    """One frame of a stream, with who is in each slot."""

    cell: Cell  # the SSs in coverage
    slots: np.ndarray  # the slot of each of those
    viewers: np.ndarray  # by slot: who is in it, or NOBODY
    values: np.ndarray  # by slot, before any fairness weight


def frames_ahead(batch: StreamBatch) -> list[list[TrueFrame]]:
    """Return each row's coming frames, from a batch that was just reset. It is not changed."""
    not_copied = {id(part): part for part in (batch.scenario, batch.arguments)}
    batch = copy.deepcopy(batch, not_copied)
    episodes: list[list[TrueFrame]] = [[] for _ in range(batch.copies)]
    for _ in range(batch.scenario.frames):
        viewers = np.where(batch.state.subscribers["present"], batch.mobility.viewers["id"], NOBODY)
        values = batch.mobility.viewers["base_value"].copy()
        for row, frames in enumerate(episodes):
            frames.append(
                TrueFrame(batch.cell(row), batch.covered_slots(row), viewers[row], values[row])
            )
        batch.step(np.full(batch.copies, batch.mask_length - 1))  # the stop action
    return episodes
