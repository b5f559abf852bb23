"""The `wimax sweep` command, which trains a grid of settings, each run in a process of its own."""

import itertools
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from agents.cli.train import train_settings
from agents.runs.folder import (
    RESULTS,
    SETTINGS,
    SPLIT,
    Split,
    create_run,
    is_finished,
    read_settings,
    read_split,
    with_absolute_paths,
)
from agents.runs.scenario_settings import LogFlags, own_flags
from agents.runs.settings import TrainSettings
from agents.runs.task import Task
from baselines.evaluation.runner import compare_cases
from wimax_env.arguments import argument, declarations
from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.files.text import file_error
from wimax_env.files.writing import check_writable, printable, write_atomically
from wimax_env.progress import progress_bar

# What all runs share, so that they are tested on the same cases.
_FIXED = {"seed", "env", "eval_cases", "eval_cells", "cells", "traces", "links", "ladder_columns"}
_FIXED |= declarations(LogFlags).keys()
_MAX_RUNS = 10_000
LOG = "train.log"
_POLL_S = 0.1

Files = dict[str, bytes]
RunOutcome = tuple[Path, str | None]  # a run's folder, and why it failed


@dataclass(frozen=True, kw_only=True)
class Sweep(TrainSettings):
    """Train a grid of seeds and settings, rank them on validation, and test the best.

    Examples:
      wimax sweep --grid width=32,64 depth=1,2
      wimax sweep --seeds 0 1 --grid "subscribers=10 50,100"
    """

    common = ("env", "algo", "steps", "seeds", "grid", "folder", "workers")

    seed: int = argument(0, "each run has one of `seeds`.", flag=False)
    seeds: tuple[int, ...] = argument((0, 1, 2), "each setting is trained with each.")
    grid: tuple[str, ...] = argument((), "training flags, each with values.", metavar="FLAG=A,B")
    folder: Path = argument(
        Path("runs/sweep"), "holds the runs; the same command goes on with them.", metavar="FOLDER"
    )
    workers: int | None = argument(None, "local processes at once. Unset: one per usable core.")
    ray: str | None = argument(None, "train on this Ray cluster.", metavar="ADDRESS")
    named: frozenset[str] = argument(frozenset(), "the flags that were given.", flag=False)

    def run(self) -> int:
        check_writable(self.folder)
        base = train_settings(self)
        # All runs share one split. The oldest releases stored only the settings.
        earlier = [*self.folder.glob(f"*/*/{SPLIT}"), *self.folder.glob(f"*/*/{SETTINGS}")]
        if earlier and "recipe" not in self.named:  # the default may have changed since
            base = replace(base, recipe=max(read_settings(file.parent).recipe for file in earlier))
        task = Task(base, read_split(earlier[0].parent) if earlier else None)
        import loky  # slow to import

        cores = loky.cpu_count()  # those that this process may use, under any quota
        workers = check_count("workers", cores if self.workers is None else self.workers, 1)
        check_count("the number of --seeds", len(self.seeds), 1)
        check_count("each of --seeds", min(self.seeds))
        groups = {}
        runs: dict[Path, TrainSettings] = {}
        for label, settings in self._variants(task).items():
            parent = self.folder / re.sub(r"[^\w.=+-]", "_", label)
            groups[label] = {parent / f"seed{s}": replace(settings, seed=s) for s in self.seeds}
            runs |= groups[label]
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
                ranking = compare_cases(finished, task.cases("validation"), progress=progress)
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
        allowed = [name for name in declarations(TrainSettings) if name not in _FIXED]
        allowed += own_flags(TrainSettings, self.kind)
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
            settings = base.settings
            for name, text in choice:
                settings = _with_setting(settings, name, text)
            # Refuse now what would fail only in the closing comparison.
            slots, needed = Task(settings).probe.slots, base.probe.slots
            if settings.algorithm.network is None and not settings.form() and slots < needed:
                raise InputError(
                    f"{label}: a plain MLP for {slots} SSs cannot play test cells of {needed}; "
                    f"set --subscribers to at most {slots}"
                )
            variants[label] = settings
        return variants


def _with_setting(settings: TrainSettings, name: str, text: str) -> TrainSettings:
    """Change one setting. Words of the form NAME=VALUE add to those given outside the grid."""
    if own := own_flags(TrainSettings, settings.kind).get(name):
        return replace(settings, own_arguments=(*settings.own_arguments, f"{own.name}={text}"))
    value = declarations(TrainSettings)[name].read_text(text)
    if name in ("channel", "own_arguments"):
        value = (*getattr(settings, name), *value)
    return replace(settings, **{name: value})


