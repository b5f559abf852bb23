"""The best schedule of a whole stream episode, chosen with its future known."""

import copy
from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np

from baselines.exact.milp import Milp
from baselines.exact.optimum import run_search
from baselines.heuristics.plan import Schedule, plan_serving, satisfied_mask
from wimax_env.envs.batch import Batch
from wimax_env.envs.stream.env import StreamBatch
from wimax_env.model.cell import Cell

NOBODY = -1

AnyBatch = TypeVar("AnyBatch", bound=Batch)


class TrueFrame(NamedTuple):
    """One frame of a stream, with who is in each slot."""

    cell: Cell  # the SSs in coverage
    slots: np.ndarray  # the slot of each of those
    viewers: np.ndarray  # by slot: who is in it, or NOBODY
    values: np.ndarray  # by slot, before any fairness weight


def copy_batch(batch: AnyBatch) -> AnyBatch:
    """Return a copy to play ahead on. It shares the scenario, which may hold much data."""
    return copy.deepcopy(batch, {id(part): part for part in (batch.scenario, batch.arguments)})


def frames_ahead(batch: StreamBatch) -> list[list[TrueFrame]]:
    """Return each row's coming frames, which are the same whatever a policy does.

    The batch was just reset, and is not changed.
    """
    batch = copy_batch(batch)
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


def hindsight(
    frames: list[TrueFrame], penalty: float, time_limit_s: float, rules: Iterable[Schedule]
) -> Schedule:
    """Find the best schedule of an episode. If time runs out, it is at least the best rule's."""
    values = np.concatenate([frame.values[frame.viewers != NOBODY] for frame in frames])
    return run_search(
        "milp",
        time_limit_s,
        searches={"milp": partial(_by_milp, frames, penalty)},
        rules=rules,
        value=attrgetter("value"),
        ceiling=float(np.maximum(values, -penalty * values).sum()),
    )[0]


def _by_milp(frames: list[TrueFrame], penalty: float, deadline: float) -> Schedule:
    """Solve one MILP over all the frames.

    Variables `interrupted >= satisfied before - satisfied now` carry the penalties.
    """
    milp = Milp()
    satisfied = []  # for each frame and slot, its variable, or NOBODY
    for frame in frames:
        variables = np.full(len(frame.viewers), NOBODY)
        variables[frame.slots] = milp.add_cell(frame.cell, frame.values[frame.slots])
        satisfied.append(variables)
    never = milp.add_variables(np.zeros(1))
    milp.add_rows(never[None], [1.0], 0.0)
    for (earlier, was), (later, now) in pairwise(zip(frames, satisfied, strict=True)):
        stays = (was != NOBODY) & (earlier.viewers == later.viewers)
        before = was[stays]
        after = np.where(now[stays] == NOBODY, never, now[stays])
        interrupted = milp.add_variables(-penalty * later.values[stays])
        milp.add_rows(np.column_stack([before, after, interrupted]), [1.0, -1.0, -1.0], 0.0)
        # Only an SS of negative value would have `interrupted` rise above what happened.
        negative = later.values[stays] < 0
        milp.add_rows(np.column_stack([interrupted, before])[negative], [1.0, -1.0], 0.0)
        milp.add_rows(np.column_stack([interrupted, after])[negative], [1.0, 1.0], 1.0)
    x, bound = milp.solve(deadline)
    slots, total, satisfied_before = [], 0.0, np.zeros(0, np.int64)
    for frame, variables in zip(frames, satisfied, strict=True):
        plan = plan_serving(frame.cell, np.flatnonzero(x[variables[frame.slots]]))
        slots.append(frame.slots[satisfied_mask(frame.cell, plan)])
        penalties = penalty * frame.values * np.isin(frame.viewers, satisfied_before)
        total += (frame.values + penalties)[slots[-1]].sum() - penalties.sum()
        satisfied_before = frame.viewers[slots[-1]]
    return Schedule(slots, total, bound)
