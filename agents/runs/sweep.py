"""Training many runs, each in a process of its own, here or on a Ray cluster."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

from agents.runs.folder import RESULTS, SETTINGS, create_run, read_settings, with_absolute_paths
from agents.runs.settings import TrainSettings
from agents.runs.split import Split
from wimax_env.checks import InputError
from wimax_env.files.text import file_error
from wimax_env.files.writing import write_atomically

LOG = "train.log"
_POLL_S = 0.1

Files = dict[str, bytes]
RunOutcome = tuple[Path, str | None]  # a run's folder, and why it failed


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
        task = ray.remote(num_cpus=1)(_train_on_worker)
        waiting = {task.remote(_pack(folder)): folder for folder in folders}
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


def _start(folder: Path) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "agents.cli", "train", "--resume", "--folder", str(folder)]
    with (folder / LOG).open("ab") as log:
        return subprocess.Popen(command, stdout=log, stderr=log)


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
