"""`cautious`: a tuned stream rule that avoids viewers whom it may have to cut off."""

from collections.abc import Callable

import numpy as np

from baselines.exact.dynamic import best_in_each_row
from baselines.policies.reference import register_references
from baselines.policies.single_frame import Myopic
from baselines.policies.tuning import Constants, tune_constants
from wimax_env.checks import InputError
from wimax_env.envs.batch import Batch
from wimax_env.envs.frame import Frame
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.types import GymEnv

_MYOPIC = {"keep": 1.0, "floor": 0.0, "edge": 0.0, "load": 0.0}
_STARTS = (_MYOPIC, _MYOPIC | {"floor": 0.15, "edge": 0.3}, _MYOPIC | {"load": 0.2})
_STEPS = {  # for tuning: each constant's step, least and most
    "load": (0.15, 0, 2),
    "floor": (0.06, -1, 1),
    "edge": (0.15, 0, 2),
    "keep": (0.15, 0.1, 3),
}
_FADE_DB = 3.16  # one frame's change in the default channel's shadowing
_VIEWER_FRAMES = 80_000


class Cautious(Myopic):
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
    is_tuned = True

    def __init__(
        self, env: GymEnv, time_limit_s: float | None = None, constants: Constants | None = None
    ) -> None:
        super().__init__(env, time_limit_s)
        if constants is not None and not set(constants) <= set(_MYOPIC):
            raise InputError(f"unknown constants {constants!r:.80}; allowed: {', '.join(_MYOPIC)}")
        self._given = constants
        self._scenario: Scenario | None = None  # the one that the constants were tuned for
        self.constants = _MYOPIC | (constants or {})

    def plan_row(self, batch: Batch, row: int) -> np.ndarray:
        if self._given is None and batch.scenario is not self._scenario:
            self._scenario = batch.scenario
            self.constants = _MYOPIC
            if getattr(batch.scenario, "interruption_penalty", 0):
                self.constants = tune_constants(
                    self.name, batch, _STARTS, _STEPS, _score, _VIEWER_FRAMES
                )
        return super().plan_row(batch, row)

    def weigh(self, frame: Frame) -> np.ndarray:
        loads = frame.cell.rates_kbps / frame.cell.cqs / max(frame.cell.bandwidth_khz, 1e-9)
        shares = _penalty_shares(self.constants, frame.was_satisfied, frame.snr_margin_db, loads)
        return frame.values * (1 + frame.interruption_penalty * shares)


def _penalty_shares(
    constants: Constants, was_satisfied: np.ndarray, margins_db: np.ndarray, loads: np.ndarray
) -> np.ndarray:
    """Return the share of the penalty that serving each viewer saves now, less what it risks."""
    from scipy.special import ndtr

    risk = constants["floor"] + constants["edge"] * ndtr(-margins_db / _FADE_DB)
    return constants["keep"] * was_satisfied - risk - constants["load"] * np.minimum(loads, 1)


def _score(batch: StreamBatch, restart: Callable[[], object], constants: Constants) -> float:
    """Play an episode in each row with these constants, and return the mean return."""
    restart()
    total = 0.0
    state = batch.state
    subscribers = state.subscribers
    budgets = state.cells["bandwidth_khz"][:, None].clip(min=1e-9)
    for _ in range(batch.scenario.frames):
        loads = subscribers["rate"] / state.efficiencies[subscribers["quality"]] / budgets
        was_satisfied = batch.mobility.viewers["was_satisfied"]
        shares = _penalty_shares(constants, was_satisfied, batch.margins_db(), loads)
        worths = subscribers["value"] * (1 + batch.scenario.interruption_penalty * shares)
        chosen = best_in_each_row(state, worths)
        if chosen is None:
            return -np.inf  # too large to tune, so `myopic`, the first candidate, stands
        total += batch.play_frames(chosen).reports["reward"].mean()
    return total


register_references(Cautious)
