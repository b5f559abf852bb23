"""Writing results: whole or not at all, never over earlier ones, and with text kept as text."""

import codecs
import csv
import io
import itertools
import json
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import IO

from wimax_env.files.table import FORMULA_STARTS
from wimax_env.files.text import file_error
from wimax_env.progress import notice
from wimax_env.types import Json

_SPOOLED_BYTES = 2**24
_ROWS_AT_ONCE = 10_000


def write_atomically(path: str | os.PathLike[str], data: bytes | IO[bytes]) -> None:
    """Replace a file in one step, so that a crash leaves the old contents or the new."""
    path = Path(path)
    source = io.BytesIO(data) if isinstance(data, bytes) else data
    if path.exists() and not path.is_file() and not path.is_dir():  # a pipe or a device
        path.write_bytes(source.read())
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            shutil.copyfileobj(source, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: str | os.PathLike[str], document: Json) -> None:
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
    write_atomically(path, f"{text}\n".encode(errors="backslashreplace"))


def write_csv(path: str | os.PathLike[str], rows: Iterable[Sequence[object]]) -> None:
    """Write rows, with an apostrophe before any text that a spreadsheet would run as a formula."""
    with tempfile.SpooledTemporaryFile(_SPOOLED_BYTES) as spool:
        spool.write(codecs.BOM_UTF8)
        is_ascii = True
        remaining = iter(rows)
        while block := list(islice(remaining, _ROWS_AT_ONCE)):
            buffer = io.StringIO()
            csv.writer(buffer).writerows([_escape_formula(field) for field in row] for row in block)
            is_ascii &= buffer.getvalue().isascii()
            spool.write(buffer.getvalue().encode(errors="replace"))
        # Without the byte-order mark, Excel would read other scripts in its own code page.
        spool.seek(len(codecs.BOM_UTF8) if is_ascii else 0)
        write_atomically(path, spool)


def _escape_formula(field: object) -> object:
    risky = isinstance(field, str) and field.lstrip("'").startswith(FORMULA_STARTS)
    return f"'{field}" if risky else field


def printable(text: str, width: int | None = None) -> str:
    """Text for a terminal or a plot: control characters are spelled out, not obeyed."""
    shown = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
    return shown if width is None or len(shown) <= width else f"{shown[: width - 1]}\u2026"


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
    """Move these files or subfolders of a folder, if it has any, into a new subfolder."""
    if earlier := [folder / name for name in names if (folder / name).exists()]:
        subfolder = numbered_folder(folder, "earlier")
        for path in earlier:
            path.rename(subfolder / path.name)
        notice(f"the earlier results in {folder} are now in {subfolder}")
