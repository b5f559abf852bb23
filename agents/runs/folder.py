"""A training run's folder: its settings, its split of the user's files, and who may write to it.

A run starts with settings.json, and is finished once it has results.json. docs/agents.md lists the
files that come between.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

from filelock import FileLock, Timeout

from agents.runs.settings import TrainSettings
from baselines.evaluation.stored import package_versions
from wimax_env.checks import InputError
from wimax_env.compat.stored_runs import upgrade_roles, upgrade_settings
from wimax_env.files.text import file_error, parse_json, read_text
from wimax_env.files.writing import numbered_folder, write_json
from wimax_env.model.radio import RADIOS
from wimax_env.types import Arguments

FORMAT, VERSION = "wimax-run", 4
SPLIT_FORMAT, SPLIT_VERSION = "wimax-split", 2
RUNS = Path("runs")
SETTINGS, SPLIT, RESULTS = "settings.json", "split.json", "results.json"
ROLES = ("train", "validation", "test")

# The name and checksum of each cell or log, as in {"train": [["a.csv", "5f0c"]], "test": ...}.
Roles = dict[str, list[list[str]]]
Split = dict[str, Roles]  # by "cells", "traces" or "links"


def with_absolute_paths(settings: TrainSettings) -> TrainSettings:
    """Return the settings with absolute paths, so that a run resumes from any directory."""
    paths = settings.scenario_flags() | {"eval_cells": settings.eval_cells}
    absolute: Arguments = {}
    for name in ("cells", "eval_cells", "traces", "radio", "ladders", "links"):
        path = paths.get(name)
        if path is None or (name == "radio" and str(path).lower() in RADIOS):
            continue
        if name not in ("ladders", "links") or Path(path).exists():  # else genres, or module:name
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
            "versions": package_versions(),
        }
        write_split(folder, split)
        write_json(folder / SETTINGS, document)
    return folder


def read_settings(folder: Path) -> TrainSettings:
    path = folder / SETTINGS
    if not path.exists():
        raise file_error(folder, f"not a run folder, as it has no {SETTINGS}")
    document = parse_json(path, read_text(path), FORMAT, VERSION)
    try:
        stored = upgrade_settings(document["settings"], document["version"])
        fields: Arguments = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
        return TrainSettings(**fields)
    except (KeyError, TypeError) as error:
        raise file_error(path, f"damaged settings ({error})") from None


def seen_checksums(split: Split) -> list[str]:
    """Return the checksums of all that a split trains or validates on, so that no test uses it."""
    seen = [entry for roles in split.values() for entry in roles["train"] + roles["validation"]]
    return sorted({checksum for _, checksum in seen})


def write_split(folder: Path, split: Split) -> None:
    if split and not (folder / SPLIT).exists():
        write_json(folder / SPLIT, {"format": SPLIT_FORMAT, "version": SPLIT_VERSION, **split})


def read_split(folder: Path) -> Split:
    """Read a run's split. It is empty if the run has no files, or is older than split.json."""
    path = folder / SPLIT
    if not path.exists():
        return {}
    document = parse_json(path, read_text(path), SPLIT_FORMAT, SPLIT_VERSION)
    try:
        stored = [part for part in ("cells", "traces", "links") if part in document]
        parts = {part: upgrade_roles(document[part], document["version"]) for part in stored}
        return {
            part: {role: [[name, checksum] for name, checksum in roles[role]] for role in ROLES}
            for part, roles in parts.items()
        }
    except (KeyError, TypeError, ValueError):
        raise file_error(path, "damaged: it does not list names and checksums") from None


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
