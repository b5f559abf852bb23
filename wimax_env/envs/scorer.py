"""Measuring episodes as they are played, from the outcome of each frame."""

import os
from array import array
from collections import defaultdict
from collections.abc import Sequence
from typing import ClassVar, Generic, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.core.state import StepOutput
from wimax_env.envs.batch import AllocationType, Batch
from wimax_env.envs.frame import Outcome
from wimax_env.envs.multi_frame import MultiFrameBatch, viewer_sources
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.model.validity import InvalidAllocationError
from wimax_env.types import Unchecked

TIMELINE_FRAMES, TIMELINE_SLOTS = 500, 500


class Column(NamedTuple):
    """How a report shows a metric."""

    title: str
    style: str


def ratio(part: ArrayLike, whole: ArrayLike, *, empty: float) -> np.ndarray:
    """Return `part / whole`, and `empty` where the whole is zero."""
    part, whole = np.broadcast_arrays(part, whole)
    return np.divide(part, whole, out=np.full(part.shape, empty), where=whole != 0)


def fairness_metrics(services: Sequence[Sequence[float]]) -> dict[str, np.ndarray]:
    """Return Jain's index and the 5th percentile of each case, from what its viewers got."""
    cases = [np.asarray(service, np.float64) for service in services]
    totals = np.array([case.sum() for case in cases])
    return {
        "jain_index": ratio(totals**2, [case.size * (case @ case) for case in cases], empty=1.0),
        "fifth_percentile": np.array([np.percentile(c, 5) if c.size else 0.0 for c in cases]),
    }


