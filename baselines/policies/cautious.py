"""`cautious`: the opponent that a stream agent must beat to show that learning pays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.exact.dynamic import best_in_each_row
from baselines.policies.reference import register_references
from baselines.policies.single_frame import Myopic
from baselines.policies.tuning import Constants, tune_constants
from wimax_env.checks import InputError
from wimax_env.envs.batch import Batch
from wimax_env.envs.frame import Frame

_MYOPIC = {"keep": 1.0, "floor": 0.0, "edge": 0.0, "load": 0.0}
_STARTS = (_MYOPIC, _MYOPIC | {"floor": 0.15, "edge": 0.3}, _MYOPIC | {"load": 0.2})
_STEPS = {
    "load": (0.15, 0, 2),
    "floor": (0.06, -1, 1),
    "edge": (0.15, 0, 2),
    "keep": (0.15, 0.1, 3),
}
_FADE_DB = 3.16  # one frame's change in the default channel's shadowing
_VIEWER_FRAMES = 80_000


class Cautious(Myopic):
    """`myopic`, with each viewer's worth lowered by the risk of having to cut them off next.

    A viewer is worth `value (1 + penalty (keep was_satisfied - risk))`, where
    `risk = floor + edge Phi(-snr_margin_db / 3.16) + load min(1, its own link's kHz / budget)`.

    Args:
        env: the environment that it plays.
        time_limit_s: seconds for each frame, after which the best found stands in.
        constants: "keep", "floor", "edge" and "load". None: tuned on the validation episodes of
            the environment's scenario, with `myopic` among the candidates.
    """

    name = "cautious"

    def __init__(
        self, env: Any, time_limit_s: float | None = None, constants: Constants | None = None
    ) -> None:
        super().__init__(env, time_limit_s)
        if constants is not None and not set(constants) <= set(_MYOPIC):
            raise InputError(f"unknown constants {constants!r:.80}; allowed: {', '.join(_MYOPIC)}")
        self._given, self._scenario = constants, None
        self.constants = _MYOPIC | (constants or {})

    def plan_row(self, batch: Batch, row: int) -> Any:
        if self._given is None and batch.scenario is not self._scenario:
            self._scenario, self.constants = batch.scenario, _MYOPIC  # type: ignore[assignment]
            if getattr(batch.scenario, "interruption_penalty", 0):
                self.constants = tune_constants(
                    self.name, batch, _STARTS, _STEPS, _score, _VIEWER_FRAMES
                )
        return super().plan_row(batch, row)

    def weigh(self, frame: Frame) -> np.ndarray:
        loads = frame.cell.rates_kbps / frame.cell.cqs / max(frame.cell.bandwidth_khz, 1e-9)
        stakes = _stakes(self.constants, frame.was_satisfied, frame.snr_margin_db, loads)
        return frame.values * (1 + frame.interruption_penalty * stakes)


def _stakes(constants: Constants, was_satisfied: Any, margins_db: Any, loads: Any) -> np.ndarray:
    from scipy.special import ndtr

    risk = constants["floor"] + constants["edge"] * ndtr(-margins_db / _FADE_DB)
    return constants["keep"] * was_satisfied - risk - constants["load"] * np.minimum(loads, 1)


def _score(batch: Any, restart: Callable[[], Any], constants: Constants) -> float:
    restart()
    total, state = 0.0, batch.state
    subscribers, budgets = state.subscribers, state.cells["bandwidth_khz"][:, None].clip(min=1e-9)
    for _ in range(batch.scenario.frames):
        loads = subscribers["rate"] / state.efficiencies[subscribers["quality"]] / budgets
        stakes = _stakes(
            constants, batch.mobility.viewers["was_satisfied"], batch.margins_db(), loads
        )
        worths = subscribers["value"] * (1 + batch.scenario.interruption_penalty * stakes)
        if (chosen := best_in_each_row(state, worths)) is None:
            return -np.inf  # too large to tune, so `myopic`, the first candidate, stands
        total += batch.play_frames(chosen).reports["reward"].mean()
    return total


register_references(Cautious)
