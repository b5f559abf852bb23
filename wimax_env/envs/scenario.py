"""The arguments of the environments, checked once."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from wimax_env.checks import InputError, check_amount, check_choice, check_count, check_range
from wimax_env.core.generators import GENERATORS, log_uniform_khz
from wimax_env.files.cells import load_cells
from wimax_env.files.radios import load_radio
from wimax_env.model.cell import MAX_RELAYS, Cell, check_cell
from wimax_env.model.channel import Channel
from wimax_env.model.objective import OBJECTIVES, Objective
from wimax_env.model.radio import PAPER, THREE_GPP, RadioProfile

SPLITS = ("train", "validation", "test")
MAX_SLOTS = 1_000_000

Path = str | os.PathLike[str]


@dataclass(kw_only=True)
class Scenario:
    """The arguments of `WimaxMulticast-v0`; docs/environment.md describes each."""

    default_bandwidth_khz: ClassVar[float | tuple[float, float]] = (1000, 10000)

    objective: Objective = "throughput"
    subscribers: int | Sequence[int] = (10, 150)
    relays: int | Sequence[int] = 5
    bandwidth_khz: float | Sequence[float] | None = None
    generator: str | Callable[[np.random.Generator], Cell] = "uniform"
    cells: Path | Sequence[Cell] | None = None
    radio: RadioProfile | Path | None = None
    channel: Channel = field(default_factory=Channel)
    max_subscribers: int | None = None
    split: str = "train"

    def __post_init__(self) -> None:
        if not callable(self.objective):
            check_choice("objective", self.objective, OBJECTIVES)
        if not callable(self.generator):
            check_choice("generator", self.generator, GENERATORS)
        check_choice("split", self.split, SPLITS)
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
        self.profile = radio or (self.pool[0].radio if self.pool else PAPER)
        largest = max(cell.size for cell in self.pool) if self.pool else self.subscriber_range[1]
        self.slots = largest
        if self.max_subscribers is not None:
            self.slots = slots("max_subscribers", self.max_subscribers)
        if self.draws_cells and largest > self.slots:
            raise InputError(
                f"subscribers goes up to {largest}, but max_subscribers allows {self.slots}"
            )
        for cell in self.pool:
            self.admit(cell)

    @property
    def draws_cells(self) -> bool:
        """Whether a built-in generator supplies the cells."""
        return not self.pool and not callable(self.generator)

    def budgeted(self, cell: Cell, share: float) -> Cell:
        """One of `cells` under `bandwidth_khz`, if that was given. `share` is a uniform draw."""
        if self.bandwidth_khz is None:
            return cell
        return cell.with_bandwidth(log_uniform_khz(*self.bandwidth_range, share))

    def admit(self, cell: Any) -> Cell:
        """The cell, if an environment with these arguments can play it."""
        check_cell(cell)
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

    def _read_pool(self, radio: RadioProfile | None) -> list[Cell]:
        if self.cells is None:
            return []
        if isinstance(self.cells, str | os.PathLike):
            budget = None if self.bandwidth_khz is None else self.bandwidth_range[0]
            return load_cells(self.cells, bandwidth_khz=budget, radio=radio)
        if not isinstance(self.cells, Sequence) or not self.cells:
            raise InputError(f"cells must be a folder or a list of cells, got {self.cells!r:.80}")
        return [check_cell(cell) for cell in self.cells]


@dataclass(kw_only=True)
class StreamScenario(Scenario):
    """The arguments of `WimaxStream-v0`; docs/stream.md describes each."""

    default_bandwidth_khz: ClassVar[float | tuple[float, float]] = 2000

    subscribers: int | Sequence[int] = 50
    generator: str | Callable[[np.random.Generator], Cell] = "path_loss"
    frames: int = 100
    interruption_penalty: float = 5.0
    fairness: bool = False
    traces: Any = None  # a folder, a file, or what `load_traces` returned

    def __post_init__(self) -> None:
        check_count("frames", self.frames, 1, 2**62)
        check_amount("interruption_penalty", self.interruption_penalty, high=1e6)
        if not isinstance(self.fairness, bool | np.bool_):
            raise InputError(f"fairness must be True or False, got {self.fairness!r}")
        if self.traces is not None and self.radio is None:
            self.radio = THREE_GPP
        super().__post_init__()
        if self.traces is not None and self.profile.efficiencies != THREE_GPP.efficiencies:
            raise InputError(f"traces allow only radio '3gpp', got {self.profile.name!r}")
