"""The arguments of `WimaxStream-v0`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from wimax_env.arguments import argument
from wimax_env.checks import InputError, check_amount
from wimax_env.envs.multi_frame import MultiFrameScenario
from wimax_env.envs.multicast.scenario import MulticastArguments, MulticastScenario
from wimax_env.envs.scenario import GENERATOR, SUBSCRIBERS, Generator


class StreamArguments(MulticastArguments, total=False):
    frames: int
    traces: Any
    interruption_penalty: float
    fairness: bool


@dataclass(kw_only=True)
class StreamScenario(MultiFrameScenario, MulticastScenario):
    default_bandwidth_khz: ClassVar[float | tuple[float, float]] = 2000

    subscribers: int | Sequence[int] = argument(50, SUBSCRIBERS)
    generator: Generator = argument("path_loss", GENERATOR)
    interruption_penalty: float = argument(
        5.0, "the cost of cutting a viewer off, in frames of that viewer's value."
    )
    fairness: bool = argument(False, "weight each SS's value by proportional fairness.")

    def __post_init__(self) -> None:
        check_amount("interruption_penalty", self.interruption_penalty, high=1e6)
        if not isinstance(self.fairness, bool | np.bool_):
            raise InputError(f"fairness must be True or False, got {self.fairness!r}")
        super().__post_init__()

    @property
    def unit(self) -> str:
        return f"{super().unit} per frame"
