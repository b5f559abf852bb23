"""The arguments of `WimaxBroadcast-v0`."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, cast

from wimax_env.arguments import FloatRange, IntRange, argument
from wimax_env.checks import InputError
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.multi_frame import MultiFrameScenario
from wimax_env.envs.scenario import Generator
from wimax_env.files.ladders import load_ladders
from wimax_env.model.allocation import Objective
from wimax_env.model.broadcast import (
    GENRES,
    MAX_LAYERS,
    MAX_PROGRAMMES,
    AnyCell,
    BroadcastCell,
    Ladder,
)
from wimax_env.model.links import Links
from wimax_env.model.radio import THREE_GPP, VIDEO_RATES_KBPS, RadioProfile
from wimax_env.types import Arguments, Unchecked

_DEFAULT_PROGRAMMES = 5
MAX_DELAY = 1000

LadderSource = str | os.PathLike[str] | Sequence[Ladder | str]


@dataclass(kw_only=True)
class BroadcastScenario(MultiFrameScenario):
    """The arguments of a broadcast: its programmes, devices, reports and penalties."""

    cell_class: ClassVar[type[AnyCell]] = BroadcastCell
    default_bandwidth_khz: ClassVar[FloatRange] = 8000

    subscribers: IntRange = 100
    generator: Generator = "path_loss"
    frames: int = 50
    programmes: int | None = argument(
        None,
        "how many; they take the ladders in turn. By default one for each ladder, or 5.",
        limits=(1, MAX_PROGRAMMES),
        fixed=True,
    )
    ladders: LadderSource | None = argument(
        None,
        "a file of ladders, built-in genres (sports,news,tv_shows), or Ladders.",
        fixed=True,
        metavar="FILE",
    )
    zipf_exponent: float = argument(
        0.8, "programme k is chosen in proportion to 1 / (k + 1) to this power.", limits=(0, 100)
    )
    device_layers: IntRange = argument(
        (2, 5),
        "the most layers that a device takes: one number, or a range.",
        limits=(1, MAX_LAYERS),
    )
    report_delay: int = argument(1, "the frames until a report arrives.", limits=(0, MAX_DELAY))
    report_share: float = argument(
        1.0, "the chance that a viewer reports in a frame.", limits=(0, 1)
    )
    drop_penalty: float = argument(
        1.0, "the cost of each unit by which a viewer's worth falls.", limits=(0, 1e6)
    )
    outage_penalty: float = argument(
        1.0, "the cost of a viewer losing the picture.", limits=(0, 1e6)
    )
    margins: bool = argument(
        False, "act by a safety margin in dB for each group, once a frame.", fixed=True, flag=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.radio is not None and self.profile.rates_kbps != VIDEO_RATES_KBPS:
            warnings.warn(
                f"a broadcast ignores the rates_kbps of radio {self.profile.name!r}: its video "
                "rates are those of `ladders`",
                stacklevel=1,
            )

    def read_files(self) -> None:
        self.own_ladders = None if self.ladders is None else load_ladders(self.ladders)
        super().read_files()

    @staticmethod
    def single_cell_arguments(objective: Objective) -> Arguments:
        if not isinstance(objective, str) or objective != "throughput":
            raise InputError(
                "a BroadcastCell takes no objective: its ladders say what a viewer is worth"
            )
        return {"frames": 1, "report_delay": 0}

    @staticmethod
    def single_cell_frame(cell: BroadcastCell, objective: Objective) -> BroadcastFrame:
        return BroadcastFrame.of(cell)

    def default_radio(self) -> RadioProfile:
        return THREE_GPP if self.logs is None else self.logs.radio

    def cell_file_options(self) -> Arguments:
        return {"ladders": self.own_ladders}

    def size_spaces(self) -> None:
        """Size the spaces for the largest of the cells, or for what the arguments ask."""
        ladders = self.own_ladders or tuple(GENRES.values())
        count = self.programmes or (len(ladders) if self.own_ladders else _DEFAULT_PROGRAMMES)
        self.stations = self.relay_range[1] + 1
        if self.pool:
            cells = cast(list[BroadcastCell], self.pool)
            ladders = tuple(ladder for cell in cells for ladder in cell.programmes)
            count = max(self.programmes or 0, *(len(cell.programmes) for cell in cells))
            self.stations = max(len(cell.relay_cq) for cell in self.pool) + 1
        self.programme_ladders = tuple(ladders[index % len(ladders)] for index in range(count))
        playable = ladders if self.pool else self.programme_ladders
        self.layers = max(len(ladder.rates_kbps) for ladder in playable)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of programmes, stations and modulations, which span all actions but stop."""
        return len(self.programme_ladders), self.stations, len(self.profile.efficiencies)

    @property
    def table_sizes(self) -> dict[str, int]:
        """The axes of the tables in an observation."""
        sizes = dict(zip(("programmes", "stations", "modulations"), self.shape, strict=True))
        return sizes | {"ladder_length": self.layers}

    @property
    def unit(self) -> str:
        return "reward per frame"

    def ignored_arguments(self) -> dict[str, str]:
        names = ["zipf_exponent", "device_layers"] if self.pool or callable(self.generator) else []
        return super().ignored_arguments() | dict.fromkeys(names, f"with {self._source}")

    def loaded_arguments(self) -> Arguments:
        return super().loaded_arguments() | {"ladders": self.own_ladders}

    def check_links(self, links: Links) -> None:
        super().check_links(links)
        if links.programmes is None:
            if links.rates_kbps is not None:
                warnings.warn("a broadcast ignores the links' rates_kbps", stacklevel=1)
            return
        last, count = links.programmes.max(), len(self.programme_ladders)
        if last >= count:
            raise InputError(
                f"the links name programme {last}, but there are only {count}, counted from 0; "
                f"give programmes={last + 1}"
            )
        if self.zipf_exponent != type(self).zipf_exponent:
            warnings.warn("zipf_exponent has no effect with the links' programmes", stacklevel=1)

    def check_cell(self, cell: Unchecked) -> AnyCell:
        super().check_cell(cell)
        layers = max(len(ladder.rates_kbps) for ladder in cell.programmes)
        for what, needed, room in (
            ("relays", len(cell.relay_cq), self.stations - 1),
            ("programmes", len(cell.programmes), len(self.programme_ladders)),
            ("layers in a ladder", layers, self.layers),
        ):
            if needed > room:
                raise InputError(
                    f"the cell has {needed} {what}, but the spaces allow {room}; "
                    "make the environment with cells=[cell]"
                )
        return cell
