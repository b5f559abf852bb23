"""The cases of a comparison: cells or episodes. They come in chunks, so memory stays bounded."""

import inspect
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple, Self

from baselines.models.model import built_in_arguments
from wimax_env.arguments import to_plain_data
from wimax_env.checks import MAX_CASES, MAX_PLAYED_FRAMES, InputError, check_count, check_limit
from wimax_env.core.state import as_drawn
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.kinds import KINDS, Kind, Suite, find_suite, kind_of_cell
from wimax_env.envs.sampling import first_cells
from wimax_env.envs.scorer import AllocationScorer, Scorer
from wimax_env.files.cells.storage import load_cells
from wimax_env.model.allocation import Objective
from wimax_env.model.broadcast import AnyCell
from wimax_env.model.cell import Cell
from wimax_env.types import Arguments, Json, Unchecked

SEED = 2011  # of the suites, and of the cells that the commands draw
_SLOTS_PER_CHUNK, _MAX_CHUNK = 50_000, 500
_MIN_VIEWER_FRAMES = 50_000  # in a part of episodes; a smaller batch wastes time on each step


class Chunk(NamedTuple):
    """Cases that one batch can play: episodes by their seeds, or given cells."""

    names: list[str]
    seeds: list[int]
    cells: list[AnyCell] | None = None
    setting: int = 0  # which of a suite's settings its episodes have

    def part(self, start: int, stop: int) -> "Chunk":
        cut = slice(start, stop)
        return Chunk(self.names[cut], self.seeds[cut], self.cells and self.cells[cut], self.setting)


