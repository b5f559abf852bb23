"""The arguments of `WimaxBroadcast-v0`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from wimax_env.arguments import argument
from wimax_env.checks import InputError, check_amount, check_count, check_range
from wimax_env.envs.multi_frame import FRAMES, MultiFrameScenario
from wimax_env.envs.scenario import GENERATOR, Generator, ScenarioArguments
from wimax_env.files.ladders import load_ladders
from wimax_env.model.broadcast import BroadcastCell
from wimax_env.model.ladder import GENRES, MAX_LAYERS, MAX_PROGRAMMES
from wimax_env.model.radio import THREE_GPP, RadioProfile

_PROGRAMMES, _MAX_DELAY = 5, 1000


class BroadcastArguments(ScenarioArguments, total=False):
    split: str
    frames: int
    traces: Any
    programmes: int | None
    ladders: Any
    zipf_exponent: float
    device_layers: int | Sequence[int]
    report_delay: int
    report_share: float
    drop_penalty: float
    outage_penalty: float
    margins: bool


@dataclass(kw_only=True)
class BroadcastScenario(MultiFrameScenario):
    cell_class: ClassVar[Any] = BroadcastCell
    default_bandwidth_khz: ClassVar[float | tuple[float, float]] = 8000

    subscribers: int | Sequence[int] = argument(
        100, "the number of viewers: one value, or a range."
    )
    generator: Generator = argument("path_loss", GENERATOR)
    frames: int = argument(50, FRAMES)
    programmes: int | None = argument(
        None,
        "how many; they take the ladders in turn. None: one for each ladder, or 5.",
        fixed=True,
    )
    ladders: Any = argument(
        None,
        "a list of Ladders or of genres' names, or a file. None: the built-in genres.",
        fixed=True,
    )
    zipf_exponent: float = argument(
        0.8, "programme k is chosen in proportion to 1 / (k + 1) to this."
    )
    device_layers: int | Sequence[int] = argument(
        (2, 5), "the most that a device takes: a value or range."
    )
    report_delay: int = argument(1, "the frames until a report arrives.")
    report_share: float = argument(1.0, "the chance that a viewer reports in a frame.")
    drop_penalty: float = argument(1.0, "the cost of each unit by which a viewer's worth falls.")
    outage_penalty: float = argument(1.0, "the cost of a viewer losing the picture.")
    margins: bool = argument(
        False, "act by a safety margin in dB for each group, once a frame.", fixed=True
    )

    def __post_init__(self) -> None:
        check_amount("zipf_exponent", self.zipf_exponent, high=100)
        layers = partial(check_count, low=1, high=MAX_LAYERS)
        self.device_range = check_range("device_layers", self.device_layers, layers)
        check_count("report_delay", self.report_delay, 0, _MAX_DELAY)
        check_amount("report_share", self.report_share, high=1)
        check_amount("drop_penalty", self.drop_penalty, high=1e6)
        check_amount("outage_penalty", self.outage_penalty, high=1e6)
        if not isinstance(self.margins, bool):
            raise InputError(f"margins must be True or False, got {self.margins!r}")
        if self.programmes is not None:
            check_count("programmes", self.programmes, 1, MAX_PROGRAMMES)
        self.own_ladders = None if self.ladders is None else load_ladders(self.ladders)
        super().__post_init__()

    def default_radio(self) -> RadioProfile:
        return THREE_GPP if self.logs is None else self.logs.radio

    def cell_file_options(self) -> dict[str, Any]:
        return {"ladders": self.own_ladders}

    def size_spaces(self) -> None:
        """The spaces hold the largest of the cells, or what the arguments ask for."""
        ladders = self.own_ladders or tuple(GENRES.values())
        count = self.programmes or (len(ladders) if self.own_ladders else _PROGRAMMES)
        self.stations = self.relay_range[1] + 1
        if self.pool:
            ladders = tuple(ladder for cell in self.pool for ladder in cell.programmes)
            count = max(self.programmes or 0, *(len(cell.programmes) for cell in self.pool))
            self.stations = max(len(cell.relay_cq) for cell in self.pool) + 1
        self.programme_ladders = tuple(ladders[index % len(ladders)] for index in range(count))
        self.layers = max(
            len(ladder.rates_kbps) for ladder in (ladders if self.pool else self.programme_ladders)
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """Programmes, stations and modulations: the actions, but for stop."""
        return len(self.programme_ladders), self.stations, len(self.profile.efficiencies)

    @property
    def unit(self) -> str:
        return "reward per frame"

    def loaded_arguments(self) -> dict[str, Any]:
        return super().loaded_arguments() | {"ladders": self.own_ladders}

    def check_cell(self, cell: Any) -> Any:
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
