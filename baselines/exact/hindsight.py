"""The best schedule of a whole stream episode, chosen with its future known."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from baselines.exact.milp import Milp
from baselines.exact.optimum import best_plan
from baselines.exact.stream_frames import NOBODY, TrueFrame
from baselines.heuristics.plan import plan_serving, satisfied_mask
from baselines.interrupts import deadline_after


class Schedule(NamedTuple):
    slots: list[np.ndarray]  # for each frame, the slots to satisfy
    exact: bool
    bound: float  # no policy earns more


def hindsight(frames: list[TrueFrame], penalty: float, time_limit_s: float | None) -> Schedule:
    """Find the best schedule of an episode, by one MILP over all of its frames.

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
    x, exact, bound = milp.solve(deadline_after(time_limit_s))
    pairs = zip(frames, satisfied, strict=True)
    found = [np.flatnonzero(x[variables[frame.slots]]) for frame, variables in pairs]
    slots, value = _replay(frames, penalty, found)
    if not exact:  # an unfinished search may have found less than planning frame by frame does
        myopic_slots, myopic_value = _replay(frames, penalty)
        if myopic_value > value:
            slots, value = myopic_slots, myopic_value
    return Schedule(slots, exact, max(bound, value))


def _replay(
    frames: list[TrueFrame], penalty: float, picks: list[np.ndarray] | None = None
) -> tuple[list[np.ndarray], float]:
    """Play each frame's picks, or else `myopic`'s. Return the satisfied slots and the return."""
    slots = []
    total = 0.0
    satisfied_before = np.zeros(0, np.int64)
    for index, frame in enumerate(frames):
        penalties = penalty * frame.values * np.isin(frame.viewers, satisfied_before)
        if picks is None:
            plan = best_plan(frame.cell, (frame.values + penalties)[frame.slots])[0]
        else:
            plan = plan_serving(frame.cell, picks[index])
        slots.append(frame.slots[satisfied_mask(frame.cell, plan)])
        total += (frame.values + penalties)[slots[-1]].sum() - penalties.sum()
        satisfied_before = frame.viewers[slots[-1]]
    return slots, total