@dataclass(frozen=True)
class Cases:
    """What a comparison plays: episodes with the seeds from `seed` on, unless it is `Cells`.

    In a suite, each setting has seeds of its own.
    """

    kind: Kind
    settings: Sequence[Arguments]  # the environment's arguments; only a suite has several sets
    count: int
    seed: int = 0
    per_setting: int = MAX_CASES
    notes: Sequence[str] = ()  # for the report
    objective: Objective = "throughput"  # of cells; episodes have theirs among the settings
    suite: str | None = None
    keeps_records: bool = False

    @classmethod
    def draw(cls, kind: Kind, count: int, seed: int, arguments: Arguments) -> Self:
        return cls(kind, [arguments], count, seed)

    @classmethod
    def of_suite(cls, kind: Kind, suite: Suite, count: int, arguments: Arguments) -> Self:
        settings = [{"split": "test", **setting, **arguments} for setting in suite.settings]
        return cls(kind, settings, count, SEED << 32, suite.cases)

    @staticmethod
    def standard_seed(seed: int) -> int:
        return seed << 32  # as episode i takes seed + i

    def on_cells(self, cells: Sequence[AnyCell], count: int | None) -> Self:
        """Return as many episodes, each of which starts from one of the user's cells."""
        return replace(self, settings=[self.settings[0] | {"cells": cells}])

    @cached_property
    def _probes(self) -> list[Batch]:
        probes = [_make_probe(self.kind, arguments) for arguments in self.settings]
        if len({tuple(probe.scenario.source_names) for probe in probes}) > 1:
            raise InputError("the settings of one suite must play the same logs, or none")
        return probes

    @property
    def probe(self) -> Batch:
        """One copy of an environment that is large enough for every case."""
        return max(self._probes, key=lambda probe: probe.slots)

    @property
    def can_be_planned(self) -> bool:
        """Whether a rule's plan for a case gives its score, with no environment."""
        return False

    def check(self) -> Self:
        """Refuse a job that is too large."""
        check_limit("the number of cases", self.count, MAX_CASES)
        frames = self.count * max(probe.scenario.frame_count for probe in self._probes)
        check_limit("cases times frames", frames, MAX_PLAYED_FRAMES)
        return self

    def origin(self) -> dict[str, Json]:
        """Say where the cases come from, for saved results. Of files, only how many there are."""
        scenario = self.probe.scenario
        given = dict(self.settings[0])
        if self.suite:  # whose name says the rest
            given = {name: given[name] for name in ("objective", "reward") if name in given}
        counts = {"cells": len(scenario.pool), "traces": len(scenario.source_names)}
        arguments = {name: counts.get(name) or _describe(value) for name, value in given.items()}
        return {
            "env": self.kind.name,
            "arguments": arguments,
            "suite": self.suite,
            "cases_seed": self.seed,
        }

    def chunks(self) -> Iterator[Chunk]:
        size = chunk_size(self.probe.slots)
        for setting, first in enumerate(range(0, self.count, self.per_setting)):
            end = min(first + self.per_setting, self.count)
            for start in range(first, end, size):
                numbers = range(start, min(start + size, end))
                seeds = [self.seed + (setting << 32) + number - first for number in numbers]
                yield Chunk([str(number) for number in numbers], seeds, setting=setting)

    def arguments_for(self, chunk: Chunk) -> Arguments:
        """Return the arguments of the environment that plays a chunk."""
        return self._probes[chunk.setting].arguments | {"max_subscribers": self.probe.slots}

    def make_scorer(self, chunk: Chunk, batch: Batch) -> Scorer:
        """Return what measures a batch that has just opened a chunk."""
        return self.kind.scorer(batch)

    def known_cells(self) -> Iterable[AnyCell]:
        """Return the cells that an agent may have trained on."""
        return [cell for probe in self._probes for cell in probe.scenario.pool]

    def smallest_part(self) -> int:
        """Return the fewest cases of a chunk that a rule should play by themselves."""
        scenario = self.probe.scenario
        if scenario.source_names:  # the rounding of the sums by log varies with the batch
            return self.count
        return max(_MIN_VIEWER_FRAMES // max(scenario.slots * scenario.frame_count, 1), 1)

    def for_workers(self) -> Self:
        """Return a copy that can play any chunk that it is given. It reads and imports nothing."""
        settings = []
        for probe in self._probes:
            held = {name: getattr(probe.scenario, name) for name in probe.arguments}
            settings.append(probe.arguments | {n: v for n, v in held.items() if callable(v)})
        return replace(self, settings=settings)


@dataclass(frozen=True, kw_only=True)
class Cells(Cases):
    """An episode of one frame for each cell. The allocation that it ends with is measured."""

    source: Callable[[], Iterable[AnyCell]]  # gives the same cells on every call

    @classmethod
    def given(cls, kind: Kind, cells: Sequence[AnyCell], arguments: Arguments) -> Self:
        objective = arguments.get("objective", kind.scenario_class.objective)
        largest = max(cells, key=lambda cell: cell.size)
        arguments = _single_cell_arguments(kind, arguments, objective) | {"cells": [largest]}
        return cls(kind, [arguments], len(cells), source=lambda: cells, objective=objective)

    @classmethod
    def draw(cls, kind: Kind, count: int, seed: int, arguments: Arguments) -> Self:
        probe = _make_probe(kind, arguments)
        split = probe.scenario.split

        def source() -> Iterator[AnyCell]:
            cells = first_cells(_make_probe(kind, probe.arguments), seed)
            return map(as_drawn, cells) if probe.scenario.draws_cells else cells

        return cls(
            kind,
            [probe.arguments],
            count,
            seed,
            source=source,
            objective=probe.scenario.objective,
            notes=[] if split == "test" else [f"cells of the {split} split"],
        )

    @classmethod
    def of_suite(cls, kind: Kind, suite: Suite, count: int, arguments: Arguments) -> Self:
        cells = list(islice(_suite_cells(kind, suite), count))
        each = [
            cls.given(kind, cells, {**setting, **arguments})
            for setting in _own_settings(kind, suite)
        ]
        settings = [cases.settings[0] for cases in each]
        return replace(each[0], settings=settings, per_setting=suite.cases if each[1:] else count)

    @property
    def can_be_planned(self) -> bool:
        return self.probe.has_built_in_reward  # another is paid only by an environment's steps

    @staticmethod
    def standard_seed(seed: int) -> int:
        return SEED + seed

    def on_cells(self, cells: Sequence[AnyCell], count: int | None) -> Self:
        """Return the first `count` of the user's cells, or all, each once."""
        arguments = self.settings[0] | {"objective": self.objective}
        cases = self.given(self.kind, cells[:count], arguments)
        for chunk in cases.chunks():  # refuses a cell that the kind cannot play
            self.kind.scenario_class.from_arguments(cases.arguments_for(chunk))
        return cases

    def chunks(self) -> Iterator[Chunk]:
        size = chunk_size(self.probe.slots)
        numbered = enumerate(self.known_cells())
        for (setting, _), alike in groupby(
            numbered, lambda at: (at[0] // self.per_setting, at[1].radio)
        ):
            while part := list(islice(alike, size)):
                names = [cell.name or str(index) for index, cell in part]
                yield Chunk(names, [0] * len(part), [cell for _, cell in part], setting)

    def arguments_for(self, chunk: Chunk) -> Arguments:
        given = self.settings[chunk.setting]
        form = {name: given[name] for name in self.probe.full_form if name in given}
        arguments = _single_cell_arguments(self.kind, given, self.objective) | form
        return arguments | {"cells": chunk.cells, "max_subscribers": self.probe.slots}

    def make_scorer(self, chunk: Chunk, batch: Batch) -> Scorer:
        return AllocationScorer(batch, chunk.cells or [], self.kind.scorer)

    def known_cells(self) -> Iterable[AnyCell]:
        return islice(self.source(), self.count)

    def origin(self) -> dict[str, Json]:
        origin = super().origin()
        if "cells" in origin["arguments"]:  # the probe holds only the largest of given cells
            origin["arguments"]["cells"] = self.count
        return origin

    def smallest_part(self) -> int:
        return 1  # a rule plans them one by one anyway

    def for_workers(self) -> Self:
        return replace(super().for_workers(), source=tuple)


def drawn_cases(kind: Kind, count: int, seed: int, arguments: Arguments) -> Cases:
    """Return the first cases under a seed: cells of one sequence, or episodes with a seed each."""
    count, seed = check_count("cases", count, 1), check_count("seed", seed)
    return _class_for(kind).draw(kind, count, seed, {"split": "test", **arguments}).check()


def standard_cases(
    kind: Kind,
    arguments: Arguments,
    count: int | None = None,
    seed: int = 0,
    cells: Sequence[AnyCell] = (),
    *,
    drawn: int | None = None,
) -> Cases:
    """Return the cases that the commands play.

    `drawn_cases` takes a seed as `reset` does, so that a user's own loop can play the same cases.
    Here it is first moved, so that seed 0 gives a suite's cells, and two seeds share no episode.

    A kind of single frames plays each of the user's `cells` once, and others start episodes from
    them. With no `count`, that is all of them, or else `drawn` cases, or else the kind's default.
    """
    cls = _class_for(kind)
    size = check_count("cases", count or drawn or kind.cases, 1)
    cases = cls.draw(kind, size, cls.standard_seed(seed), {"split": "test", **arguments})
    return (cases.on_cells(cells, count) if cells else cases).check()


def validation_cases(kind: Kind, arguments: Arguments, count: int | None = None) -> Cases:
    """Return the episodes on which training checks its progress."""
    count = count or kind.training.validation_cases
    return Cases(kind, [arguments | {"split": "validation"}], count).check()


def suite_cases(
    name: str,
    count: int | None = None,
    objective: Objective | None = None,
    reward: Unchecked = None,
) -> Cases:
    """Return the first `count` cases of a suite, or all, under its own task or another."""
    kind, found = find_suite(name)
    size = found.cases * len(found.settings)
    task = {"objective": objective, "reward": reward}
    arguments = {key: value for key, value in task.items() if value is not None}
    cases = _class_for(kind).of_suite(kind, found, min(count or size, size), arguments)
    return replace(cases, suite=name).check()


def given_cells(
    cells: Unchecked, objective: Objective = "throughput", reward: Unchecked = None
) -> Cases:
    """Return the cases of a suite's name, a folder, a cell or several cells."""
    task = {"objective": objective} | ({} if reward is None else {"reward": reward})
    is_suite = isinstance(cells, str) and any(cells in kind.suites for kind in KINDS.values())
    if is_suite or (isinstance(cells, str) and not Path(cells).exists()):
        _suite_of_cells(cells)  # refuses one of episodes
        return suite_cases(cells, None, objective, reward)
    if isinstance(cells, str | os.PathLike):
        cells = load_cells(cells)
    cells = list(cells) if isinstance(cells, Iterable) else [cells]
    if not cells:
        raise InputError("a comparison needs at least one cell, got none")
    kind, *others = {kind.name: kind for kind in map(kind_of_cell, cells)}.values()
    if others:
        raise InputError(f"the cells belong to both {kind.env_id} and {others[0].env_id}")
    return Cells.given(kind, cells, task)


def suite(name: str) -> list[Cell]:
    """A suite's cells. They are drawn from the test split, which training never draws from.

    Args:
        name: a suite of single frames, such as "default-v1", "urban-v1" or "reuse-v1".
    """
    return list(_suite_cells(*_suite_of_cells(name)))


def _suite_of_cells(name: str) -> tuple[Kind, Suite]:
    kind, found = find_suite(name)
    if not kind.single_frame:
        raise InputError(f"{name} holds episodes, not cells; give its name to compare_episodes()")
    return kind, found


def chunk_size(slots: int) -> int:
    return max(1, min(_SLOTS_PER_CHUNK // max(slots, 1), _MAX_CHUNK))


def _class_for(kind: Kind) -> type[Cases]:
    return Cells if kind.single_frame else Cases


def _suite_cells(kind: Kind, suite: Suite) -> Iterator[Cell]:
    for index, setting in enumerate(suite.settings):
        batch = _make_probe(kind, {"split": "test", **setting})
        yield from islice(first_cells(batch, SEED + index), suite.cases)


def _own_settings(kind: Kind, suite: Suite) -> list[Arguments]:
    """Return what each setting says beside how its cells are drawn; just one if all agree."""
    drawing = built_in_arguments(kind) - {"reward"}
    own = [{name: each[name] for name in each.keys() - drawing} for each in suite.settings]
    return own[:1] if all(each == own[0] for each in own) else own


def _single_cell_arguments(kind: Kind, arguments: Arguments, objective: Objective) -> Arguments:
    """Return what a given cell still needs: the task, and a user's kind's own arguments."""
    fixed = (built_in_arguments(kind) - {"reward"}) | {"objective"}
    own = {name: value for name, value in arguments.items() if name not in fixed}
    return own | kind.scenario_class.single_cell_arguments(objective)


def _describe(value: Unchecked) -> Json:
    """Return an argument as JSON: a function by its name, and links by their checksum."""
    if callable(value):
        return f"{value.__module__}:{getattr(value, '__qualname__', type(value).__name__)}"
    if isinstance(value, Mapping):
        return {str(key): _describe(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_describe(part) for part in value]
    if hasattr(value, "checksum"):
        return value.checksum()
    return json.loads(json.dumps(to_plain_data(value), default=str))


def _make_probe(kind: Kind, arguments: Arguments) -> Batch:
    taken = {*inspect.signature(VectorEnv).parameters, *inspect.signature(Batch).parameters}
    if names := arguments.keys() & taken - {"arguments"}:
        raise InputError(
            f"a comparison cannot pass on {min(names)!r}, which a vector environment takes for "
            "itself; a kind's own argument needs another name"
        )
    return kind.batch_class(1, 1, **arguments)
