"""`wimax sweep`."""

import itertools
import os
import re
from dataclasses import dataclass, fields, replace
from pathlib import Path

import tyro

from agents.cli.train import train_settings
from agents.learning.task import Task
from agents.runs.folder import is_finished
from agents.runs.settings import TrainSettings
from agents.runs.sweep import LOG, prepare, run_locally, run_on_ray
from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.files.writing import printable
from wimax_env.progress import progress_bar

_FIXED = ("seed", "env", "eval_cases", "eval_cells", "cells", "traces")


@dataclass(frozen=True, kw_only=True)
class Sweep(TrainSettings):
    """Train a grid of seeds and settings, then compare them all. Run it again to go on."""

    seed: tyro.conf.Suppress[int] = 0
    seeds: tuple[int, ...] = (0, 1, 2)
    """Each setting is trained with each of these."""
    grid: tuple[str, ...] = ()
    """Training flags with values, as in: width=32,64 algo=ppo,dqn "subscribers=10 50,100"."""
    folder: Path = Path("runs/sweep")
    """Holds a folder for each run, and the comparison."""
    workers: int | None = None
    """Local processes at once. Unset: one per core."""
    ray: str | None = None
    """Train on the Ray cluster at this address."""

    def run(self) -> int:
        base = train_settings(self)
        task = Task(base)
        cores = os.cpu_count() or 1
        workers = check_count("workers", cores if self.workers is None else self.workers, 1)
        check_count("the number of --seeds", len(self.seeds), 1)
        check_count("each of --seeds", min(self.seeds))
        groups = {
            label: {
                self.folder / _folder_name(label) / f"seed{seed}": replace(settings, seed=seed)
                for seed in self.seeds
            }
            for label, settings in self._variants(base).items()
        }
        runs = {folder: settings for group in groups.values() for folder, settings in group.items()}
        if len(runs) < sum(map(len, groups.values())):
            raise InputError(f"two settings of the grid would share a folder: {', '.join(groups)}")
        prepare(runs)
        waiting = [folder for folder in runs if not is_finished(folder)]
        print(f"{len(runs)} run(s), {len(runs) - len(waiting)} already finished", flush=True)

        failures = []
        on_ray = self.ray is not None and waiting
        outcomes = run_on_ray(waiting, str(self.ray)) if on_ray else run_locally(waiting, workers)
        with progress_bar("Runs") as progress:
            progress(0, len(waiting))
            for done, (folder, failure) in enumerate(outcomes, 1):
                progress(done, len(waiting))
                if failure is not None:
                    failures.append(printable(f"Failed: {failure} (see {folder / LOG})"))

        finished = {label: list(filter(is_finished, group)) for label, group in groups.items()}
        if finished := {label: folders for label, folders in finished.items() if folders}:
            with progress_bar("Comparing") as progress:
                comparison = task.test(finished, progress)
            comparison.notes += failures
            comparison.save(self.folder)
            comparison.print()
        else:
            print("\n".join(failures))
        return 1 if failures else 0

    def _variants(self, base: TrainSettings) -> dict[str, TrainSettings]:
        allowed = [field.name for field in fields(TrainSettings) if field.name not in _FIXED]
        axes = []
        for entry in self.grid:
            name, has_values, values = entry.partition("=")
            name = check_choice("grid setting", name.replace("-", "_"), allowed)
            if not has_values:
                raise InputError(f"grid entry {entry!r} has no values; write it as {name}=A,B")
            axes.append([(name, value) for value in values.split(",")])
        variants = {}
        for choice in itertools.product(*axes):
            words = [w for name, v in choice for w in (f"--{name.replace('_', '-')}", *v.split())]
            label = " ".join(f"{name}={value}" for name, value in choice) or "agent"
            variants[label] = tyro.cli(
                TrainSettings, default=base, args=words, config=(tyro.conf.FlagConversionOff,)
            )
            _check_comparable(label, variants[label], base)
        return variants


def _check_comparable(label: str, settings: TrainSettings, base: TrainSettings) -> None:
    """Refuse now what would fail only in the closing comparison."""
    settings.check()
    slots, needed = settings.scenario().slots, base.scenario().slots
    if settings.algo != "maskable_ppo" and slots < needed:
        raise InputError(
            f"{label}: a plain MLP for {slots} SSs cannot play test cells of {needed}; "
            f"set --subscribers to at most {slots}"
        )


def _folder_name(label: str) -> str:
    return re.sub(r"[^\w.=+-]", "_", label)
