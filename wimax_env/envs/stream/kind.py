"""What a comparison measures of `WimaxStream-v0`, and its entry in the registry."""

import os
from typing import ClassVar

import numpy as np

from wimax_env.envs.kinds import Kind, References, Suite, Training
from wimax_env.envs.multicast.kind import SERVICE, service_metrics
from wimax_env.envs.scorer import Column, ViewerScorer
from wimax_env.envs.shortlist import DEFAULT_LENGTH
from wimax_env.envs.stream.env import StreamBatch
from wimax_env.envs.stream.visualizer import StreamVisualizer
from wimax_env.model.allocation import Allocation
from wimax_env.model.validity import InvalidAllocationError, tables_khz

_NOBODY, _NOT_SERVED, _SERVED, _CUT_OFF = range(4)  # the codes of a timeline


class StreamScorer(ViewerScorer[Allocation]):
    service: ClassVar[dict[str, Column]] = SERVICE
    quality: ClassVar[dict[str, Column]] = {
        "interruptions_per_viewer": Column("interruptions per viewer", ".2f"),
    }

    batch: StreamBatch

    def judge_frames(
        self, rows: np.ndarray, frames: np.ndarray, viewers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        self._check_tables(rows, frames, viewers)
        served = viewers["satisfied"]
        cut_off = viewers["was_satisfied"] & ~served
        self.count_slots(rows, kbps=viewers["rate_kbps"] * served, interruptions=cut_off)
        codes = np.select(
            [cut_off, served, viewers["present"]], [_CUT_OFF, _SERVED, _NOT_SERVED], _NOBODY
        )
        rewards = viewers["value"] * (served - frames["interruption_penalty"][:, None] * cut_off)
        return rewards, codes.astype(np.int8)

    def _check_tables(self, rows: np.ndarray, frames: np.ndarray, viewers: np.ndarray) -> None:
        """Rebuild the served SSs' tables. They must fit, and satisfy nobody else."""
        state, quality = self.batch.state, self.qualities(viewers)
        served, station, rate = (viewers[name] for name in ("satisfied", "station", "rate_kbps"))
        row_index = np.broadcast_to(np.arange(len(rows))[:, None], served.shape)
        feed_quality = np.where(station, state.relay_qualities[rows[:, None], station], quality)
        tables = np.zeros((len(rows), *state.tables.shape[1:]))
        np.maximum.at(tables, (row_index[served], station[served], quality[served]), rate[served])
        np.maximum.at(tables, (row_index[served], 0, feed_quality[served]), rate[served])
        tables = np.maximum.accumulate(tables, axis=-1)
        satisfied = (viewers["cq"] > 0) & (tables[row_index, station, quality] >= rate)
        if (satisfied != served).any():
            raise InvalidAllocationError("a frame's tables do not satisfy just those served")
        tables_khz(tables, state.efficiencies, frames["bandwidth_khz"])  # raises if over the budget

    def own_metrics(self) -> dict[str, np.ndarray]:
        service = service_metrics(*map(self.per_frame, ("kbps", "satisfied", "used_khz")))
        return service | {
            "interruptions_per_viewer": self.per_viewer(self.frame_totals["interruptions"])
        }

    @staticmethod
    def plot_timelines(timelines: dict[str, np.ndarray], path: str | os.PathLike[str]) -> None:
        from wimax_env.pictures.canvas import BLACK, SKY  # loads matplotlib
        from wimax_env.pictures.timeline import plot_timelines

        key = {"nobody there": "white", "not served": "0.88", "served": SKY, "cut off": BLACK}
        plot_timelines(
            timelines, path, lambda codes: f"interruptions: {(codes == _CUT_OFF).sum()}", key
        )


_DEFAULT = {"subscribers": 50, "bandwidth_khz": 2000, "frames": 100, "interruption_penalty": 5}

KIND = Kind(
    "stream",
    "WimaxStream-v0",
    StreamBatch,
    StreamScorer,
    StreamVisualizer,
    references=References(
        against=("bgwa", "myopic", "cautious"),
        also=("greedy",),
        listed=("bgwa_nt", "bgwa_su", "greedy", "proportional_fair", "optimal", "myopic"),
    ),
    training=Training(
        algorithms=("maskable_ppo", "ppo", "a2c", "dqn", "value"),
        discount=0.97,  # a frame has about ten picks
        validation_cases=8,
        test_cases=30,
        variety=((64, {"subscribers": (20, 80), "bandwidth_khz": (1000, 4000), "radio": "3gpp"}),),
        agents={"throughput": "stream"},
    ),
    suites={
        "stream-v1": Suite([_DEFAULT], 100),
        "stream-3gpp-v1": Suite([{**_DEFAULT, "radio": "3gpp"}], 100),
        "stream-crowd-v1": Suite([{**_DEFAULT, "subscribers": 200}], 30),
        "stream-urban-v1": Suite([{**_DEFAULT, "generator": "urban"}], 100),
        "stream-short-v1": Suite([{**_DEFAULT, "frames": 5}], 30),
    },
    task_arguments=("objective", "interruption_penalty", "fairness"),
    presets={"WimaxStreamShortlist-v0": {"shortlist": DEFAULT_LENGTH}},
    entry_points=(
        "wimax_env.envs.stream.env:StreamEnv",
        "wimax_env.envs.stream.env:StreamVectorEnv",
    ),
)
