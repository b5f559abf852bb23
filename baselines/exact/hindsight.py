"""The best schedule of a whole stream episode, chosen with its future known."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from baselines.exact.frames import NOBODY, Frame
from baselines.exact.milp import Programme
from wimax_env.envs.stream.batch import StreamBatch


class Hindsight(NamedTuple):
    slots: list[np.ndarray]  # for each frame, the slots to satisfy
    exact: bool
    bound: float  # no policy earns more


def hindsight(frames: list[Frame], penalty: float, time_limit_s: float | None) -> Hindsight:
    """One MILP over all frames, in which `cut >= satisfied before - satisfied now` pays."""
    programme = Programme()
    satisfied = []  # for each frame and slot, its variable, or NOBODY
    for frame in frames:
        variables = np.full(len(frame.viewers), NOBODY)
        variables[frame.slots] = programme.add_cell(frame.cell, frame.values[frame.slots])
        satisfied.append(variables)
    never = programme.add_variables(np.zeros(1))
    programme.add_rows(never[None], [1.0], 0.0)
    for (earlier, was), (later, now) in pairwise(zip(frames, satisfied, strict=True)):
        stays = (was != NOBODY) & (earlier.viewers == later.viewers)
        before, after = was[stays], np.where(now[stays] == NOBODY, never, now[stays])
        cut = programme.add_variables(-penalty * later.values[stays])
        programme.add_rows(np.column_stack([before, after, cut]), [1.0, -1.0, -1.0], 0.0)
        # Only an SS of negative value would have `cut` rise above what happened.
        gains = later.values[stays] < 0
        programme.add_rows(np.column_stack([cut, before])[gains], [1.0, -1.0], 0.0)
        programme.add_rows(np.column_stack([cut, after])[gains], [1.0, 1.0], 1.0)
    picks, exact, bound = programme.solve(time_limit_s)
    slots = [frame.slots[chosen] for frame, chosen in zip(frames, picks, strict=True)]
    return Hindsight(slots, exact, bound)


class Replay:
    """Plays schedules that were fixed beforehand, one per row of a batch."""

    def __init__(self, batch: StreamBatch, schedules: list[Hindsight]) -> None:
        self._batch, self._schedules = batch, schedules

    def predict(
        self, observation: np.ndarray, *args: Any, **kwargs: Any
    ) -> tuple[np.ndarray, None]:
        batch = self._batch
        actions = np.full(batch.copies, batch.slots)
        for row, frame in enumerate(batch.stream.clocks["frame"]):
            slots = self._schedules[row].slots[frame]
            waiting = slots[batch.state.subscribers["legal"][row, slots]]
            actions[row] = waiting[0] if waiting.size else batch.slots
        return actions, None
