"""What a comparison measures of a stream."""

import os
from typing import ClassVar

import numpy as np

from wimax_env.envs.multicast.metrics import SERVICE, service_metrics
from wimax_env.envs.scorer import Column, ViewerScorer
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.model.allocation import Allocation
from wimax_env.model.validity import InvalidAllocationError, tables_khz

_NOBODY, _NOT_SERVED, _SERVED, _CUT_OFF = range(4)  # the codes of a timeline


class StreamScorer(ViewerScorer[Allocation]):
    service: ClassVar[dict[str, Column]] = SERVICE
    quality: ClassVar[dict[str, Column]] = {
        "interruptions_per_viewer": Column("interruptions per viewer", ".2f"),
        "jain_index": Column("Jain's index", ".3f"),
    }

    batch: StreamBatch

    def __init__(self, batch: StreamBatch) -> None:
        super().__init__(batch)
        self._was_served = np.zeros_like(self.stayed)
        self._totals = np.zeros((4, batch.copies))  # kbit/s, users, kHz and interruptions

    def close_frames(self, rows: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, ...]:
        subscribers = self.subscribers[rows]
        served = self.batch.mobility.viewers["served_last_frame"][rows] & present
        cut_off = self._was_served[rows] & self.stayed[rows] & ~served
        self._was_served[rows] = served
        self._totals[:, rows] += (
            (subscribers["rate"] * served).sum(axis=1),
            served.sum(axis=1),
            self._check_tables(rows, served, present),
            cut_off.sum(axis=1),
        )
        penalty = self.batch.scenario.interruption_penalty
        codes = np.where(present, _NOT_SERVED, _NOBODY).astype(np.int8)
        codes[served] = _SERVED
        codes[cut_off] = _CUT_OFF
        return served, subscribers["value"] * (served - penalty * cut_off), codes

    def _check_tables(
        self, rows: np.ndarray, served: np.ndarray, present: np.ndarray
    ) -> np.ndarray:
        """Rebuild the served SSs' tables, and return their kHz. They must satisfy nobody else."""
        state, subscribers = self.batch.state, self.subscribers[rows]
        station, quality, rate = (subscribers[name] for name in ("station", "quality", "rate"))
        row_index = np.broadcast_to(np.arange(len(rows))[:, None], served.shape)
        tables = np.zeros((len(rows), *state.tables.shape[1:]))
        np.maximum.at(tables, (row_index[served], station[served], quality[served]), rate[served])
        feed_quality = subscribers["feed_quality"]
        np.maximum.at(tables, (row_index[served], 0, feed_quality[served]), rate[served])
        tables = np.maximum.accumulate(tables, axis=-1)
        received = tables[row_index, station * present, quality]
        satisfied = present & (quality >= 0) & (received >= rate)
        if (satisfied != served).any():
            raise InvalidAllocationError("a frame's tables do not satisfy just those served")
        return tables_khz(tables, state.efficiencies, state.cells["bandwidth_khz"][rows])

    def own_metrics(self) -> dict[str, np.ndarray]:
        return service_metrics(*self._totals[:3] / self.batch.scenario.frames) | {
            "interruptions_per_viewer": self.per_viewer(self._totals[3]),
            "jain_index": self.jain_index(),
        }

    @staticmethod
    def plot_timelines(timelines: dict[str, np.ndarray], path: str | os.PathLike[str]) -> None:
        from wimax_env.pictures.canvas import BLACK, SKY  # loads matplotlib
        from wimax_env.pictures.timeline import plot_timelines

        key = {"nobody there": "white", "not served": "0.88", "served": SKY, "cut off": BLACK}
        plot_timelines(
            timelines, path, lambda codes: f"{(codes == _CUT_OFF).sum()} interruptions", key
        )