def prepare_folders(runs: dict[Path, TrainSettings], split: Split) -> None:
    """Check that the existing folders hold these runs, and then create the rest."""
    started = {folder for folder in runs if (folder / SETTINGS).exists()}
    for folder in started:
        stored, given = read_settings(folder), with_absolute_paths(runs[folder])
        # `read_settings` gives a version 1 run the shortlist 0, though its command named none.
        if given.shortlist is None and stored.shortlist == 0:
            stored = replace(stored, shortlist=None)
        if stored != given:
            raise file_error(folder, "holds a run with other settings; choose another --folder")
    for folder in runs.keys() - started:
        create_run(runs[folder], folder, split)


def run_locally(folders: list[Path], workers: int) -> Generator[RunOutcome, None, None]:
    """Train each run in a local process, and yield its outcome. No process outlives this call."""
    waiting = folders[::-1]
    running: dict[Path, subprocess.Popen[bytes]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                running[waiting[-1]] = _start(waiting[-1])
                waiting.pop()
            time.sleep(_POLL_S)
            for folder in [each for each, process in running.items() if process.poll() is not None]:
                yield folder, _failure_reason(folder, running.pop(folder).returncode)
    finally:
        for process in running.values():
            process.kill()  # checkpoints are replaced in one step, so nothing is torn
        for process in running.values():
            process.wait()


def run_on_ray(folders: list[Path], address: str) -> Generator[RunOutcome, None, None]:
    """Train each run on a Ray cluster. Folders are sent there and back, so no disk is shared."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        import ray
    except ImportError:
        raise InputError('--ray needs Ray: pip install ".[ray]"') from None
    try:
        ray.init(address, include_dashboard=False if address == "local" else None)
    except (ConnectionError, ValueError) as error:
        raise InputError(f"cannot reach Ray at {address!r}: {error}") from None
    try:
        task, gpus = ray.remote(_train_on_worker), ray.cluster_resources().get("GPU", 0)
        needs = {folder: ray_resources(read_settings(folder), gpus > 0) for folder in folders}
        waiting = {task.options(**needs[each]).remote(_pack(each)): each for each in folders}
        while waiting:
            (ready,), _ = ray.wait(list(waiting))
            folder = waiting.pop(ready)
            try:
                files, failure = ray.get(ready)
            except ray.exceptions.RayError as error:
                files, failure = {}, str(error).strip().splitlines()[-1]
            _unpack(files, folder)
            yield folder, failure
    finally:
        ray.shutdown()


def ray_resources(settings: TrainSettings, has_gpus: bool) -> dict[str, int]:
    """Return what one run asks of a cluster. Ray hides every GPU that a task did not ask for."""
    name, _, index = settings.device.partition(":")
    if name == "cuda" and not has_gpus:
        raise InputError(f"--device {settings.device} needs a GPU, but this Ray cluster has none")
    if name == "cuda" and index not in ("", "0"):
        raise InputError("Ray chooses each run's GPU, so give --device cuda, with no number")
    return {"num_cpus": 1, "num_gpus": int(has_gpus and name in ("cuda", "auto"))}


def _start(folder: Path) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "agents.cli", "train", "--resume", "--folder", str(folder)]
    one_core = os.environ | {"LOKY_MAX_CPU_COUNT": "1"}  # or each run's test would start workers
    with (folder / LOG).open("ab") as log:
        return subprocess.Popen(command, stdout=log, stderr=log, env=one_core)


def _failure_reason(folder: Path, status: int) -> str | None:
    """Return why a run's process failed, or None if it did not."""
    if status == 0:
        return None
    if status < 0:
        return f"ended by signal {-status}"
    lines = (folder / LOG).read_text(errors="replace").strip().splitlines()
    return lines[-1] if lines else f"ended with status {status}"


def _train_on_worker(files: Files) -> tuple[Files, str | None]:
    with tempfile.TemporaryDirectory() as name:
        _unpack(files, Path(name))
        failure = _failure_reason(Path(name), _start(Path(name)).wait())
        return _pack(Path(name)), failure


def _pack(folder: Path) -> Files:
    paths = [path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".")]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _unpack(files: Files, folder: Path) -> None:
    # results.json goes last, as it marks a run finished.
    for name in sorted(files, key=lambda name: name == RESULTS):
        write_atomically(folder / name, files[name])
