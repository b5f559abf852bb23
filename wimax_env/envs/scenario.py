"""The arguments that all environments share, checked once."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar, Self, TypedDict, cast

import numpy as np

from wimax_env.arguments import argument
from wimax_env.checks import (
    InputError,
    check_amount,
    check_choice,
    check_count,
    check_range,
    import_object,
)
from wimax_env.core.generators import GENERATORS, log_uniform_khz
from wimax_env.files.cells.storage import load_cells
from wimax_env.files.radios import RadioSource, load_radio
from wimax_env.limits import MAX_SLOTS
from wimax_env.model.cell import MAX_RELAYS, Cell
from wimax_env.model.channel import Channel
from wimax_env.model.objective import Objective
from wimax_env.model.radio import PAPER, RadioProfile

SPLITS = ("train", "validation", "test")

Path = str | os.PathLike[str]
Generator = str | Callable[[np.random.Generator], Any]


class ScenarioArguments(TypedDict, total=False):
    """The fields of `Scenario`, for editors and type checkers."""

    subscribers: int | Sequence[int]
    relays: int | Sequence[int]
    bandwidth_khz: float | Sequence[float] | None
    generator: Generator
    cells: Path | Sequence[Any] | None
    radio: RadioSource | None
    channel: Channel | dict[str, float]
    max_subscribers: int | None


SUBSCRIBERS = "the number of SSs in a cell: one value, or a (low, high) range."
GENERATOR = '"uniform", "path_loss", or a function from a NumPy Generator to a cell.'


@dataclass(kw_only=True)
class Scenario:
    """Where the cells come from. A kind of environment adds its own arguments in a subclass."""

    cell_class: ClassVar[Any] = Cell
    default_bandwidth_khz: ClassVar[float | tuple[float, float]] = (1000, 10000)
    objective = cast(Objective, "throughput")  # an argument only in the kinds that declare it

    subscribers: int | Sequence[int] = argument((10, 150), SUBSCRIBERS)
    relays: int | Sequence[int] = argument(5, "the number of relays: one value, or a range.")
    bandwidth_khz: float | Sequence[float] | None = argument(
        None, "the budget in kHz: one value, or a log-uniform range. None: the environment's own."
    )
    generator: Generator = argument("uniform", GENERATOR)
    cells: Path | Sequence[Any] | None = argument(
        None, "a list of cells, or a folder of cell files, to draw from in place of a generator."
    )
    radio: RadioSource | None = argument(
        None, '"paper", "802.16e", "3gpp", "nr", a RadioProfile or a JSON file.', fixed=True
    )
    channel: Any = argument(
        Channel(), "the constants of path loss and mobility: a Channel or dict."
    )
    max_subscribers: int | None = argument(
        None, "the number of SS slots. None: as many as the largest cell needs.", fixed=True
    )
    split: str = argument("train", '"train", "validation" or "test": they share no episode.')

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> Self:
        for name in arguments:
            check_choice("argument", name, [each.name for each in fields(cls)])
        return cls(**arguments)

    def __post_init__(self) -> None:
        self.generator = named_or_callable("generator", self.generator, GENERATORS)
        check_choice("split", self.split, SPLITS)
        if isinstance(self.channel, dict):
            for name in self.channel:
                check_choice("channel constant", name, [each.name for each in fields(Channel)])
            self.channel = Channel(**self.channel)
        if not isinstance(self.channel, Channel):
            raise InputError(f"channel must be a wimax_env.Channel, got {self.channel!r}")
        slots = partial(check_count, high=MAX_SLOTS)
        self.subscriber_range = check_range("subscribers", self.subscribers, slots)
        self.relay_range = check_range("relays", self.relays, partial(check_count, high=MAX_RELAYS))
        budget = self.default_bandwidth_khz if self.bandwidth_khz is None else self.bandwidth_khz
        self.bandwidth_range = check_range("bandwidth_khz", budget, check_amount)
        if self.bandwidth_range[0] == 0 < self.bandwidth_range[1]:
            raise InputError(
                f"bandwidth_khz {self.bandwidth_khz!r} is drawn log-uniformly: start it above 0"
            )

        radio = None if self.radio is None else load_radio(self.radio)
        self.pool = self._read_pool(radio)
        self.profile = radio or (self.pool[0].radio if self.pool else self.default_radio())
        largest = max(cell.size for cell in self.pool) if self.pool else self.subscriber_range[1]
        self.slots = largest
        if self.max_subscribers is not None:
            self.slots = slots("max_subscribers", self.max_subscribers)
        if self.draws_cells and largest > self.slots:
            raise InputError(
                f"subscribers goes up to {largest}, but max_subscribers allows {self.slots}"
            )
        self.size_spaces()
        for cell in self.pool:
            self.check_cell(cell)

    def default_radio(self) -> RadioProfile:
        return PAPER

    def cell_file_options(self) -> dict[str, Any]:
        """Further arguments of `load_cells`."""
        return {}

    def size_spaces(self) -> None:
        """Work out what else depends on the cells, before they are admitted."""

    @property
    def unit(self) -> str:
        """Of the value in a comparison."""
        return "reward"

    @property
    def frame_count(self) -> int:
        return 1

    @property
    def source_names(self) -> list[str]:
        """The measured logs that this split plays, if any."""
        return []

    def notes(self) -> list[str]:
        """What a report should say about the inputs."""
        return []

    def loaded_arguments(self) -> dict[str, Any]:
        """Arguments that spare another environment reading the same files again."""
        return {"cells": self.pool} if self.pool else {}

    @property
    def draws_cells(self) -> bool:
        """Whether a built-in generator supplies the cells."""
        return not self.pool and not callable(self.generator)

    def apply_budget(self, cell: Any, share: float) -> Any:
        """One of `cells` under `bandwidth_khz`, if that was given. `share` is a uniform draw."""
        if self.bandwidth_khz is None:
            return cell
        return cell.with_bandwidth(float(log_uniform_khz(*self.bandwidth_range, share)))

    def check_cell(self, cell: Any) -> Any:
        """The cell, if an environment with these arguments can play it."""
        self._check_type(cell)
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

    def _check_type(self, cell: Any) -> Any:
        if not isinstance(cell, self.cell_class):
            raise InputError(f"expected a wimax_env.{self.cell_class.__name__}, got {cell!r:.80}")
        return cell

    def _read_pool(self, radio: RadioProfile | None) -> list[Any]:
        if self.cells is None:
            return []
        if isinstance(self.cells, str | os.PathLike):
            budget = None if self.bandwidth_khz is None else self.bandwidth_range[0]
            return [
                *map(
                    self._check_type,
                    load_cells(self.cells, budget, radio=radio, **self.cell_file_options()),
                )
            ]
        if not isinstance(self.cells, Sequence) or not self.cells:
            raise InputError(f"cells must be a folder or a list of cells, got {self.cells!r:.80}")
        try:
            cells = [self.cell_class(**c) if isinstance(c, dict) else c for c in self.cells]
        except TypeError as error:
            raise InputError(f"a dict in cells must hold a cell's arguments: {error}") from None
        return [*map(self._check_type, cells)]


def named_or_callable(what: str, value: Any, names: Sequence[str]) -> Any:
    """One of the names, a function, or the function that `module:name` names."""
    if isinstance(value, str) and ":" in value:
        value = import_object(value)
    return value if callable(value) else check_choice(what, value, names)
