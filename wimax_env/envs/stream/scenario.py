"""The arguments of `WimaxStream-v0`."""

from dataclasses import dataclass
from typing import ClassVar

from wimax_env.arguments import FloatRange, IntRange, argument
from wimax_env.envs.multi_frame import MultiFrameScenario, TraceSource
from wimax_env.envs.multicast.scenario import MulticastArguments, MulticastScenario
from wimax_env.envs.scenario import Generator


class StreamArguments(MulticastArguments, total=False):
    frames: int
    traces: TraceSource | None
    interruption_penalty: float
    fairness: bool


@dataclass(kw_only=True)
class StreamScenario(MultiFrameScenario, MulticastScenario):
    """The arguments of a stream: those of one frame, and the cost of cutting a viewer off."""

    default_bandwidth_khz: ClassVar[FloatRange] = 2000

    subscribers: IntRange = 50
    generator: Generator = "path_loss"
    interruption_penalty: float = argument(
        5.0, "the cost of cutting a viewer off, in frames of that viewer's value.", limits=(0, 1e6)
    )
    fairness: bool = argument(False, "weight each SS's value by proportional fairness.")

    @property
    def unit(self) -> str:
        return f"{super().unit} per frame"
