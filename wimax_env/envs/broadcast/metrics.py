"""What a comparison measures of a broadcast."""

import os
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from wimax_env.envs.broadcast.batch import BroadcastBatch
from wimax_env.envs.scorer import Column, Scorer, ViewerScorer, ratio
from wimax_env.model.broadcast import BroadcastAllocation
from wimax_env.model.validity import InvalidAllocationError, check_allocation, tables_khz

_TOTALS = ("throughput_kbps", "used_khz", "viewers", "worth", "outages", "drops", "meant", "failed")


class BroadcastScorer(ViewerScorer[BroadcastAllocation]):
    service: ClassVar[dict[str, Column]] = {
        "throughput_kbps": Column("kbit/s", ",.0f"),
        "used_khz": Column("kHz used", ",.0f"),
        "failed_share": Column("layers failed", ".1%"),
    }
    quality: ClassVar[dict[str, Column]] = {
        "mean_quality": Column("mean quality", ".1f"),
        "outages_per_viewer": Column("outages per viewer", ".2f"),
        "drops_per_viewer": Column("drops per viewer", ".2f"),
        "jain_index": Column("Jain's index", ".3f"),
    }
    check = staticmethod(check_allocation)

    batch: BroadcastBatch

    def __init__(self, batch: BroadcastBatch) -> None:
        self._known = batch.broadcast.known.copy()
        super().__init__(batch)
        self._last_layers = np.zeros(self.ids.shape, np.int64)
        self._returns = np.zeros(batch.copies)  # worked out here, apart from the environment
        self._totals = {name: np.zeros(batch.copies) for name in _TOTALS}

    def open_frames(self, rows: np.ndarray) -> None:
        super().open_frames(rows)
        self._known[rows] = self.batch.broadcast.known[rows]
        self.batch.unicast_khz[rows] = 0

    def close_frames(self, rows: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, ...]:
        broadcast, scenario = self.batch.broadcast, self.batch.scenario
        hidden = broadcast.hidden[rows]
        ladder = rows[:, None], self._known["programme"][rows]
        layers, meant = hidden["layers"] * present, hidden["meant_layers"] * present
        before = self._last_layers[rows] * self.stayed[rows]
        self._last_layers[rows] = layers
        worth = broadcast.worths[*ladder, layers]
        fall = (broadcast.worths[*ladder, before] - worth).clip(min=0)
        outage = (before > 0) & (layers == 0)
        self._totals["used_khz"][rows] += self._check_tables(rows, layers, present)
        per_viewer = {
            "throughput_kbps": broadcast.rates[*ladder, layers],
            "viewers": present,
            "worth": worth,
            "outages": outage,
            "drops": layers < before,
            "meant": meant,
            "failed": (meant - layers).clip(min=0),
        }
        for name, each in per_viewer.items():
            self._totals[name][rows] += each.sum(axis=1)
        rewards = worth - scenario.drop_penalty * fall - scenario.outage_penalty * outage
        self._returns[rows] += rewards.sum(axis=1)
        return worth, rewards, np.where(present, 100 * worth, np.nan).astype(np.float32)

    def _check_tables(
        self, rows: np.ndarray, layers: np.ndarray, present: np.ndarray
    ) -> np.ndarray:
        """Return the kHz used. The tables must fit, feed each relay, and give what was decoded."""
        state = self.batch.state
        known, unicast_khz = self._known[rows], self.batch.unicast_khz[rows]
        levels = self.batch.broadcast.last_levels[rows]
        row_index = np.arange(len(rows))[:, None]
        quality = self.subscribers["quality"][rows]
        sent = levels[row_index, known["programme"], known["station"], quality]
        heard = np.minimum(sent, known["max_layers"])
        fed = levels[row_index, :, 0, state.relay_qualities[rows, 1:]].transpose(0, 2, 1)
        wrong = (heard * present * (quality >= 0) != layers).any(axis=1) & (unicast_khz == 0)
        if wrong.any() or (levels[:, :, 1:, -1] > fed).any():
            raise InvalidAllocationError("a frame's tables do not deliver what its viewers decoded")
        rates = np.take_along_axis(self.batch.broadcast.rates[rows][:, :, None], levels, axis=-1)
        budgets_khz = state.cells["bandwidth_khz"][rows]
        return unicast_khz + tables_khz(rates, state.efficiencies, budgets_khz)

    def own_metrics(self) -> dict[str, np.ndarray]:
        has_own_reward = type(self.batch).step is not BroadcastBatch.step
        if not has_own_reward and not np.allclose(self._returns, self.returns):
            raise InvalidAllocationError("the rewards are not those of what the viewers decoded")
        totals, frames = self._totals, self.batch.scenario.frames
        return {
            "throughput_kbps": totals["throughput_kbps"] / frames,
            "used_khz": totals["used_khz"] / frames,
            "failed_share": ratio(totals["failed"], totals["meant"], empty=0.0),
            "mean_quality": ratio(100 * totals["worth"], totals["viewers"], empty=0.0),
            "outages_per_viewer": self.per_viewer(totals["outages"]),
            "drops_per_viewer": self.per_viewer(totals["drops"]),
            "jain_index": self.jain_index(),
        }

    @staticmethod
    def measure(allocations: Sequence[BroadcastAllocation]) -> dict[str, np.ndarray]:
        return Scorer.measure(allocations) | {
            "throughput_kbps": np.array([each.throughput_kbps for each in allocations]),
            "used_khz": np.array([each.used_khz for each in allocations]),
            "mean_quality": np.array(
                [100 * each.value / max(len(each.layers), 1) for each in allocations]
            ),
        }

    @staticmethod
    def plot_timelines(timelines: dict[str, np.ndarray], path: str | os.PathLike[str]) -> None:
        from wimax_env.pictures.timeline import plot_timelines  # loads matplotlib

        def remark(qualities: np.ndarray) -> str:
            return f"{((qualities[:-1] > 0) & (qualities[1:] == 0)).sum()} outages"

        plot_timelines(timelines, path, remark, "quality (white: nobody there)")
