"""The cases of a comparison, handed out in chunks so that memory does not grow with them."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from baselines.evaluation.suites import SEED, suite
from wimax_env.checks import InputError, check_count
from wimax_env.envs.batch import Batch
from wimax_env.envs.kinds import KINDS, Kind, find_suite, kind_of_cell
from wimax_env.envs.sampling import first_cells
from wimax_env.files.cells.storage import load_cells
from wimax_env.limits import MAX_CASES, MAX_PLAYED_FRAMES, check_limit
from wimax_env.model.broadcast import AnyCell
from wimax_env.model.objective import Objective
from wimax_env.types import Arguments, Unchecked

_SLOTS_PER_CHUNK, _MAX_CHUNK = 50_000, 500


class Chunk(NamedTuple):
    """Cases that one batch can play: episodes by their seeds, or given cells."""

    names: list[str]
    seeds: list[int]
    cells: list[AnyCell] | None

    def part(self, start: int, stop: int) -> "Chunk":
        cut = slice(start, stop)
        return Chunk(self.names[cut], self.seeds[cut], self.cells and self.cells[cut])


@dataclass(frozen=True)
class Cases:
    """What is played: episodes with the seeds from `seed` on, or one frame for each cell."""

    kind: Kind
    arguments: Arguments  # of an environment that can play every case
    count: int
    seed: int = 0
    cells: Callable[[], Iterable[AnyCell]] | None = None
    objective: Objective = "throughput"
    notes: Sequence[str] = ()

    @cached_property
    def probe(self) -> Batch:
        return self.kind.batch_class(1, 1, **self.arguments)

    def check(self) -> "Cases":
        check_limit("the number of cases", self.count, MAX_CASES)
        frames = self.count * self.probe.scenario.frame_count
        check_limit("cases times frames", frames, MAX_PLAYED_FRAMES)
        return self

    def chunks(self) -> Iterator[Chunk]:
        size = chunk_size(self.probe.slots)
        if self.cells is None:
            for start in range(0, self.count, size):
                numbers = range(start, min(start + size, self.count))
                seeds = [self.seed + number for number in numbers]
                yield Chunk([str(number) for number in numbers], seeds, None)
            return
        names: list[str] = []
        cells: list[AnyCell] = []
        for index, cell in enumerate(islice(self.cells(), self.count)):
            if cells and (len(cells) == size or cell.radio != cells[0].radio):
                yield Chunk(names, [0] * len(cells), cells)
                names, cells = [], []
            names.append(cell.name or str(index))
            cells.append(cell)
        yield Chunk(names, [0] * len(cells), cells)

    def arguments_for(self, chunk: Chunk) -> Arguments:
        """Return the environment's arguments for a chunk. Chunks of cells share only padding."""
        if chunk.cells is None:
            return self.probe.arguments
        lone = self.kind.scenario_class.single_cell_arguments(self.objective)
        form = {
            name: self.arguments[name] for name in self.probe.full_form if name in self.arguments
        }
        return lone | form | {"cells": chunk.cells, "max_subscribers": self.probe.slots}


def chunk_size(slots: int) -> int:
    return max(1, min(_SLOTS_PER_CHUNK // max(slots, 1), _MAX_CHUNK))


def given_cells(cells: Unchecked, objective: Objective = "throughput") -> Cases:
    """Return the cases of a suite's name, a folder, a cell or several cells."""
    if isinstance(cells, str) and (_is_suite(cells) or not Path(cells).exists()):
        cells = suite(cells)
    elif isinstance(cells, str | os.PathLike):
        cells = load_cells(cells)
    cells = list(cells) if isinstance(cells, Iterable) else [cells]
    if not cells:
        raise InputError("a comparison needs at least one cell, got none")
    kind, *others = {kind_of_cell(cell).name: kind_of_cell(cell) for cell in cells}.values()
    if others:
        raise InputError(f"the cells belong to both {kind.env_id} and {others[0].env_id}")
    largest = max(cells, key=lambda cell: cell.size)
    arguments = kind.scenario_class.single_cell_arguments(objective) | {"cells": [largest]}
    return Cases(kind, arguments, len(cells), cells=lambda: cells, objective=objective)


def drawn_cases(kind: Kind, count: int, seed: int, arguments: Arguments) -> Cases:
    """Return the first cases under a seed: cells of one sequence, or episodes with a seed each."""
    arguments = {"split": "test", **arguments}
    cases = Cases(
        kind, arguments, check_count("cases", count, 1), check_count("seed", seed)
    ).check()
    if not kind.single_frame:
        return cases
    split = cases.probe.scenario.split
    return Cases(
        kind,
        cases.probe.arguments,
        count,
        cells=lambda: first_cells(kind.batch_class(1, 1, **cases.probe.arguments), seed),
        objective=cases.probe.scenario.objective,
        notes=[] if split == "test" else [f"cells of the {split} split"],
    )


def suite_cases(name: str, count: int | None = None, objective: Objective | None = None) -> Cases:
    kind, (settings, size) = find_suite(name)
    if kind.single_frame:
        return given_cells(suite(name)[:count], objective or "throughput")
    arguments = {**settings[0]} | ({} if objective is None else {"objective": objective})
    return drawn_cases(kind, min(count or size, size), SEED << 32, arguments)


def _is_suite(name: str) -> bool:
    return any(name in kind.suites for kind in KINDS.values())
