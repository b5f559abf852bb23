"""`cautious` and `expected` with a forecast that is counted in the training episodes."""

from collections.abc import Iterator
from typing import ClassVar, cast

import numpy as np

from baselines.policies.link_adaptation import Expected
from baselines.policies.reference import register_references
from baselines.policies.stream import Cautious
from baselines.policies.tuning import (
    Constants,
    Limits,
    TunedRule,
    TuningSteps,
    episodes_like,
    identify,
    restart,
)
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.stream.env import StreamBatch

_COUNTED_VIEWER_FRAMES = 400_000
# The edges of the classes that a table tells apart.
_MARGINS_DB = (1, 2, 3, 4, 6, 9)
_AGES = (1, 2, 3, 4, 6, 10, 20)
_TRENDS_DB = (-4, -1, 1, 4)

Places = tuple[np.ndarray, ...]  # indices into a table, with an entry for each viewer

_TABLES: dict[tuple[object, ...], np.ndarray] = {}  # those counted so far, by `identify`


class CountingRule(TunedRule):
    """A tuned rule that first counts how often each channel quality follows each other one.

    `table[..., known, true]` is the chance of the quality `true`, given the quality `known`.
    On both axes "out of coverage" comes last, so that its quality of -1 finds it.
    """

    splits = ("train", "validation")
    classes: ClassVar[tuple[int, ...]]  # the lengths of the table's other axes
    table: np.ndarray
    _counted: Scenario | None = None  # the scenario of the table

    def _transitions(self, batch: Batch) -> Iterator[Places]:
        """Play a batch's episodes, serving nobody. Give each frame's places in the table."""
        raise NotImplementedError

    def _tune(self, batch: Batch, viewer_frames: int) -> None:
        if batch.scenario is not self._counted:
            key = identify(type(self), batch, _COUNTED_VIEWER_FRAMES)
            if key not in _TABLES:
                _TABLES[key] = self._count(episodes_like(batch, "train", _COUNTED_VIEWER_FRAMES))
            self._counted, self.table = batch.scenario, _TABLES[key]
        super()._tune(batch, viewer_frames)

    def _count(self, batch: Batch) -> np.ndarray:
        # Each row starts with one count of "no change", which stands where nothing is seen.
        counts = np.tile(np.eye(len(batch.state.efficiencies) + 1), (*self.classes, 1, 1))
        restart(batch)
        for places in self._transitions(batch):
            np.add.at(counts, places, 1)
        return counts / counts.sum(axis=-1, keepdims=True)


class CautiousMarkov(CountingRule, Cautious):
    """`cautious`, with a table of the next frame's quality by this frame's margin and quality.

    The table gives the chance that a viewer's CQ falls, for `edge`, and its mean load in the next
    frame, for `load`.

    Args:
        env: the environment that it plays.
        time_limit_s: seconds for each frame, after which the best found stands in.
        constants: those of `Cautious`. None: tuned on the validation episodes.
    """

    name = "cautious_markov"
    classes = (len(_MARGINS_DB) + 1,)

    def _starting_points(self, batch: Batch, viewer_frames: int) -> list[Constants]:
        """Add the constants of `cautious`. From the others, a climb may stop far below those."""
        cautious = Cautious(None)
        cautious._tune(batch, viewer_frames)
        return [*super()._starting_points(batch, viewer_frames), cautious.constants]

    def _transitions(self, batch: Batch) -> Iterator[Places]:
        batch = cast(StreamBatch, batch)
        for _ in range(batch.scenario.frames - 1):
            before, ids = batch.state.subscribers.copy(), batch.mobility.viewers["id"].copy()
            margins = np.digitize(batch.margins_db(), _MARGINS_DB)
            batch.play_frames(np.zeros(before.shape, np.bool_))
            after = batch.state.subscribers
            stayed = before["present"] & after["present"] & (ids == batch.mobility.viewers["id"])
            yield margins[stayed], before["quality"][stayed], after["quality"][stayed]

    def _forecast(
        self, qualities: np.ndarray, margins_db: np.ndarray, loads: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._counted is None:  # without a penalty nothing is counted, as nothing is at risk
            return super()._forecast(qualities, margins_db, loads)
        chances = self.table[np.digitize(margins_db, _MARGINS_DB), qualities]
        covered, lost = chances[..., :-1], chances[..., -1]
        cqs = np.array(self._counted.profile.efficiencies)
        growths = cqs[qualities][..., None] / cqs  # of a viewer's load, at each next quality
        next_loads = np.minimum(loads[..., None] * growths, 1)
        return lost + (covered * (growths > 1)).sum(-1), lost + (covered * next_loads).sum(-1)


class ExpectedMarkov(CountingRule, Expected):
    """`expected`, with a table of the true quality by the last report's age, trend and quality.

    The chance that a viewer decodes a modulation is raised to `power`, so above 1 it is cautious.

    Args:
        env: the environment that it plays.
        constants: "power", and `new_share` as in `Expected`. None: tuned on validation episodes.
    """

    name = "expected_markov"
    classes = (len(_AGES) + 1, len(_TRENDS_DB) + 1)
    starts = tuple({"power": 1.0, "new_share": share} for share in (1.0, 0.7, 0.4))
    steps: ClassVar[TuningSteps] = {"power": (0.4, 0.2, 5), "new_share": (0.15, 0.05, 1)}
    limits: ClassVar[Limits] = Expected.limits | {"power": (1e-6,)}

    def _transitions(self, batch: Batch) -> Iterator[Places]:
        batch = self._check_broadcast(batch)
        for _ in range(batch.scenario.frames):
            known = batch.broadcast.known
            present = known["present"]
            yield *_report_places(known[present]), batch.state.subscribers["quality"][present]
            batch.play_frames(np.zeros_like(batch.broadcast.levels), observed=False)

    def _forecast(self, frame: BroadcastFrame) -> np.ndarray:
        chances = self.table[_report_places(frame.viewers)][:, :-1]
        at_least = chances[:, ::-1].cumsum(axis=1)[:, ::-1]
        return at_least ** self.constants["power"]


def _report_places(viewers: np.ndarray) -> Places:
    trends = np.digitize(viewers["snr_db"] - viewers["mean_snr_db"], _TRENDS_DB)
    return np.digitize(viewers["report_age"], _AGES), trends, viewers["quality"]


register_references(CautiousMarkov, ExpectedMarkov)
