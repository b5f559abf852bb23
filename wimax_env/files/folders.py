"""Folders for results: checked before the work, and never overwritten."""

import itertools
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from wimax_env.files.text import file_error
from wimax_env.notices import notice


def check_writable(target: Path, *, is_file: bool = False) -> None:
    """Refuse now a folder, or a file, that could not be written later. Leaves nothing behind."""
    if target.exists() and target.is_dir() == is_file:
        raise file_error(
            target, "is a folder, not a file" if is_file else "is a file, not a folder"
        )
    if is_file and target.exists() and not target.is_file():  # a pipe or a device
        return
    folder = target.resolve().parent if is_file else target.absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    try:
        tempfile.NamedTemporaryFile(dir=nearest, prefix=".").close()
    except OSError as error:
        raise file_error(target, f"cannot write there ({error.strerror})") from None


def numbered_folder(parent: Path, name: str) -> Path:
    """Make `name`, or `name-2` and so on if that is taken."""
    parent.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        folder = parent / (name if number == 1 else f"{name}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError


def set_aside(folder: Path, names: Iterable[str]) -> None:
    """Move these files of a folder, if it has any, into a new subfolder."""
    if earlier := [folder / name for name in names if (folder / name).is_file()]:
        subfolder = numbered_folder(folder, "earlier")
        for path in earlier:
            path.rename(subfolder / path.name)
        notice(f"the earlier results in {folder} are now in {subfolder}")
