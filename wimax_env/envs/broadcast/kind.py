"""What a comparison measures of `WimaxBroadcast-v0`, and its entry in the registry."""

import os
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from wimax_env.envs.broadcast.env import BroadcastBatch
from wimax_env.envs.broadcast.visualizer import BroadcastVisualizer
from wimax_env.envs.kinds import Kind, References, Suite, Training
from wimax_env.envs.scorer import Column, Scorer, ViewerScorer, ratio
from wimax_env.model.broadcast import BroadcastAllocation, BroadcastCell
from wimax_env.model.validity import InvalidAllocationError, check_allocation, tables_khz


class BroadcastScorer(ViewerScorer[BroadcastAllocation]):
    service: ClassVar[dict[str, Column]] = {
        "throughput_kbps": Column("kbit/s", ",.0f"),
        "satisfied_users": Column("users", ".2f"),
        "used_khz": Column("kHz used", ",.0f"),
        "failed_share": Column("layers failed", ".1%"),
    }
    quality: ClassVar[dict[str, Column]] = {
        "mean_quality": Column("mean quality", ".1f"),
        "outages_per_viewer": Column("outages per viewer", ".2f"),
        "drops_per_viewer": Column("drops per viewer", ".2f"),
    }
    service_field: ClassVar[str] = "quality"
    check = staticmethod(check_allocation)

    batch: BroadcastBatch

    def judge_frames(
        self, rows: np.ndarray, frames: np.ndarray, viewers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        self._check_tables(rows, frames, viewers)
        layers, before, meant = (viewers[name] for name in ("layers", "had_layers", "meant_layers"))
        quality, outage = viewers["quality"], (before > 0) & (layers == 0)
        self.count_slots(rows, kbps=viewers["delivered_kbps"], quality=quality, meant=meant)
        self.count_slots(
            rows, outages=outage, drops=layers < before, failed=(meant - layers).clip(min=0)
        )
        fall = (viewers["had_quality"] - quality).clip(min=0)
        rewards = (quality - frames["drop_penalty"][:, None] * fall) / 100
        rewards -= frames["outage_penalty"][:, None] * outage
        return rewards, np.where(viewers["present"], quality, np.nan).astype(np.float32)

    def _check_tables(self, rows: np.ndarray, frames: np.ndarray, viewers: np.ndarray) -> None:
        """The tables must fit, feed each relay, and give what was decoded."""
        state, levels = self.batch.state, self.batch.broadcast.last_levels[rows]
        rates = np.take_along_axis(self.batch.broadcast.rates[rows][:, :, None], levels, axis=-1)
        row_index = np.arange(len(rows))[:, None]
        sent = rates[row_index, viewers["programme"], viewers["station"], self.qualities(viewers)]
        heard = np.minimum(sent, viewers["rate_kbps"]) * (viewers["cq"] > 0)
        fed = levels[row_index, :, 0, state.relay_qualities[rows, 1:]].transpose(0, 2, 1)
        used_khz = tables_khz(rates, state.efficiencies, frames["bandwidth_khz"])
        is_unicast = (used_khz == 0) & (frames["used_khz"] > 0)
        wrong = (heard != viewers["delivered_kbps"]).any(axis=1) & ~is_unicast
        if wrong.any() or (levels[:, :, 1:, -1] > fed).any():
            raise InvalidAllocationError("a frame's tables do not deliver what its viewers decoded")

    def own_metrics(self) -> dict[str, np.ndarray]:
        totals = self.frame_totals
        return {
            "throughput_kbps": self.per_frame("kbps"),
            "used_khz": self.per_frame("used_khz"),
            "failed_share": ratio(totals["failed"], totals["meant"], empty=0.0),
            "mean_quality": ratio(totals["quality"], totals["present"], empty=0.0),
            "outages_per_viewer": self.per_viewer(totals["outages"]),
            "drops_per_viewer": self.per_viewer(totals["drops"]),
        }

    @staticmethod
    def services(cell: BroadcastCell, allocation: BroadcastAllocation) -> tuple[np.ndarray, int]:
        qualities = [
            [0, *cell.programmes[programme].qualities][layers]
            for programme, layers in zip(cell.watching, allocation.layers, strict=True)
        ]
        return np.array(qualities), int((cell.max_layers == allocation.layers).sum())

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
            return f"outages: {((qualities[:-1] > 0) & (qualities[1:] == 0)).sum()}"

        plot_timelines(timelines, path, remark, "quality (white: nobody there)")


_DEFAULT = {"subscribers": 100, "programmes": 5, "bandwidth_khz": 8000, "frames": 50}

KIND = Kind(
    "broadcast",
    "WimaxBroadcast-v0",
    BroadcastBatch,
    BroadcastScorer,
    BroadcastVisualizer,
    References(
        against=("backoff", "expected"),
        listed=(
            *("unicast", "bgwa_nt", "bgwa_su", "worst_user", "opportunistic", "greedy", "optimal"),
            *("myopic", "backoff", "olla", "expected", "clairvoyant"),
        ),
        closing=("bgwa_nt", "worst_user", "greedy", "myopic", "clairvoyant"),
    ),
    Training(("value",), validation_cases=8, test_cases=30, agents={"throughput": "broadcast"}),
    suites={
        "broadcast-v1": Suite([_DEFAULT], 50),
        "broadcast-sparse-v1": Suite([{**_DEFAULT, "report_share": 0.3}], 50),
        "broadcast-late-v1": Suite([{**_DEFAULT, "report_delay": 3}], 50),
        "broadcast-urban-v1": Suite([{**_DEFAULT, "generator": "urban"}], 50),
        "broadcast-large-v1": Suite(
            [{**_DEFAULT, "subscribers": 1000, "programmes": 20, "bandwidth_khz": 30000}], 5
        ),
    },
    cases=50,
    task_arguments=("drop_penalty", "outage_penalty"),
    presets={"WimaxBroadcastMargins-v0": {"margins": True}},
    entry_points=(
        "wimax_env.envs.broadcast.env:BroadcastEnv",
        "wimax_env.envs.broadcast.env:BroadcastVectorEnv",
    ),
)
