"""The best schedule of a whole stream episode, chosen with its future known."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from baselines.exact.frames import NOBODY, TrueFrame, frames_ahead
from baselines.exact.milp import Programme
from baselines.exact.optimum import best_plan
from baselines.exact.waiting import deadline_after
from baselines.policies.plan import plan_serving, satisfied_mask
from baselines.policies.reference import Proof, Reference
from wimax_env.checks import InputError, check_amount, check_count

MAX_FRAMES = 30


class Schedule(NamedTuple):
    slots: list[np.ndarray]  # for each frame, the slots to satisfy
    exact: bool
    bound: float  # no policy earns more


class Hindsight(Reference):
    """An upper bound on every policy, where its search ends within the time for an episode."""

    name = "hindsight"

    def __init__(self, env: Any, time_limit_s: float) -> None:
        super().__init__(env)
        self.time_limit_s = time_limit_s
        self._schedules: list[Schedule] = []

    @staticmethod
    def check(scenario: Any, time_limit_s: float) -> None:
        check_amount("hindsight_time_limit_s", time_limit_s)
        if not hasattr(scenario, "interruption_penalty"):
            raise InputError("hindsight is allowed only with --env WimaxStream-v0")
        if scenario.fairness:
            raise InputError(
                "hindsight needs fairness=False, as fair weights depend on the schedule"
            )
        check_count("frames, for the optimum in hindsight,", scenario.frames, 1, MAX_FRAMES)

    def plan_row(self, batch: Any, row: int) -> np.ndarray:
        if not self._schedules:
            penalty = batch.scenario.interruption_penalty
            self._schedules = [
                hindsight(f, penalty, self.time_limit_s) for f in frames_ahead(batch)
            ]
        return self._schedules[row].slots[batch.stream.clocks["frame"][row]]

    def proof(self, copies: int) -> Proof:
        unproven = np.array([not schedule.exact for schedule in self._schedules])
        return Proof(unproven, np.array([each.bound / len(each.slots) for each in self._schedules]))


def hindsight(frames: list[TrueFrame], penalty: float, time_limit_s: float | None) -> Schedule:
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
    x, exact, bound = programme.solve(deadline_after(time_limit_s))
    pairs = zip(frames, satisfied, strict=True)
    found = [np.flatnonzero(x[variables[frame.slots]]) for frame, variables in pairs]
    slots, value = _replay(frames, penalty, found)
    if not exact:  # an unfinished search may have found less than planning frame by frame does
        slots, value = max((slots, value), _replay(frames, penalty), key=lambda pair: pair[1])
    return Schedule(slots, exact, max(bound, value))


def _replay(
    frames: list[TrueFrame], penalty: float, picks: list[np.ndarray] | None = None
) -> tuple[list[np.ndarray], float]:
    """The slots that these picks satisfy, and their return. Without picks, `myopic`'s."""
    slots, total, earlier = [], 0.0, np.zeros(0, np.int64)
    for index, frame in enumerate(frames):
        stakes = penalty * frame.values * np.isin(frame.viewers, earlier)
        if picks is None:
            plan = best_plan(frame.cell, (frame.values + stakes)[frame.slots])[0]
        else:
            plan = plan_serving(frame.cell, picks[index])
        slots.append(frame.slots[satisfied_mask(frame.cell, plan)])
        total += (frame.values + stakes)[slots[-1]].sum() - stakes.sum()
        earlier = frame.viewers[slots[-1]]
    return slots, total
