"""A training run's folder: its settings, and who may write to it.

A run starts with settings.json, and is finished once it has results.json. docs/agents.md lists the
files that come between.
"""

import platform
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path

from filelock import FileLock, Timeout

from agents.runs.settings import PLAIN_ALGORITHMS, TrainSettings
from agents.runs.split import Split, write_split
from wimax_env.checks import InputError
from wimax_env.files.folders import numbered_folder
from wimax_env.files.ladders import former_columns
from wimax_env.files.text import file_error, parse_json, read_text
from wimax_env.files.writing import write_json
from wimax_env.model.radio import RADIOS
from wimax_env.types import Arguments, Json

FORMAT, VERSION = "wimax-run", 3
RUNS = Path("runs")
SETTINGS, RESULTS = "settings.json", "results.json"
_PACKAGES = (
    "wimax-env",
    "gymnasium",
    "numpy",
    "numba",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
)


def with_absolute_paths(settings: TrainSettings) -> TrainSettings:
    """Return the settings with absolute paths, so that a run resumes from any directory."""
    paths = settings.scenario_flags() | {"eval_cells": settings.eval_cells}
    absolute: Arguments = {}
    for name in ("cells", "eval_cells", "traces", "radio", "ladders"):
        path = paths.get(name)
        if path is None or (name == "radio" and str(path).lower() in RADIOS):
            continue
        if name != "ladders" or Path(path).exists():  # ladders may be genres' names
            absolute[name] = str(Path(path).resolve())
    return replace(settings, **absolute)


def create_run(settings: TrainSettings, folder: Path | None, split: Split) -> Path:
    """Claim a new or empty folder. Without one, the next free name under runs/."""
    if folder is None:
        goal = settings.kind.name
        if settings.kind.single_frame:
            goal = settings.objective.rpartition(":")[2]  # of module:name, the name
        folder = numbered_folder(RUNS, f"{goal}-{settings.algo}-seed{settings.seed}")
    refuse_if_used(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with lock_folder(folder):
        refuse_if_used(folder)  # another process may have claimed it meanwhile
        document = {
            "format": FORMAT,
            "version": VERSION,
            "command": settings.command(),
            "settings": asdict(with_absolute_paths(settings)),
            "versions": {"python": platform.python_version(), **_package_versions()},
        }
        write_split(folder, split)
        write_json(folder / SETTINGS, document)
    return folder


def read_settings(folder: Path) -> TrainSettings:
    path = folder / SETTINGS
    if not path.exists():
        raise file_error(folder, f"not a run folder, as it has no {SETTINGS}")
    document = parse_json(path, read_text(path), FORMAT, VERSION)
    stored: Json = document.get("settings")
    try:
        fields: Arguments = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
        if "ladder_columns" not in fields and fields.get("ladders"):  # before qualities had scales
            columns = former_columns(Path(fields["ladders"]))
            fields["ladder_columns"] = tuple(f"{role}={each}" for role, each in columns.items())
        if document["version"] == 1 and fields.get("algo") in PLAIN_ALGORITHMS:
            fields["shortlist"] = 0  # version 1 had no shortlist, so SB3's MLPs saw the full form
        return TrainSettings(**{"recipe": 1, **fields})  # the only one before runs named theirs
    except (AttributeError, TypeError) as error:
        raise file_error(path, f"damaged settings ({error})") from None


def is_finished(folder: Path) -> bool:
    return (folder / RESULTS).exists()


def latest_unfinished() -> Path:
    runs = [path for path in RUNS.glob(f"*/{SETTINGS}") if not is_finished(path.parent)]
    if not runs:
        raise InputError(f"no unfinished run under {RUNS}/; name one with --folder")
    return max(runs, key=lambda path: path.parent.stat().st_mtime).parent


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Keep other processes out of a run's folder. The lock is freed if this one is killed."""
    try:
        lock = FileLock(folder / ".lock", timeout=0).acquire()
    except Timeout:
        raise file_error(folder, "another process is training in this folder") from None
    with lock:
        yield


def refuse_if_used(folder: Path) -> None:
    if folder.is_file() or any(not path.name.startswith(".") for path in folder.glob("*")):
        raise file_error(folder, "already in use; choose another folder, or go on with --resume")


def _package_versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
