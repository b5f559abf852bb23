"""The arguments that all environments share: where the cells come from, and how large they are."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from wimax_env.arguments import FloatRange, IntRange, argument, check_arguments, declarations
from wimax_env.checks import MAX_AMOUNT, MAX_SLOTS, InputError, check_choice
from wimax_env.core.generators import GENERATORS, log_uniform_khz
from wimax_env.envs.frame import Frame, Reward
from wimax_env.files.cells.storage import load_cells
from wimax_env.files.radios import RadioSource, load_radio
from wimax_env.model.allocation import Objective, subscriber_values
from wimax_env.model.broadcast import AnyCell
from wimax_env.model.cell import MAX_RELAYS, Cell
from wimax_env.model.channel import OVER_TIME, Channel, Urban
from wimax_env.model.radio import PAPER, RadioProfile
from wimax_env.types import Arguments, Unchecked

SPLITS = ("train", "validation", "test")

Generator = str | Callable[[np.random.Generator], AnyCell]
CellSource = str | os.PathLike[str] | Sequence[AnyCell]
ChannelSource = Channel | Urban | dict[str, float]


_DEFAULT_CHANNEL = Channel()


@dataclass(kw_only=True)
class Scenario:
    """An environment's arguments, checked. A kind of environment adds its own in a subclass."""

    cell_class: ClassVar[type[AnyCell]] = Cell
    default_bandwidth_khz: ClassVar[FloatRange] = (1000, 10000)
    default_city: ClassVar[Urban] = Urban()
    has_many_frames: ClassVar[bool] = False
    shares_bands: ClassVar[bool] = False
    # With an annotation this would be an argument, which it is only in the kinds that declare it.
    objective = "throughput"  # type: Objective

    subscribers: IntRange = argument(
        (10, 150), "the SSs in a cell: one number, or a range.", limits=(0, MAX_SLOTS)
    )
    relays: IntRange = argument(
        5, "the relays in a cell: one number, or a range.", limits=(0, MAX_RELAYS)
    )
    bandwidth_khz: FloatRange | None = argument(
        None,
        "the budget in kHz: one value, or a log-uniform range.",
        limits=(0, MAX_AMOUNT),
        metavar="KHZ",
        alias="--bandwidth",
    )
    generator: Generator = argument(
        "uniform",
        "what draws cells: uniform, path_loss, urban, or a function (module:name) of a NumPy "
        "Generator.",
        choices=GENERATORS,
    )
    cells: CellSource | None = argument(
        None,
        "a folder of cell files, or a list of cells, to draw from in place of a generator.",
        metavar="FOLDER",
    )
    radio: RadioSource | None = argument(
        None,
        "the modulations: paper, 802.16e, 3gpp, nr, a JSON file or a RadioProfile.",
        fixed=True,
    )
    channel: ChannelSource = argument(
        _DEFAULT_CHANNEL,
        "the generator's constants: a Channel, for urban an Urban, or some of their fields, "
        "such as crowds=8. A wrong name is answered with all the right ones.",
    )
    reward: Reward | str | None = argument(
        None,
        "your own reward for each frame: a function (module:name) from an Outcome to a number.",
        choices=(),
        fixed=True,
        metavar="MODULE:NAME",
    )
    max_subscribers: int | None = argument(
        None,
        "the number of SS slots. None: as many as the largest cell needs.",
        limits=(0, MAX_SLOTS),
        fixed=True,
        flag=False,
    )
    split: str = argument(
        "train",
        "which episodes: train, validation or test. They share none.",
        choices=SPLITS,
        flag=False,
    )

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self:
        """Build a scenario from an environment's arguments, and refuse any unknown name."""
        for name in arguments:
            check_choice("argument", name, declarations(cls))
        return cls(**arguments)

    @classmethod
    def check_changeable(cls, names: Iterable[str]) -> None:
        """Raise `InputError` unless `configure` may change each of these arguments."""
        declared = declarations(cls)
        for name in names:
            if declared[check_choice("argument", name, declared)].fixed:
                raise InputError(
                    f"{name} shapes the environment, so it cannot change; make another"
                )

    def __post_init__(self) -> None:
        vars(self).update(check_arguments(self))
        self.channel = self._check_channel()
        self.subscriber_range = self.range_of("subscribers")
        self.relay_range = self.range_of("relays")
        self.bandwidth_range = self.range_of("bandwidth_khz", self.default_bandwidth_khz)
        if self.bandwidth_range[0] == 0 < self.bandwidth_range[1]:
            raise InputError(
                f"bandwidth_khz {self.bandwidth_khz!r} is drawn log-uniformly: start it above 0"
            )
        self.read_files()

        radio = None if self.radio is None else load_radio(self.radio)
        self.pool = self._read_pool(radio)  # the user's cells, if any
        if radio is None:
            radio = self.pool[0].radio if self.pool else self.default_radio()
        self.profile = radio
        largest = max(cell.size for cell in self.pool) if self.pool else self.subscriber_range[1]
        self.slots: int = largest if self.max_subscribers is None else int(self.max_subscribers)
        if self.draws_cells and largest > self.slots:
            raise InputError(
                f"subscribers goes up to {largest}, but max_subscribers allows {self.slots}"
            )
        self.size_spaces()
        for cell in self.pool:
            self.check_cell(cell)
        self._warn_of_ignored_arguments()

    def range_of(self, name: str, default: FloatRange | None = None) -> tuple[Unchecked, Unchecked]:
        """Return the low and the high end of an argument that takes one value or a range."""
        value = getattr(self, name)
        return declarations(type(self))[name].check_limits(default if value is None else value)

    def read_files(self) -> None:
        """Read what a kind's own arguments name, before the radio and the cells are settled."""

    def default_radio(self) -> RadioProfile:
        """Return the radio to use when neither `radio` nor `cells` gives one."""
        return PAPER

    def cell_file_options(self) -> Arguments:
        """Return further arguments for `load_cells`."""
        return {}

    def size_spaces(self) -> None:
        """Work out what else of the spaces depends on the cells, before each is checked."""

    @staticmethod
    def single_cell_arguments(objective: Objective) -> Arguments:
        """Return the arguments under which an episode schedules one given cell, known in full."""
        if isinstance(objective, str) or callable(objective):
            return {"objective": objective}
        return {"objective": lambda cell: objective}  # one number for each SS

    @staticmethod
    def single_cell_frame(cell: Unchecked, objective: Objective) -> Frame:
        """Return the frame of such an episode, without making an environment."""
        return Frame.without_past(cell, subscriber_values(cell, objective))

    @property
    def own_reward(self) -> Reward | None:
        """The user's reward function. An own kind may have declared another `reward`."""
        return self.reward if callable(self.reward) else None

    @property
    def unit(self) -> str:
        """The unit of the value in a comparison."""
        return "reward"

    @property
    def frame_count(self) -> int:
        """The number of frames in an episode."""
        return 1

    @property
    def source_names(self) -> list[str]:
        """The names of the measured logs that this split plays, if any."""
        return []

    @property
    def draws_cells(self) -> bool:
        """Whether a built-in generator supplies the cells."""
        return not self.pool and not callable(self.generator)

    @property
    def _places_viewers(self) -> bool:
        """Whether a built-in generator gives stations and viewers positions."""
        return self.draws_cells and self.generator != "uniform"

    @property
    def _source(self) -> str:
        """Where the channels come from, for messages."""
        if self.pool:
            return "cells"
        return "your own generator" if callable(self.generator) else f"generator {self.generator}"

    def used_constants(self) -> set[str]:
        """Return the fields of `channel` that have an effect."""
        return vars(self.channel).keys() - OVER_TIME if self._places_viewers else set()

    def ignored_arguments(self) -> dict[str, str]:
        """Return the arguments and constants that would have no effect, each with the reason."""
        names = sorted(vars(self.channel).keys() - self.used_constants())
        if self.pool:
            names += ["subscribers", "relays", "generator"]
        elif callable(self.generator):
            names += ["bandwidth_khz"]
        where = "" if self.has_many_frames else " in a single frame"
        return dict.fromkeys(names, f"with {self._source}{where}")

    def _warn_of_ignored_arguments(self) -> None:
        """Warn of each ignored argument or constant that differs from its default."""
        usual = self.default_city if isinstance(self.channel, Urban) else _DEFAULT_CHANNEL
        defaults: Arguments = {each.name: each.default for each in fields(self)} | vars(usual)
        given = vars(self) | vars(self.channel)
        for name, reason in self.ignored_arguments().items():
            if not np.array_equal(given[name], defaults[name]):
                warnings.warn(f"{name} has no effect {reason}", stacklevel=1)

    def notes(self) -> list[str]:
        """Return what a report should say about the inputs."""
        return []

    def loaded_arguments(self) -> Arguments:
        """Return arguments that spare another environment reading the same files again."""
        return {"cells": self.pool} if self.pool else {}

    def apply_budget(self, cell: AnyCell, share: float) -> AnyCell:
        """Put one of `cells` under `bandwidth_khz`, if that is given. `share` is a uniform draw."""
        if self.bandwidth_khz is None:
            return cell
        return cell.with_bandwidth(float(log_uniform_khz(*self.bandwidth_range, share)))

    def check_cell(self, cell: Unchecked) -> AnyCell:
        """Return the cell, if an environment with these arguments can play it."""
        self._check_type(cell)
        if cell.shares_bands and not self.shares_bands:
            raise InputError(
                "the cell's relays share bands, which only WimaxReuse-v0 (--env reuse) honours"
            )
        if cell.size > self.slots:
            raise InputError(
                f"the cell has {cell.size} SSs, but the action space allows {self.slots}; "
                f"make the environment with max_subscribers={cell.size} or more"
            )
        if cell.radio.efficiencies != self.profile.efficiencies:
            raise InputError(
                f"the cell uses radio {cell.radio.name!r}, but the environment allows only "
                f"{self.profile.name!r}; make it with radio=cell.radio"
            )
        return cell

    def _check_channel(self) -> Channel | Urban:
        """Return `channel` as the class of constants that the generator takes."""
        default = self.default_city if self.generator == "urban" else _DEFAULT_CHANNEL
        given = self.channel
        if isinstance(given, dict):
            for name in given:
                check_choice("channel constant", name, declarations(type(default)))
            return replace(default, **given)  # type: ignore[arg-type]
        if given == _DEFAULT_CHANNEL:
            return default
        if isinstance(given, Urban) and self.generator != "urban":
            raise InputError('channel is an Urban, which needs generator="urban"')
        if not isinstance(given, type(default)):
            raise InputError(
                f"for generator {self.generator!r:.40}, channel must be a "
                f"wimax_env.{type(default).__name__}, got {given!r:.80}"
            )
        return given

    def _check_type(self, cell: object) -> AnyCell:
        if not isinstance(cell, self.cell_class):
            raise InputError(f"expected a wimax_env.{self.cell_class.__name__}, got {cell!r:.80}")
        return cell

    def _read_pool(self, radio: RadioProfile | None) -> list[AnyCell]:
        if self.cells is None:
            return []
        if isinstance(self.cells, str | os.PathLike):
            budget = None if self.bandwidth_khz is None else self.bandwidth_range[0]
            cells: Sequence[object] = load_cells(
                self.cells, budget, radio=radio, **self.cell_file_options()
            )
        elif isinstance(self.cells, Sequence) and self.cells:
            try:
                cells = [self.cell_class(**c) if isinstance(c, dict) else c for c in self.cells]
            except TypeError as error:
                raise InputError(f"a dict in cells must hold a cell's arguments: {error}") from None
        else:
            raise InputError(f"cells must be a folder or a list of cells, got {self.cells!r:.80}")
        return [self._check_type(cell) for cell in cells]
