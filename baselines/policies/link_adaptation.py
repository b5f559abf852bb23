"""Broadcast references that allow for outdated channel reports, and one that knows the truth."""

from typing import ClassVar, TypedDict, cast

import numpy as np

from baselines.exact.optimum import best_tables
from baselines.heuristics.broadcast import Tables, greedy_tables, reported_worth
from baselines.policies.broadcast import BROADCAST_RULES, BroadcastRule
from baselines.policies.reference import register_references, schedule
from baselines.policies.replay import translate_plan
from baselines.policies.tuning import Constants, Limits, TunedRule, TuningSteps
from wimax_env.core.state import OUT_OF_COVERAGE
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.env import BroadcastBatch
from wimax_env.envs.broadcast.frame import BroadcastFrame

_VIEWER_FRAMES = 40_000
_EXACT_UP_TO = 10_000  # entries of a frame's worth; larger ones are filled greedily
_OLLA_MEMORY_FRAMES = 1001  # just past the longest delay of a report


class Memory(TypedDict, total=False):
    """What a rule remembers within one episode."""

    worth: np.ndarray  # its estimate for this frame, to plan again from
    # OLLA's, by viewer's id: its margin in dB, and the layers intended for it by frame.
    viewers: dict[int, tuple[float, dict[int, int]]]
    qualities: np.ndarray  # each viewer's in this frame, after its margin


class LinkAdaptation(BroadcastRule, TunedRule):
    """A broadcast rule that maximises its own estimate of worth, set by a few constants.

    The first of its `starts` trusts the reports.
    """

    replans = True

    def worth(self, frame: BroadcastFrame, memory: Memory) -> np.ndarray:
        """Estimate the worth of sending each number of layers, by programme, station, quality."""
        raise NotImplementedError

    def note(self, frame: BroadcastFrame, tables: Tables, memory: Memory) -> None:
        """Remember what was sent."""

    def tables(
        self, frame: BroadcastFrame, memory: Memory | None = None, *, quickly: bool = False
    ) -> Tables:
        """Return the tables with the most estimated worth. `quickly` fills them greedily."""
        memory = {} if memory is None else memory
        memory["worth"] = self.worth(frame, memory)
        return self._fill(frame, memory, None, quickly)

    def _fill(
        self, frame: BroadcastFrame, memory: Memory, sent: np.ndarray | None, quickly: bool = False
    ) -> Tables:
        worth = memory["worth"]
        if quickly or worth.size > _EXACT_UP_TO:
            tables = greedy_tables(frame, worth, sent)
        else:
            tables = best_tables(frame, worth, sent=sent)[0]
        self.note(frame, tables, memory)
        return tables

    def replan_row(self, batch: Batch, row: int, sent: np.ndarray) -> np.ndarray:
        memory = cast("Memory", self.memories[self.current_copy])
        frame = self._frame(self._check_broadcast(batch), row)
        return translate_plan(batch, row, self._fill(frame, memory, sent).picks)

    def plan_row(self, batch: Batch, row: int) -> np.ndarray:
        batch = self._check_broadcast(batch)
        self._tune(batch, _VIEWER_FRAMES)
        frame = self._frame(batch, row)
        if frame.index == 0:
            self.memories.pop(self.current_copy, None)
        self.memories.setdefault(self.current_copy, {})
        return translate_plan(batch, row, schedule(frame, self).picks)

    def _frame(self, batch: BroadcastBatch, row: int) -> BroadcastFrame:
        return batch.frame(row)

    def _score(self, batch: Batch, constants: Constants) -> float:
        batch = self._check_broadcast(batch)
        total = 0.0
        rule = self.on(None)
        rule.constants = constants
        memories: list[Memory] = [{} for _ in range(batch.copies)]
        for _ in range(batch.scenario.frames):
            plans = []
            for row, memory in enumerate(memories):
                tables = rule.tables(batch.frame(row), memory, quickly=True)
                plans.append(translate_plan(batch, row, tables.picks))
            levels = np.array(plans).reshape(batch.broadcast.levels.shape)
            total += batch.play_frames(levels, observed=False).reports["reward"].mean()
        return total


def _qualities_with_margin(frame: BroadcastFrame, margins_db: float | np.ndarray) -> np.ndarray:
    """Each viewer's quality under a margin. One in coverage keeps the most robust at least."""
    viewers = frame.viewers
    thresholds_db = frame.cell.radio.snr_thresholds_db
    lowered = np.searchsorted(thresholds_db, viewers["snr_db"] - margins_db, "right") - 1
    return np.where(viewers["quality"] == OUT_OF_COVERAGE, OUT_OF_COVERAGE, lowered.clip(min=0))


class Backoff(LinkAdaptation):
    """Each frame's optimum, after lowering every reported SNR by one margin in dB."""

    name = "backoff"
    is_tuned = True
    starts = tuple({"margin_db": float(margin)} for margin in (0, 2, 4, 6))
    steps: ClassVar[TuningSteps] = {"margin_db": (1, 0, 30)}

    def worth(self, frame: BroadcastFrame, memory: Memory) -> np.ndarray:
        qualities = _qualities_with_margin(frame, self.constants["margin_db"])
        return frame.worth_at(qualities, frame.viewer_rewards(penalties=True))


