"""`hindsight`: the reference that plays a stream's best schedule, with its future known."""

import numpy as np

from baselines.exact.hindsight import Schedule, hindsight
from baselines.exact.stream_frames import frames_ahead
from baselines.policies.reference import Proof, Reference
from wimax_env.checks import InputError, check_amount, check_count
from wimax_env.envs.batch import Batch
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.envs.stream.scenario import StreamScenario
from wimax_env.types import GymEnv

MAX_FRAMES = 30


class Hindsight(Reference):
    """The best schedule with the future known. If found in time, it bounds every policy."""

    name = "hindsight"

    def __init__(self, env: GymEnv, time_limit_s: float) -> None:
        super().__init__(env)
        self.time_limit_s = time_limit_s
        self._schedules: list[Schedule] = []

    @staticmethod
    def check(scenario: Scenario, time_limit_s: float) -> None:
        check_amount("hindsight_time_limit_s", time_limit_s)
        if not isinstance(scenario, StreamScenario):
            raise InputError("hindsight is allowed only with --env WimaxStream-v0")
        if scenario.fairness:
            raise InputError(
                "hindsight needs fairness=False, as fair weights depend on the schedule"
            )
        check_count("frames, for the optimum in hindsight,", scenario.frames, 1, MAX_FRAMES)

    def plan_row(self, batch: Batch, row: int) -> np.ndarray:
        assert isinstance(batch, StreamBatch)  # `check` refused the others
        if not self._schedules:
            penalty = batch.scenario.interruption_penalty
            self._schedules = [
                hindsight(frames, penalty, self.time_limit_s) for frames in frames_ahead(batch)
            ]
        return self._schedules[row].slots[batch.mobility.clocks["frame"][row]]

    def proof(self, copies: int) -> Proof:
        unproven = np.array([not schedule.exact for schedule in self._schedules])
        return Proof(unproven, np.array([each.bound / len(each.slots) for each in self._schedules]))
