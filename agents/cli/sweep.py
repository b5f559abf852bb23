"""The `wimax sweep` command, which trains and ranks a grid of settings."""

import itertools
import math
import os
import re
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from agents.cli.train import train_settings
from agents.runs.flags import flag, parse_value
from agents.runs.folder import SETTINGS, is_finished
from agents.runs.scenario_settings import flag_arguments
from agents.runs.settings import PLAIN_ALGORITHMS, TrainSettings
from agents.runs.split import SPLIT, read_split
from agents.runs.sweep import LOG, prepare_folders, run_locally, run_on_ray
from agents.runs.task import Task
from baselines.evaluation.runner import run
from wimax_env.arguments import declarations
from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.files.folders import check_writable
from wimax_env.files.writing import printable
from wimax_env.progress import progress_bar

_FIXED = (
    "seed",
    "env",
    "eval_cases",
    "eval_cells",
    "cells",
    "traces",
    "columns",
    "cqi_table",
    "period_s",
    "strict",
    "ladder_columns",
)
_MAX_RUNS = 10_000
_SWEEP = "the sweep"


@dataclass(frozen=True, kw_only=True)
class Sweep(TrainSettings):
    """Train a grid of seeds and settings, rank them on validation, and test the best."""

    seed: int = 0
    seeds: tuple[int, ...] = flag((0, 1, 2), "N", "Each setting is trained with each.", _SWEEP)
    grid: tuple[str, ...] = flag(
        (), "FLAG=A,B", 'Training flags with values: width=32,64 "subscribers=10 50,100".', _SWEEP
    )
    folder: Path = flag(
        Path("runs/sweep"),
        "FOLDER",
        "Holds the runs; the same command again goes on with them.",
        _SWEEP,
    )
    workers: int | None = flag(None, "N", "Local processes at once. Unset: one per core.", _SWEEP)
    ray: str | None = flag(None, "ADDRESS", "Train on this Ray cluster.", _SWEEP)

    def run(self) -> int:
        check_writable(self.folder)
        base = train_settings(self)
        # All runs share one split. The oldest releases stored only the settings.
        earlier = [*self.folder.glob(f"*/*/{SPLIT}"), *self.folder.glob(f"*/*/{SETTINGS}")]
        task = Task(base, read_split(earlier[0].parent) if earlier else None)
        cores = os.cpu_count() or 1
        workers = check_count("workers", cores if self.workers is None else self.workers, 1)
        check_count("the number of --seeds", len(self.seeds), 1)
        check_count("each of --seeds", min(self.seeds))
        groups = {
            label: {
                self.folder / _folder_name(label) / f"seed{seed}": replace(settings, seed=seed)
                for seed in self.seeds
            }
            for label, settings in self._variants(task).items()
        }
        runs = {folder: settings for group in groups.values() for folder, settings in group.items()}
        if len(runs) < sum(map(len, groups.values())):
            raise InputError(f"two settings of the grid would share a folder: {', '.join(groups)}")
        prepare_folders(runs, task.split)
        waiting = [folder for folder in runs if not is_finished(folder)]
        print(f"{len(runs)} run(s), {len(runs) - len(waiting)} already finished", flush=True)

        failures = []
        if self.ray is not None and waiting:
            outcomes = run_on_ray(waiting, self.ray)
        else:
            outcomes = run_locally(waiting, workers)
        with closing(outcomes), progress_bar("Runs") as progress:
            progress(0, len(waiting))
            for done, (folder, failure) in enumerate(outcomes, 1):
                progress(done, len(waiting))
                if failure is not None:
                    failures.append(printable(f"Failed: {failure} (see {folder / LOG})"))

        finished = {label: list(filter(is_finished, group)) for label, group in groups.items()}
        finished = {label: folders for label, folders in finished.items() if folders}
        if finished:
            self._report(task, finished, failures)
        else:
            print("\n".join(failures))
        return 1 if failures else 0

    def _report(self, task: Task, finished: dict[str, list[Path]], failures: list[str]) -> None:
        """Rank the finished settings on validation cases, and test the best."""
        best = next(iter(finished))
        if len(finished) > 1:
            with progress_bar("Ranking") as progress:
                ranking = run(finished, task.cases("validation"), progress=progress)
            best = max(finished, key=ranking.mean)
            ranking.notes += task.validation_notes
            ranking.notes.append(f"The best on validation: {best}")
            ranking.save(self.folder / "validation")
            print("All settings, on validation cases")
            ranking.print()
            print("\nThe best setting, on test cases")
        with progress_bar("Testing") as progress:
            comparison = task.test({best: finished[best]}, progress)
        comparison.notes += failures
        comparison.save(self.folder)
        comparison.print()

    def _variants(self, base: Task) -> dict[str, TrainSettings]:
        """Return the settings at each point of the grid, by label."""
        own = flag_arguments(self.kind).keys() - declarations(TrainSettings).keys()
        allowed = [name for name in declarations(TrainSettings) if name not in _FIXED]
        allowed += sorted(own)
        axes = []
        for entry in self.grid:
            name, has_values, values = entry.partition("=")
            name = check_choice("grid setting", name.replace("-", "_"), allowed)
            if not has_values:
                raise InputError(f"grid entry {entry!r} has no values; write it as {name}=A,B")
            axes.append([(name, value) for value in values.split(",")])
        check_count("the number of runs", math.prod(map(len, axes)) * len(self.seeds), 1, _MAX_RUNS)
        variants = {}
        for choice in itertools.product(*axes):
            label = " ".join(f"{name}={value}" for name, value in choice) or "agent"
            variants[label] = base.settings
            for name, text in choice:
                variants[label] = _with_setting(variants[label], name, text)
            _check_comparable(label, variants[label], base)
        return variants


def _with_setting(settings: TrainSettings, name: str, text: str) -> TrainSettings:
    """Change one setting. Words of the form NAME=VALUE add to those given outside the grid."""
    declared = declarations(TrainSettings)
    if name not in declared:
        return replace(settings, own_arguments=(*settings.own_arguments, f"{name}={text}"))
    value = parse_value(f"grid setting {name}", declared[name].hint, text)
    if name in ("channel", "own_arguments"):
        value = (*getattr(settings, name), *value)
    return replace(settings, **{name: value})


def _check_comparable(label: str, settings: TrainSettings, base: Task) -> None:
    """Refuse now what would fail only in the closing comparison."""
    slots, needed = Task(settings).probe.slots, base.probe.slots
    if settings.algo in PLAIN_ALGORITHMS and not settings.form() and slots < needed:
        raise InputError(
            f"{label}: a plain MLP for {slots} SSs cannot play test cells of {needed}; "
            f"set --subscribers to at most {slots}"
        )


def _folder_name(label: str) -> str:
    return re.sub(r"[^\w.=+-]", "_", label)
