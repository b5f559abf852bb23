"""A training run's folder: its settings, and who may write to it."""

import itertools
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path

from filelock import FileLock, Timeout

from agents.runs.settings import TrainSettings
from wimax_env.checks import InputError
from wimax_env.files.text import file_error, parse_json, read_text
from wimax_env.files.writing import write_json
from wimax_env.model.radio import RADIOS

FORMAT, VERSION = "wimax-run", 1
RUNS = Path("runs")
SETTINGS = "settings.json"
_PACKAGES = (
    "wimax-env",
    "gymnasium",
    "numpy",
    "numba",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
)


def anchored(settings: TrainSettings) -> TrainSettings:
    """The settings with absolute paths, so that a run resumes from any directory."""
    paths = {name: getattr(settings, name) for name in ("cells", "eval_cells", "traces", "radio")}
    if str(settings.radio).lower() in RADIOS:
        del paths["radio"]
    absolute = {name: str(Path(path).resolve()) for name, path in paths.items() if path is not None}
    return replace(settings, **absolute)  # type: ignore[arg-type]


def create_run(settings: TrainSettings, folder: Path | None) -> Path:
    """Claim a new or empty folder. Without one, the next free name under runs/."""
    if folder is None:
        goal = "stream" if settings.is_stream else settings.objective.rpartition(":")[2]
        folder = numbered_folder(RUNS, f"{goal}-{settings.algo}-seed{settings.seed}")
    _refuse_if_used(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        _refuse_if_used(folder)
        document = {
            "format": FORMAT,
            "version": VERSION,
            "command": settings.command(),
            "settings": asdict(anchored(settings)),
            "versions": {"python": platform.python_version(), **dict(_versions())},
        }
        write_json(folder / SETTINGS, document)
    return folder


def numbered_folder(parent: Path, name: str) -> Path:
    """Make `name`, or `name-2` and so on if that is taken."""
    for number in itertools.count(1):
        folder = parent / (name if number == 1 else f"{name}-{number}")
        parent.mkdir(parents=True, exist_ok=True)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError


def read_settings(folder: Path) -> TrainSettings:
    path = folder / SETTINGS
    if not path.exists():
        raise file_error(folder, f"not a run folder, as it has no {SETTINGS}")
    stored = parse_json(path, read_text(path), FORMAT, VERSION).get("settings")
    try:
        fields = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}  # type: ignore[union-attr]
        return TrainSettings(**fields)  # type: ignore[arg-type]
    except (AttributeError, TypeError) as error:
        raise file_error(path, f"damaged settings ({error})") from None


def is_finished(folder: Path) -> bool:
    return (folder / "results.json").exists()


def latest_unfinished() -> Path:
    runs = [path for path in RUNS.glob(f"*/{SETTINGS}") if not is_finished(path.parent)]
    if not runs:
        raise InputError(f"no unfinished run under {RUNS}/; name one with --folder")
    return max(runs, key=lambda path: path.parent.stat().st_mtime).parent


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock if the process is killed."""
    try:
        lock = FileLock(folder / ".lock", timeout=0).acquire()
    except Timeout:
        raise file_error(folder, "another process is training in this folder") from None
    with lock:
        yield


def _refuse_if_used(folder: Path) -> None:
    if folder.is_file() or any(not path.name.startswith(".") for path in folder.glob("*")):
        raise file_error(folder, "already in use; choose another folder, or go on with --resume")


def _versions() -> Iterator[tuple[str, str]]:
    for package in _PACKAGES:
        try:
            yield package, metadata.version(package)
        except metadata.PackageNotFoundError:
            yield package, "not installed"