class OLLA(LinkAdaptation):
    """Outer-loop link adaptation: a viewer's margin rises on a failure and falls on a success.

    A failure is a report of fewer layers than were intended. The fall is such that the share of
    failures settles at `target`.
    """

    name = "olla"
    is_tuned = True
    starts = tuple(
        {"margin_db": margin, "step_db": 1.0, "target": 0.1} for margin in (0.0, 2.0, 4.0)
    )
    steps: ClassVar[TuningSteps] = {
        "margin_db": (1, 0, 30),
        "step_db": (0.5, 0.25, 5),
        "target": (0.04, 0.01, 0.5),
    }
    limits: ClassVar[Limits] = {"margin_db": (0,), "step_db": (0,), "target": (0, 0.999999)}

    def worth(self, frame: BroadcastFrame, memory: Memory) -> np.ndarray:
        start, rise, target = (self.constants[name] for name in ("margin_db", "step_db", "target"))
        known = memory.get("viewers", {})
        memory["viewers"] = {}  # so that those who left are forgotten
        columns = (frame.viewers[name].tolist() for name in ("id", "layers_age", "reported_layers"))
        for viewer, age, reported_layers in zip(*columns, strict=True):
            margin_db, intended = known.get(viewer, (start, {}))
            intended_layers = intended.pop(frame.index - age, 0) if age else 0
            if intended_layers:
                failed = reported_layers < intended_layers
                margin_db += rise if failed else -rise * target / (1 - target)
            memory["viewers"][viewer] = min(max(margin_db, 0.0), 30.0), intended
        margins_db = [memory["viewers"][viewer][0] for viewer in frame.viewers["id"].tolist()]
        memory["qualities"] = _qualities_with_margin(frame, np.array(margins_db))
        return frame.worth_at(memory["qualities"], frame.viewer_rewards(penalties=True))

    def note(self, frame: BroadcastFrame, tables: Tables, memory: Memory) -> None:
        viewers = frame.viewers
        qualities = memory["qualities"]
        sent = tables.picks[viewers["programme"], viewers["station"], qualities]
        usable = np.where(qualities >= 0, np.minimum(sent, viewers["max_layers"]), 0)
        for viewer, layers in zip(viewers["id"].tolist(), usable.tolist(), strict=True):
            _, intended = memory["viewers"][viewer]
            intended[frame.index] = layers
            intended.pop(frame.index - _OLLA_MEMORY_FRAMES, None)


class Expected(LinkAdaptation):
    """The best expected reward, under a Gaussian forecast of each viewer's SNR.

    From a report that is `age` frames old, the forecast's spread is `spread_db` times
    `sqrt(age)`, and its mean has gone `1 - (1 - pull)^age` of the way to the cell's mean report.
    A layer that the viewer did not have counts `new_share`, which prices the risk of dropping it.
    """

    name = "expected"
    is_tuned = True
    starts: ClassVar[tuple[Constants, ...]] = (
        {"spread_db": 0.01, "pull": 0.0, "new_share": 1.0},
        {"spread_db": 3.0, "pull": 0.1, "new_share": 0.5},
        {"spread_db": 1.5, "pull": 0.05, "new_share": 0.7},
    )
    steps: ClassVar[TuningSteps] = {
        "spread_db": (0.5, 0.01, 20),
        "pull": (0.06, 0, 1),
        "new_share": (0.15, 0.05, 1),
    }
    limits: ClassVar[Limits] = {"spread_db": (0,), "pull": (0, 1), "new_share": (0,)}

    def _forecast(self, frame: BroadcastFrame) -> np.ndarray:
        """Return, by viewer and quality, the chance that it can decode that modulation."""
        from scipy.special import ndtr

        viewers = frame.viewers
        constants = self.constants
        ages, reports_db = viewers["report_age"], viewers["snr_db"]
        centre_db = reports_db.sum() / max(len(viewers), 1)
        means_db = centre_db + (1 - constants["pull"]) ** ages * (reports_db - centre_db)
        spreads_db = np.maximum(constants["spread_db"] * np.sqrt(ages), 1e-3)
        return ndtr((means_db[:, None] - frame.cell.radio.snr_thresholds_db) / spreads_db[:, None])

    def worth(self, frame: BroadcastFrame, memory: Memory) -> np.ndarray:
        chances = -np.diff(self._forecast(frame), append=0)  # of each quality
        values = frame.viewer_rewards(True, self.constants["new_share"])
        worth = np.zeros((*frame.shape, values.shape[1]))
        groups = frame.viewers["programme"], frame.viewers["station"]
        np.add.at(worth, groups, chances[:, :, None] * values[:, None, :])
        return worth


class Clairvoyant(LinkAdaptation):
    """Each frame's optimum on the true channels, which no real scheduler knows. Not a bound."""

    name = "clairvoyant"

    def worth(self, frame: BroadcastFrame, memory: Memory) -> np.ndarray:
        return reported_worth(frame, penalties=True)

    def _frame(self, batch: BroadcastBatch, row: int) -> BroadcastFrame:
        return batch.frame(row, batch.true_viewers(row))


BROADCAST_RULES[LinkAdaptation] = lambda rule, frame: rule.tables(
    frame, rule.memories.get(rule.current_copy)
)
register_references(Backoff, OLLA, Expected, Clairvoyant)
