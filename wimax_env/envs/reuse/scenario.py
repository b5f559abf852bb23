"""The arguments of `WimaxReuse-v0`."""

from dataclasses import dataclass
from typing import ClassVar

from wimax_env.arguments import FloatRange, IntRange, argument
from wimax_env.checks import InputError
from wimax_env.envs.multicast.scenario import MulticastArguments, MulticastScenario
from wimax_env.envs.scenario import Generator
from wimax_env.model.cell import MAX_RELAYS
from wimax_env.model.urban import Urban


class ReuseArguments(MulticastArguments, total=False):
    bands: int


@dataclass(kw_only=True)
class ReuseScenario(MulticastScenario):
    """The arguments of one frame, with the number of bands that its relays share."""

    default_bandwidth_khz: ClassVar[FloatRange] = (500, 4000)
    default_city: ClassVar[Urban] = Urban(crowds=12)
    shares_bands: ClassVar[bool] = True

    subscribers: IntRange = 150
    relays: IntRange = 12
    generator: Generator = "urban"
    bands: int = argument(
        2, "how many the relays of a drawn cell share. The BS has its own.", limits=(1, MAX_RELAYS)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.draws_cells and self.generator == "path_loss" and self.bands < self.relay_range[1]:
            raise InputError("path_loss has no interference, so relays share bands only in urban")
