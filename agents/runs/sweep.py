"""Training many runs, each in a process of its own, here or on a Ray cluster."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from agents.runs.folder import SETTINGS, anchored, create_run, read_settings
from agents.runs.settings import TrainSettings
from wimax_env.checks import InputError
from wimax_env.files.text import file_error
from wimax_env.files.writing import write_atomically

LOG = "train.log"

Files = dict[str, bytes]
Outcome = tuple[Path, str | None]  # a run's folder, and why it failed


def prepare(runs: dict[Path, TrainSettings]) -> None:
    """Make the folders that are missing, once the others are known to hold the same runs."""
    started = {folder for folder in runs if (folder / SETTINGS).exists()}
    for folder in started:
        if read_settings(folder) != anchored(runs[folder]):
            raise file_error(folder, "holds a run with other settings; choose another --folder")
    for folder in runs.keys() - started:
        create_run(runs[folder], folder)


def run_locally(folders: list[Path], workers: int) -> Iterator[Outcome]:
    pool = ThreadPoolExecutor(workers)
    try:
        futures = {pool.submit(_train, folder): folder for folder in folders}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def run_on_ray(folders: list[Path], address: str) -> Iterator[Outcome]:
    """Folders travel to the workers and back, so the cluster needs no shared disk for them."""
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
        task = ray.remote(num_cpus=1)(_train_elsewhere)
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


def _train(folder: Path) -> str | None:
    command = [sys.executable, "-m", "agents.cli", "train", "--resume", "--folder", str(folder)]
    with (folder / LOG).open("ab") as log:
        status = subprocess.run(command, stdout=log, stderr=log, check=False).returncode
    if status == 0:
        return None
    lines = (folder / LOG).read_text(errors="replace").strip().splitlines()
    return lines[-1] if lines and status > 0 else f"ended by signal {-status}"


def _train_elsewhere(files: Files) -> tuple[Files, str | None]:
    with tempfile.TemporaryDirectory() as name:
        _unpack(files, Path(name))
        failure = _train(Path(name))
        return _pack(Path(name)), failure


def _pack(folder: Path) -> Files:
    paths = [path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".")]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _unpack(files: Files, folder: Path) -> None:
    for name in sorted(files, key="results.json".__eq__):  # last, as it marks a run finished
        write_atomically(folder / name, files[name])
