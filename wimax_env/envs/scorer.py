"""Measuring episodes as they are played, in memory that does not grow with their length."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.core.state import OUT_OF_COVERAGE, StepOutput
from wimax_env.envs.batch import AllocationType, Batch
from wimax_env.envs.multi_frame import viewer_sources
from wimax_env.model.broadcast import AnyAllocation, AnyCell

if TYPE_CHECKING:
    from wimax_env.envs.broadcast.batch import BroadcastBatch
    from wimax_env.envs.stream.batch import StreamBatch

TIMELINE_FRAMES, TIMELINE_SLOTS = 500, 500


class Column(NamedTuple):
    """How a report shows a metric."""

    title: str
    style: str


def ratio(part: ArrayLike, whole: ArrayLike, *, empty: float) -> np.ndarray:
    """Return `part / whole`, and `empty` where the whole is zero."""
    part, whole = np.broadcast_arrays(part, whole)
    return np.divide(part, whole, out=np.full(part.shape, empty), where=whole != 0)


class Scorer(Generic[AllocationType]):
    """Measures a batch's episodes. Make it just after a reset, and record each step with it.

    The metric "value" is the return per frame.
    """

    service: ClassVar[dict[str, Column]] = {}  # what was allocated
    quality: ClassVar[dict[str, Column]] = {}  # shown beside the value; the first is also plotted

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.playing = np.ones(batch.copies, np.bool_)
        self.returns = np.zeros(batch.copies)
        self.illegal_picks = np.zeros(batch.copies, np.int64)
        # For each measured log: the viewer-frames that it supplied, and the reward from those.
        self.by_source = np.zeros((2, len(batch.scenario.source_names)))
        self.timeline: list[np.ndarray] = []  # of the first copy: a row of slots for each frame

    def record_step(self, out: StepOutput) -> None:
        self.returns += out.reports["reward"]
        illegal = out.reports["illegal_action"]
        if np.count_nonzero(illegal):
            self.illegal_picks += illegal & self.playing
        self.playing = ~(out.reports["terminated"] | out.reports["truncated"])

    def metrics(self) -> dict[str, np.ndarray]:
        """Return an array over the copies for each metric, once no copy is playing."""
        value = self.returns / self.batch.scenario.frame_count
        return {"value": value, **self.own_metrics(), "illegal_picks": self.illegal_picks}

    def own_metrics(self) -> dict[str, np.ndarray]:
        """Return the metrics that a kind adds."""
        return {}

    @staticmethod
    def check(cell: AnyCell, allocation: AnyAllocation) -> None:
        """Raise `InvalidAllocationError` unless the allocation is one of that cell."""

    @staticmethod
    def measure(allocations: Sequence[AllocationType]) -> dict[str, np.ndarray]:
        """Return the metrics of the allocations of single cells."""
        return {"value": np.array([allocation.value for allocation in allocations])}

    @staticmethod
    def plot_timelines(timelines: dict[str, np.ndarray], path: str | os.PathLike[str]) -> None:
        raise NotImplementedError


class ViewerScorer(Scorer[AllocationType]):
    """Measures episodes of many frames, following each viewer from joining to leaving.

    When a step ends a frame the batch already holds the next, so each is copied as it opens.
    """

    batch: "StreamBatch | BroadcastBatch"

    def __init__(self, batch: "StreamBatch | BroadcastBatch") -> None:
        super().__init__(batch)
        shape = batch.copies, batch.slots
        self.ids = np.full(shape, -1)  # -1 for nobody
        self.sources = np.zeros(shape, np.int64)
        self.subscribers = batch.state.subscribers.copy()
        self.stayed = np.zeros(shape, np.bool_)  # from the frame before
        self.viewer_count = np.zeros(batch.copies)
        self._covered, self._viewer_frames = np.zeros(batch.copies), np.zeros(batch.copies)
        self._frames, self._service = np.zeros(shape), np.zeros(shape)
        self._moments = np.zeros((2, batch.copies))  # of the mean service of those who left
        self.open_frames(np.arange(batch.copies))

    def record_step(self, out: StepOutput) -> None:
        super().record_step(out)
        rows = np.flatnonzero(self.batch.mobility.clocks["frame_ended"])
        if not rows.size:
            return
        present = self.ids[rows] >= 0
        service, rewards, codes = self.close_frames(rows, present)
        self._frames[rows] += present
        self._service[rows] += service
        covered = present & (self.subscribers["quality"][rows] != OUT_OF_COVERAGE)
        self._covered[rows] += covered.sum(axis=1)
        self._viewer_frames[rows] += present.sum(axis=1)
        source_count = self.by_source.shape[1]
        if source_count:
            sources = self.sources[rows][present]
            self.by_source[0] += np.bincount(sources, minlength=source_count)
            self.by_source[1] += np.bincount(sources, rewards[present], minlength=source_count)
        if rows[0] == 0 and len(self.timeline) < TIMELINE_FRAMES:
            self.timeline.append(codes[0, :TIMELINE_SLOTS].copy())
        self.open_frames(rows)

    def metrics(self) -> dict[str, np.ndarray]:
        share_covered = ratio(self._covered, self._viewer_frames, empty=1.0)
        return super().metrics() | {"share_covered": share_covered}

    def close_frames(self, rows: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, ...]:
        """Check and count frames that just ended. Returns each slot's service, reward and code."""
        raise NotImplementedError

    def open_frames(self, rows: np.ndarray) -> None:
        """Copy the frames that just opened, and close the accounts of the viewers who left."""
        subscribers = self.subscribers[rows] = self.batch.state.subscribers[rows]
        present = subscribers["present"] & self.playing[rows, None]
        ids = np.where(present, self.batch.mobility.viewers["id"][rows], -1)
        stayed = self.stayed[rows] = present & (ids == self.ids[rows])
        shares = ratio(self._service[rows], self._frames[rows], empty=0.0) * ~stayed
        self._moments[:, rows] += shares.sum(axis=1), (shares**2).sum(axis=1)
        self._frames[rows] *= stayed
        self._service[rows] *= stayed
        self.viewer_count[rows] += (present & ~stayed).sum(axis=1)
        self.ids[rows] = ids
        self.sources[rows] = viewer_sources(self.batch.mobility, rows)

    def per_viewer(self, counts: np.ndarray) -> np.ndarray:
        return counts / self.viewer_count.clip(min=1)

    def jain_index(self) -> np.ndarray:
        """Return Jain's fairness index over the viewers' mean service."""
        total, squares = self._moments
        return ratio(total**2, self.viewer_count * squares, empty=1.0)
