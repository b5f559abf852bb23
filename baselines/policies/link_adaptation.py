"""The references that doubt their reports, and the one that needs none."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from baselines.exact.broadcast import Tables, best_tables, greedy_tables
from baselines.policies.broadcast import BroadcastRule, as_reported
from baselines.policies.reference import register_references
from baselines.policies.replay import translate_plan
from baselines.policies.tuning import Constants, tune_constants
from wimax_env.checks import InputError
from wimax_env.core.state import OUT_OF_COVERAGE
from wimax_env.envs.broadcast.batch import BroadcastBatch
from wimax_env.envs.broadcast.frame import BroadcastFrame

_VIEWER_FRAMES = 40_000
_EXACT_UP_TO = 10_000  # entries of a frame's worth; larger ones are filled greedily


class LinkAdaptation(BroadcastRule):
    """Fills each frame by what it thinks each outcome is worth, under a few constants.

    Args:
        env: the environment that it plays.
        constants: those of `starts`. None: tuned on the validation episodes of its scenario.
    """

    starts: ClassVar[tuple[Constants, ...]] = ({},)  # the first trusts the reports
    steps: ClassVar[dict[str, tuple[float, float, float]]] = {}

    def __init__(self, env: Any, constants: Constants | None = None) -> None:
        super().__init__(env)
        if constants is not None and not set(constants) <= set(self.starts[0]):
            raise InputError(
                f"unknown constants {constants!r:.80}; allowed: {', '.join(self.starts[0])}"
            )
        self._given, self._scenario = constants, None
        self.constants = self.starts[0] | (constants or {})

    def worth(self, frame: BroadcastFrame, memory: dict[Any, Any]) -> np.ndarray:
        """Shaped (P, S, Q, L + 1). `memory` is the episode's own."""
        raise NotImplementedError

    def note(self, frame: BroadcastFrame, tables: Tables, memory: dict[Any, Any]) -> None:
        """Remember what was sent."""

    def tables(self, frame: BroadcastFrame, memory: Any = None, *, quickly: bool = False) -> Tables:
        memory = {} if memory is None else memory
        worth = self.worth(frame, memory)
        tables = (
            greedy_tables(frame, worth)
            if quickly or worth.size > _EXACT_UP_TO
            else best_tables(frame, worth)[0]
        )
        self.note(frame, tables, memory)
        return tables

    def plan_row(self, batch: Any, row: int) -> Any:
        if not isinstance(batch, BroadcastBatch):
            return super().plan_row(batch, row)  # which refuses
        if self._given is None and self.steps and batch.scenario is not self._scenario:
            self._scenario = batch.scenario  # type: ignore[assignment]
            self.constants = tune_constants(
                self.name, batch, self.starts, self.steps, self._score, _VIEWER_FRAMES
            )
        frame = self._frame(batch, row)
        if frame.index == 0:
            self.memories.pop(self.current_copy, None)
        return translate_plan(
            batch, row, self.tables(frame, self.memories.setdefault(self.current_copy, {})).picks
        )

    def _frame(self, batch: BroadcastBatch, row: int) -> BroadcastFrame:
        return batch.frame(row)

    def _score(
        self, batch: BroadcastBatch, restart: Callable[[], Any], constants: Constants
    ) -> float:
        restart()
        rule, total = self.on(None), 0.0
        rule.constants = constants
        memories: list[dict[Any, Any]] = [{} for _ in range(batch.copies)]
        for _ in range(batch.scenario.frames):
            plans = [
                rule.tables(batch.frame(row), own, quickly=True) for row, own in enumerate(memories)
            ]
            levels = np.array(
                [translate_plan(batch, row, plan.picks) for row, plan in enumerate(plans)]
            )
            total += (
                batch.play_frames(levels.reshape(batch.broadcast.levels.shape), observed=False)
                .reports["reward"]
                .mean()
            )
        return total


def _lowered(frame: BroadcastFrame, margins_db: Any) -> np.ndarray:
    """Each viewer's quality under a margin. One in coverage keeps the most robust at least."""
    viewers = frame.viewers
    lowered = (
        np.searchsorted(frame.cell.radio.snr_thresholds_db, viewers["snr_db"] - margins_db, "right")
        - 1
    )
    return np.where(viewers["quality"] == OUT_OF_COVERAGE, OUT_OF_COVERAGE, lowered.clip(min=0))


class Backoff(LinkAdaptation):
    """`myopic` on reports lowered by one margin in dB."""

    name = "backoff"
    starts = tuple({"margin_db": float(margin)} for margin in (0, 2, 4, 6))
    steps: ClassVar[dict[str, tuple[float, float, float]]] = {"margin_db": (1, 0, 30)}

    def worth(self, frame: BroadcastFrame, memory: dict[Any, Any]) -> np.ndarray:
        return frame.worth_at(
            _lowered(frame, self.constants["margin_db"]), frame.viewer_rewards(True)
        )


