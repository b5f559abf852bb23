"""Measuring episodes as they are played, in memory that does not grow with their length."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from wimax_env.core.state import StepOutput
from wimax_env.envs.multi_frame import viewer_sources

TIMELINE_FRAMES, TIMELINE_SLOTS = 500, 500


class Column(NamedTuple):
    """How a report shows a metric."""

    title: str
    style: str


def ratio(part: Any, whole: Any, *, empty: float) -> np.ndarray:
    """`part / whole`, and `empty` where the whole is zero."""
    part, whole = np.broadcast_arrays(part, whole)
    return np.divide(part, whole, out=np.full(part.shape, empty), where=whole != 0)


class Scorer:
    """Made just after a batch was reset, and told of each step. The value is the return a frame."""

    service: ClassVar[dict[str, Column]] = {}  # what was allocated
    quality: ClassVar[dict[str, Column]] = {}  # shown beside the value; the first is also plotted

    def __init__(self, batch: Any) -> None:
        self.batch = batch
        self.playing = np.ones(batch.copies, np.bool_)
        self.returns, self.illegal_picks = np.zeros(batch.copies), np.zeros(batch.copies, np.int64)
        # For each measured log: the viewer-frames that it supplied, and the reward from those.
        self.by_source = np.zeros((2, len(batch.scenario.source_names)))
        self.timeline: list[np.ndarray] = []  # of the first copy: a row of slots for each frame

    def record_step(self, out: StepOutput) -> None:
        self.returns += out.reports["reward"]
        if np.count_nonzero(illegal := out.reports["illegal_action"]):
            self.illegal_picks += illegal & self.playing
        self.playing = ~(out.reports["terminated"] | out.reports["truncated"])

    def metrics(self) -> dict[str, np.ndarray]:
        """An array over the copies for each metric, once no copy is playing."""
        value = self.returns / self.batch.scenario.frame_count
        return {"value": value, **self.own_metrics(), "illegal_picks": self.illegal_picks}

    def own_metrics(self) -> dict[str, np.ndarray]:
        return {}

    @staticmethod
    def check(cell: Any, allocation: Any) -> None:
        """Raise `InvalidAllocationError` unless the allocation is one of that cell."""

    @staticmethod
    def measure(allocations: list[Any]) -> dict[str, np.ndarray]:
        """The metrics of lone cells' allocations."""
        return {"value": np.array([allocation.value for allocation in allocations])}

    @staticmethod
    def plot_timelines(timelines: dict[str, np.ndarray], path: Any) -> None:
        raise NotImplementedError


class ViewerScorer(Scorer):
    """For episodes of many frames: follows each viewer from joining to leaving.

    When a step ends a frame the batch already holds the next, so each is copied as it opens.
    """

    def __init__(self, batch: Any) -> None:
        super().__init__(batch)
        shape = batch.copies, batch.slots
        self.ids, self.sources = np.full(shape, -1), np.zeros(shape, np.int64)  # -1 for nobody
        self.subscribers = batch.state.subscribers.copy()
        self.stayed = np.zeros(shape, np.bool_)  # from the frame before
        self.viewer_count = np.zeros(batch.copies)
        self._frames, self._service = np.zeros(shape), np.zeros(shape)
        self._moments = np.zeros((2, batch.copies))  # of the mean service of those who left
        self.open_frames(np.arange(batch.copies))

    def record_step(self, out: StepOutput) -> None:
        super().record_step(out)
        if (rows := np.flatnonzero(self.batch.mobility.clocks["frame_ended"])).size:
            there = self.ids[rows] >= 0
            service, rewards, codes = self.close_frames(rows, there)
            self._frames[rows] += there
            self._service[rows] += service
            if count := self.by_source.shape[1]:
                sources = self.sources[rows][there]
                self.by_source[0] += np.bincount(sources, minlength=count)
                self.by_source[1] += np.bincount(sources, rewards[there], minlength=count)
            if rows[0] == 0 and len(self.timeline) < TIMELINE_FRAMES:
                self.timeline.append(codes[0, :TIMELINE_SLOTS].copy())
            self.open_frames(rows)

    def close_frames(self, rows: np.ndarray, there: np.ndarray) -> tuple[np.ndarray, ...]:
        """Check and count frames that just ended. Returns each slot's service, reward and code."""
        raise NotImplementedError

    def open_frames(self, rows: np.ndarray) -> None:
        subscribers = self.subscribers[rows] = self.batch.state.subscribers[rows]
        there = subscribers["present"] & self.playing[rows, None]
        ids = np.where(there, self.batch.mobility.viewers["id"][rows], -1)
        stayed = self.stayed[rows] = there & (ids == self.ids[rows])
        shares = ratio(self._service[rows], self._frames[rows], empty=0.0) * ~stayed
        self._moments[:, rows] += shares.sum(axis=1), (shares**2).sum(axis=1)
        self._frames[rows] *= stayed
        self._service[rows] *= stayed
        self.viewer_count[rows] += (there & ~stayed).sum(axis=1)
        self.ids[rows], self.sources[rows] = ids, viewer_sources(self.batch.mobility, rows)

    def per_viewer(self, counts: np.ndarray) -> np.ndarray:
        return counts / self.viewer_count.clip(min=1)

    def jain_index(self) -> np.ndarray:
        """Over each viewer's mean service."""
        total, squares = self._moments
        return ratio(total**2, self.viewer_count * squares, empty=1.0)
