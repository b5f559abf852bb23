"""What a comparison measures of `WimaxMulticast-v0`, and its entry in the registry."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from wimax_env.envs.kinds import Kind, References, Suite, Training
from wimax_env.envs.multicast.env import MulticastBatch
from wimax_env.envs.multicast.visualizer import CellVisualizer
from wimax_env.envs.scorer import Column, Scorer, ratio
from wimax_env.envs.shortlist import DEFAULT_LENGTH
from wimax_env.model.allocation import Allocation
from wimax_env.model.validity import check_allocation

SERVICE = {
    "throughput_kbps": Column("kbit/s", ",.0f"),
    "satisfied_users": Column("users", ".2f"),
    "used_khz": Column("kHz used", ",.0f"),
    "kbps_per_khz": Column("kbit/s per kHz", ".2f"),
    "users_per_mhz": Column("users per MHz", ".2f"),
}


def service_metrics(
    throughput: np.ndarray, users: np.ndarray, used: np.ndarray
) -> dict[str, np.ndarray]:
    return {
        "throughput_kbps": throughput,
        "satisfied_users": users,
        "used_khz": used,
        "kbps_per_khz": ratio(throughput, used, empty=0.0),
        "users_per_mhz": ratio(1000 * users, used, empty=0.0),
    }


class CellScorer(Scorer[Allocation]):
    service: ClassVar[dict[str, Column]] = SERVICE
    check = staticmethod(check_allocation)

    @staticmethod
    def measure(allocations: Sequence[Allocation]) -> dict[str, np.ndarray]:
        return Scorer.measure(allocations) | service_metrics(
            np.array([allocation.throughput_kbps for allocation in allocations]),
            np.array([len(allocation.satisfied) for allocation in allocations]),
            np.array([allocation.used_khz for allocation in allocations]),
        )


_DEFAULT = {"subscribers": (10, 150), "bandwidth_khz": (1000, 10000)}
_PAPER_GRID = [
    *({"subscribers": size, "bandwidth_khz": 3000} for size in range(10, 151, 10)),
    *({"subscribers": 100, "bandwidth_khz": k * 1000} for k in range(1, 11) if k != 3),
]

KIND = Kind(
    "multicast",
    "WimaxMulticast-v0",
    MulticastBatch,
    CellScorer,
    CellVisualizer,
    References(also=("optimal",), optimum="optimal"),
    Training(
        variety=(
            (32, {"subscribers": (50, 500), "relays": (2, 14)}),
            (16, {"radio": "802.16e"}),
            (16, {"radio": "3gpp"}),
            (24, {"generator": "urban"}),
        ),
        agents={"throughput": "throughput", "users": "users"},
    ),
    suites={
        "default-v1": Suite([_DEFAULT], 2000),
        "paper-v1": Suite(_PAPER_GRID, 50),
        "scarce-v1": Suite([{**_DEFAULT, "bandwidth_khz": (100, 1000)}], 1000),
        "large-v1": Suite([{**_DEFAULT, "subscribers": 1000, "relays": 20}], 200),
        "path-loss-v1": Suite([{**_DEFAULT, "generator": "path_loss"}], 1000),
        "urban-v1": Suite([{**_DEFAULT, "generator": "urban"}], 1000),
    },
    cases=2000,
    single_frame=True,
    task_arguments=("objective",),
    presets={"WimaxMulticastShortlist-v0": {"shortlist": DEFAULT_LENGTH}},
    entry_points=(
        "wimax_env.envs.multicast.env:MulticastEnv",
        "wimax_env.envs.multicast.env:MulticastVectorEnv",
    ),
)