class OLLA(LinkAdaptation):
    """Outer-loop link adaptation: a viewer's margin rises on a failure and falls on a success.

    A failure is a report of fewer layers than were meant. The fall is such that the share of
    failures settles at `target`.
    """

    name = "olla"
    starts = tuple(
        {"margin_db": margin, "step_db": 1.0, "target": 0.1} for margin in (0.0, 2.0, 4.0)
    )
    steps: ClassVar[dict[str, tuple[float, float, float]]] = {
        "margin_db": (1, 0, 30),
        "step_db": (0.5, 0.25, 5),
        "target": (0.04, 0.01, 0.5),
    }

    def worth(self, frame: BroadcastFrame, memory: dict[Any, Any]) -> np.ndarray:
        start, rise, target = (self.constants[name] for name in ("margin_db", "step_db", "target"))
        known, memory["viewers"] = memory.get("viewers", {}), {}
        columns = (frame.viewers[name].tolist() for name in ("id", "layers_age", "reported_layers"))
        for viewer, age, layers in zip(*columns, strict=True):
            margin_db, meant = known.get(viewer, (start, {}))
            if age and (wanted := meant.pop(frame.index - age, 0)):
                margin_db += rise if layers < wanted else -rise * target / (1 - target)
            memory["viewers"][viewer] = min(max(margin_db, 0.0), 30.0), meant
        margins_db = [memory["viewers"][viewer][0] for viewer in frame.viewers["id"].tolist()]
        memory["qualities"] = _lowered(frame, np.array(margins_db))
        return frame.worth_at(memory["qualities"], frame.viewer_rewards(True))

    def note(self, frame: BroadcastFrame, tables: Tables, memory: dict[Any, Any]) -> None:
        viewers, qualities = frame.viewers, memory["qualities"]
        sent = tables.picks[viewers["programme"], viewers["station"], qualities] * (qualities >= 0)
        for viewer, layers in zip(
            viewers["id"].tolist(), np.minimum(sent, viewers["max_layers"]).tolist(), strict=True
        ):
            meant = memory["viewers"][viewer][1]
            meant[frame.index] = layers
            meant.pop(frame.index - _OLLA_FRAMES, None)


_OLLA_FRAMES = 1001  # past the longest delay, what was meant is forgotten


class Expected(LinkAdaptation):
    """The best expected reward, under a Gaussian forecast of each viewer's SNR.

    From a report that is `age` frames old, the forecast's spread is `spread_db` times
    `sqrt(age)`, and its mean has gone `1 - (1 - pull)^age` of the way to the cell's mean report.
    A layer that the viewer did not have counts `new_share`, which prices the risk of dropping it.
    """

    name = "expected"
    starts = (
        {"spread_db": 0.01, "pull": 0.0, "new_share": 1.0},
        {"spread_db": 3.0, "pull": 0.1, "new_share": 0.5},
        {"spread_db": 1.5, "pull": 0.05, "new_share": 0.7},
    )
    steps: ClassVar[dict[str, tuple[float, float, float]]] = {
        "spread_db": (0.5, 0.01, 20),
        "pull": (0.06, 0, 1),
        "new_share": (0.15, 0.05, 1),
    }

    def worth(self, frame: BroadcastFrame, memory: dict[Any, Any]) -> np.ndarray:
        from scipy.special import ndtr

        viewers, constants = frame.viewers, self.constants
        ages, reports_db = viewers["report_age"], viewers["snr_db"]
        centre_db = reports_db.sum() / max(len(viewers), 1)
        means_db = centre_db + (1 - constants["pull"]) ** ages * (reports_db - centre_db)
        spreads_db = np.maximum(constants["spread_db"] * np.sqrt(ages), 1e-3)
        above = ndtr((means_db[:, None] - frame.cell.radio.snr_thresholds_db) / spreads_db[:, None])
        chances, values = (
            -np.diff(above, append=0),
            frame.viewer_rewards(True, constants["new_share"]),
        )
        worth = np.zeros((*frame.shape, values.shape[1]))
        np.add.at(
            worth,
            (viewers["programme"], viewers["station"]),
            chances[:, :, None] * values[:, None, :],
        )
        return worth


class Clairvoyant(LinkAdaptation):
    """`myopic` on the true channels: not a scheduler, and not a bound."""

    name = "clairvoyant"

    def worth(self, frame: BroadcastFrame, memory: dict[Any, Any]) -> np.ndarray:
        return as_reported(frame, True)

    def _frame(self, batch: BroadcastBatch, row: int) -> BroadcastFrame:
        return batch.frame(row, batch.true_viewers(row))


register_references(Backoff, OLLA, Expected, Clairvoyant)