class Scorer(Generic[AllocationType]):
    """Measures a batch's episodes. Make it just after a reset, and record each step with it.

    The metric "value" is the return per frame. The others come from the batch's finished frames,
    which are the data of `wimax_env.Outcome`. A viewer is followed from joining to leaving.
    """

    service: ClassVar[dict[str, Column]] = {"satisfied_users": Column("users", ".2f")}
    quality: ClassVar[dict[str, Column]] = {}  # shown beside the value; the first is also plotted
    service_field: ClassVar[str] = "satisfied"  # of an outcome: what fairness is measured by

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.playing = np.ones(batch.copies, np.bool_)
        self.returns = np.zeros(batch.copies)
        self.illegal_picks = np.zeros(batch.copies, np.int64)
        self.frame_totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(batch.copies))
        # For each measured log: the viewer-frames that it supplied, and the reward from those.
        self.by_source = np.zeros((2, len(batch.scenario.source_names)))
        self.timeline: list[np.ndarray] = []  # of the first copy: a row of slots for each frame
        self.kept_outcomes: dict[int, list[Outcome]] = {}  # for the rows that are put in it
        self._frames_seen = batch.last_frames.frames["count"].copy()
        shape = batch.copies, batch.slots
        self._viewer_ids = np.full(shape, -1)  # of the viewer in each slot; -1 for nobody
        self._stay, self._stay_service = np.zeros(shape), np.zeros(shape)  # of that viewer, so far
        # For each copy: the mean service of every viewer who has left.
        self._mean_services = [array("d") for _ in range(batch.copies)]

    def record_step(self, out: StepOutput) -> None:
        """Count a step. A copy whose episode is over may still be stepped, but earns nothing."""
        np.add(self.returns, out.reports["reward"], out=self.returns, where=self.playing)
        illegal = out.reports["illegal_action"]
        if np.count_nonzero(illegal):
            self.illegal_picks += illegal & self.playing
        finished = self.batch.last_frames
        rows = np.flatnonzero((finished.frames["count"] != self._frames_seen) & self.playing)
        if rows.size:
            self._frames_seen[rows] = finished.frames["count"][rows]
            for row in self.kept_outcomes.keys() & rows.tolist():
                self.kept_outcomes[row].append(cast(Outcome, self.batch.last_outcome(row)))
            viewers = finished.viewers[rows]
            viewers[~viewers["present"]] = 0  # an empty slot holds old data
            self.record_frames(rows, finished.frames[rows], viewers)
        self.playing = self.playing & ~(out.reports["terminated"] | out.reports["truncated"])

    def record_frames(self, rows: np.ndarray, frames: np.ndarray, viewers: np.ndarray) -> None:
        """Count the frames that some rows just finished. `viewers` has a record for each slot."""
        self.frame_totals["built_in_reward"][rows] += frames["reward"]
        self.frame_totals["used_khz"][rows] += frames["used_khz"]
        self.count_slots(rows, satisfied=viewers["satisfied"])
        self._set_viewers(rows, np.where(viewers["present"], viewers["viewer"], -1))
        self._stay[rows] += viewers["present"]
        self._stay_service[rows] += viewers[self.service_field]

    def count_slots(self, rows: np.ndarray, **by_slot: np.ndarray) -> None:
        """Add the sums over some rows' slots to the totals of those names."""
        for name, values in by_slot.items():
            self.frame_totals[name][rows] += values.sum(axis=1)

    def _set_viewers(self, rows: np.ndarray, ids: np.ndarray) -> None:
        """Put viewers in the slots of some rows, and keep the mean service of those who left."""
        at, slots = np.nonzero((self._viewer_ids[rows] >= 0) & (self._viewer_ids[rows] != ids))
        left = rows[at], slots
        for row, mean in zip(left[0], self._stay_service[left] / self._stay[left], strict=True):
            self._mean_services[row].append(mean)
        self._stay[left] = self._stay_service[left] = 0
        self._viewer_ids[rows] = ids

    def metrics(self) -> dict[str, np.ndarray]:
        """Return an array over the copies for each metric, once no copy is playing."""
        frames = self.batch.scenario.frame_count
        self._set_viewers(np.arange(self.batch.copies), np.full(self._viewer_ids.shape, -1))
        metrics = {"value": self.returns / frames, **self.own_metrics()}
        if self.batch.outcome_fields:
            common = fairness_metrics(self._mean_services)
            common["satisfied_users"] = self.frame_totals["satisfied"] / frames
            metrics |= {name: common[name] for name in common if name not in metrics}
        return metrics | {"illegal_picks": self.illegal_picks}

    def earned_built_in_reward(self) -> bool:
        """Whether the returns are what the exact solvers maximise. A user's kind may differ."""
        is_same = np.allclose(
            self.returns, self.frame_totals["built_in_reward"], rtol=1e-9, atol=1e-9
        )
        return self.batch.has_built_in_reward or (is_same and not self.batch.scenario.own_reward)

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
    def services(cell: Unchecked, allocation: Unchecked) -> tuple[np.ndarray, int]:
        """Return what each viewer of a single cell got, and how many are satisfied."""
        return np.isin(np.arange(cell.size), allocation.satisfied), len(allocation.satisfied)

    @classmethod
    def measure_cells(
        cls, cells: Sequence[AnyCell], allocations: Sequence[AllocationType], illegal: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Check each cell's allocation, and return all the metrics of such cases."""
        for cell, allocation in zip(cells, allocations, strict=True):
            cls.check(cell, allocation)
        covered = np.array([cell.share_covered for cell in cells])
        services, satisfied = zip(*map(cls.services, cells, allocations), strict=True)
        metrics = cls.measure(allocations)
        common = {"satisfied_users": np.array(satisfied), **fairness_metrics(services)}
        metrics |= {name: common[name] for name in common if name not in metrics}
        return metrics | {"illegal_picks": illegal, "share_covered": covered}

    @staticmethod
    def plot_timelines(timelines: dict[str, np.ndarray], path: str | os.PathLike[str]) -> None:
        raise NotImplementedError


class AllocationScorer(Scorer):
    """Measures given cells by the allocations that they end with, as a kind's `scorer` says."""

    def __init__(self, batch: Batch, cells: Sequence[AnyCell], scorer: type[Scorer]) -> None:
        super().__init__(batch)
        self.cells, self.scorer = cells, scorer
        self.allocations: dict[int, AnyAllocation] = {}  # by row

    def record_step(self, out: StepOutput) -> None:
        was_playing = self.playing
        super().record_step(out)
        for row in np.flatnonzero(was_playing & ~self.playing).tolist():
            self.allocations[row] = self.batch.allocation(row)

    def record_frames(self, rows: np.ndarray, frames: np.ndarray, viewers: np.ndarray) -> None:
        self.frame_totals["built_in_reward"][rows] += frames["reward"]

    def metrics(self) -> dict[str, np.ndarray]:
        allocations = [self.allocations[row] for row in range(len(self.cells))]
        metrics = self.scorer.measure_cells(self.cells, allocations, self.illegal_picks)
        return metrics if self.earned_built_in_reward() else metrics | {"value": self.returns}


class ViewerScorer(Scorer[AllocationType]):
    """Measures episodes of many frames: also the coverage, each log's part, and a timeline."""

    batch: MultiFrameBatch

    def __init__(self, batch: MultiFrameBatch) -> None:
        super().__init__(batch)
        # When a step ends a frame the batch already holds the next, so these are read as it opens.
        self._sources = viewer_sources(batch.mobility, np.arange(batch.copies))

    def record_frames(self, rows: np.ndarray, frames: np.ndarray, viewers: np.ndarray) -> None:
        super().record_frames(rows, frames, viewers)
        present = viewers["present"]
        self.count_slots(rows, present=present, covered=viewers["cq"] > 0)
        rewards, codes = self.judge_frames(rows, frames, viewers)
        self.count_slots(rows, checked_reward=rewards)  # `metrics` holds the returns to this
        if logs := self.by_source.shape[1]:
            sources = self._sources[rows][present]
            self.by_source[0] += np.bincount(sources, minlength=logs)
            self.by_source[1] += np.bincount(sources, rewards[present], minlength=logs)
            self._sources[rows] = viewer_sources(self.batch.mobility, rows)
        if rows[0] == 0 and len(self.timeline) < TIMELINE_FRAMES:
            self.timeline.append(codes[0, :TIMELINE_SLOTS].copy())

    def judge_frames(
        self, rows: np.ndarray, frames: np.ndarray, viewers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Check and count frames. Returns each slot's built-in reward, and its timeline's code."""
        raise NotImplementedError

    def qualities(self, viewers: np.ndarray) -> np.ndarray:
        """Return the index of each viewer's modulation; 0 where it has none."""
        return np.searchsorted(self.batch.state.efficiencies, viewers["cq"])

    def metrics(self) -> dict[str, np.ndarray]:
        is_right = np.allclose(self.frame_totals["checked_reward"], self.returns)
        if self.batch.has_built_in_reward and not is_right:
            raise InvalidAllocationError("the rewards are not those of what the viewers got")
        share_covered = ratio(self.frame_totals["covered"], self.frame_totals["present"], empty=1.0)
        return super().metrics() | {"share_covered": share_covered}

    def per_frame(self, total: str) -> np.ndarray:
        return self.frame_totals[total] / self.batch.scenario.frame_count

    def per_viewer(self, counts: np.ndarray) -> np.ndarray:
        return counts / [max(len(services), 1) for services in self._mean_services]
