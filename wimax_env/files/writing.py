"""Writing files: whole or not at all, and with users' text kept as text."""

import csv
import io
import json
import os
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from wimax_env.files.table import FORMULA_STARTS


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace a file in one step, so that a crash leaves the old contents or the new."""
    path = Path(path)
    if path.exists() and not path.is_file() and not path.is_dir():  # a pipe or a device
        path.write_bytes(data)
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: str | os.PathLike[str], document: Any) -> None:
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
    write_atomically(path, f"{text}\n".encode(errors="backslashreplace"))


def write_csv(path: str | os.PathLike[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write rows, with an apostrophe before any text that a spreadsheet would run as a formula."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_guarded(field) for field in row] for row in rows)
    text = buffer.getvalue()
    # Without the byte-order mark, Excel would read other scripts in its own code page.
    write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


def _guarded(field: Any) -> Any:
    risky = isinstance(field, str) and field.lstrip("'").startswith(FORMULA_STARTS)
    return f"'{field}" if risky else field


def printable(text: str, width: int | None = None) -> str:
    """Text for a terminal or a plot: control characters are spelled out, not obeyed."""
    shown = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
    return shown if width is None or len(shown) <= width else f"{shown[: width - 1]}\u2026"
