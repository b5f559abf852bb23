"""What a comparison measures of one frame."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from wimax_env.envs.scorer import Column, Scorer, ratio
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
