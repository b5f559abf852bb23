"""The references for streams: the tuned rule `cautious`, and the optimum in `hindsight`."""

from typing import ClassVar, cast

import numpy as np

from baselines.exact.dynamic import best_in_each_row
from baselines.exact.hindsight import copy_batch, frames_ahead, hindsight
from baselines.heuristics.plan import Schedule
from baselines.policies.reference import Proof, Reference, register_references
from baselines.policies.single_frame import BGWA_NT, BGWA_SU, Greedy, Myopic, ProportionalFair
from baselines.policies.tuning import Constants, Limits, TunedRule, TuningSteps
from wimax_env.checks import InputError, check_amount, check_count
from wimax_env.envs.batch import Batch
from wimax_env.envs.frame import Frame
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.stream.env import StreamBatch, StreamScenario
from wimax_env.types import GymEnv

MAX_FRAMES = 30  # for `hindsight`
_RULE_LIMIT_S = 1.0  # for each frame of the rules that `hindsight` falls back on
_MYOPIC = {"keep": 1.0, "floor": 0.0, "edge": 0.0, "load": 0.0}
_FADE_DB = 3.16  # one frame's change in the default channel's shadowing
_VIEWER_FRAMES = 80_000


class Cautious(Myopic, TunedRule):
    """Each frame's optimum, with a viewer's worth lowered by the risk of a cut-off next frame.

    A viewer is worth `value (1 + penalty (keep was_satisfied - risk))`, where
    `risk = floor + edge Phi(-snr_margin_db / 3.16) + load min(1, its own link's kHz / budget)`.

    Args:
        env: the environment that it plays.
        time_limit_s: seconds for each frame, after which the best found stands in.
        constants: "keep", "floor", "edge" and "load". None: tuned on the validation episodes of
            the environment's scenario, with `myopic` among the candidates.
    """

    name = "cautious"
    is_tuned = replans = True
    starts = (_MYOPIC, _MYOPIC | {"floor": 0.15, "edge": 0.3}, _MYOPIC | {"load": 0.2})
    steps: ClassVar[TuningSteps] = {
        "load": (0.15, 0, 2),
        "floor": (0.06, -1, 1),
        "edge": (0.15, 0, 2),
        "keep": (0.15, 0.1, 3),
    }
    limits: ClassVar[Limits] = {"keep": (0,)}  # the others weigh a risk, with either sign

    def __init__(
        self, env: GymEnv, time_limit_s: float | None = None, constants: Constants | None = None
    ) -> None:
        super().__init__(env, time_limit_s)
        TunedRule.__init__(self, env, constants)

    def plan_row(self, batch: Batch, row: int) -> np.ndarray:
        if getattr(batch.scenario, "interruption_penalty", 0):
            self._tune(batch, _VIEWER_FRAMES)
        elif self._given is None:  # with no penalty there is nothing to tune
            self._scenario, self.constants = batch.scenario, _MYOPIC
        return super().plan_row(batch, row)

    def weigh(self, frame: Frame) -> np.ndarray:
        loads = frame.cell.rates_kbps / frame.cell.cqs / max(frame.cell.bandwidth_khz, 1e-9)
        forecast = self._forecast(frame.cell.qualities, frame.snr_margin_db, loads)
        shares = _penalty_shares(self.constants, frame.was_satisfied, *forecast)
        return frame.values * (1 + frame.interruption_penalty * shares)

    def _forecast(
        self, qualities: np.ndarray, margins_db: np.ndarray, loads: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return, for the next frame, the chance that each viewer's CQ falls, and its load."""
        from scipy.special import ndtr

        return ndtr(-margins_db / _FADE_DB), np.minimum(loads, 1)

    def _score(self, batch: Batch, constants: Constants) -> float:
        batch = cast(StreamBatch, batch)
        total = 0.0
        state = batch.state
        subscribers = state.subscribers
        budgets = state.cells["bandwidth_khz"][:, None].clip(min=1e-9)
        for _ in range(batch.scenario.frames):
            loads = subscribers["rate"] / state.efficiencies[subscribers["quality"]] / budgets
            forecast = self._forecast(subscribers["quality"], batch.margins_db(), loads)
            shares = _penalty_shares(constants, batch.mobility.viewers["was_satisfied"], *forecast)
            worths = subscribers["value"] * (1 + batch.scenario.interruption_penalty * shares)
            chosen = best_in_each_row(state, worths)
            if chosen is None:
                return -np.inf  # too large to tune, so `myopic`, the first candidate, stands
            total += batch.play_frames(chosen).reports["reward"].mean()
        return total


def _penalty_shares(
    constants: Constants, was_satisfied: np.ndarray, falls: np.ndarray, loads: np.ndarray
) -> np.ndarray:
    """Return the share of the penalty that serving each viewer saves now, less what it risks."""
    risk = constants["floor"] + constants["edge"] * falls
    return constants["keep"] * was_satisfied - risk - constants["load"] * loads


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
        if scenario.own_reward is not None:
            raise InputError("hindsight solves for the built-in reward, so it takes no reward=")
        check_count("frames, for the optimum in hindsight,", scenario.frames, 1, MAX_FRAMES)

    def plan_row(self, batch: Batch, row: int) -> np.ndarray:
        assert isinstance(batch, StreamBatch)  # `check` refused the others
        if not self._schedules:
            penalty = batch.scenario.interruption_penalty
            rules = [rule(None, _RULE_LIMIT_S) for rule in (Myopic, Cautious, ProportionalFair)]
            played = [
                _play(rule, batch) for rule in (*rules, Greedy(None), BGWA_NT(None), BGWA_SU(None))
            ]
            self._schedules = [
                hindsight(frames, penalty, self.time_limit_s, by_rule)
                for frames, *by_rule in zip(frames_ahead(batch), *played, strict=True)
            ]
        return self._schedules[row].slots[batch.mobility.clocks["frame"][row]]

    def proof(self, copies: int) -> Proof:
        found = self._schedules
        bounds = [max(each.value, each.bound or 0.0) / len(each.slots) for each in found]
        return Proof(np.array([each.bound is not None for each in found]), np.array(bounds))


def _play(rule: Reference, batch: StreamBatch) -> list[Schedule]:
    """Return a rule's schedule for each row of a batch that was just reset. It is not changed."""
    batch, frames, returns = copy_batch(batch), [], np.zeros(batch.copies)
    for _ in range(batch.scenario.frames):
        frames.append([rule.plan_row(batch, row) for row in range(batch.copies)])
        chosen = np.array([np.isin(np.arange(batch.slots), plan) for plan in frames[-1]])
        returns += batch.play_frames(chosen).reports["reward"]
    return [Schedule([plans[row] for plans in frames], value) for row, value in enumerate(returns)]


register_references(Cautious)
