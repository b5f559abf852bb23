"""Turning a file into text or JSON, however it was saved."""

import codecs
import csv
import io
import json
import os
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime, time
from pathlib import Path

from wimax_env.checks import InputError
from wimax_env.progress import notice
from wimax_env.types import Json

MAX_FILE_BYTES = 256 * 2**20
MAX_NAMED = 5
_said: dict[tuple[Path, str], set[str]] = {}  # by folder and text: the files' names

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF",
    b"SQLite format": "an SQLite database",
}
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


def fold(text: str) -> str:
    """Reduce a name to its letters and digits in lower case, so that spellings compare equal."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def id_key(name: str) -> str:
    """The form in which ids are compared, which ignores letter case and spacing."""
    if name.isascii() and " " not in name:
        return name.lower()
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def name_key(name: str) -> str:
    """The form in which programmes' names are compared: as ids are, and `_` as a space."""
    return id_key(unicodedata.normalize("NFKC", name).replace("_", " "))


def file_error(path: Path, cause: str, row: int | None = None) -> InputError:
    return InputError(f"{path}: {cause}" if row is None else f"{path}, row {row}: {cause}")


@contextmanager
def errors_in(path: Path, row: int | None = None) -> Iterator[None]:
    """Put the file's name before the cause of any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise file_error(path, str(error), row) from None


def warn_about(path: Path, cause: str, row: int | None = None) -> None:
    warnings.warn(str(file_error(path, cause, row)), stacklevel=2)


def say_once(path: Path, text: str) -> None:
    """Say once what was understood of a file. Of a folder's files, only the first few say it."""
    named = _said.setdefault((path.resolve().parent, text), set())
    if path.name not in named and len(named) <= MAX_NAMED:
        named.add(path.name)
        rest = " (any further such files here go unnamed)" if len(named) > MAX_NAMED else ""
        notice(f"{path!s:.200}: {text}{rest}")


def read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise file_error(path, "this is a folder, not a file")
    try:
        too_large = path.stat().st_size > MAX_FILE_BYTES
        with path.open("rb") as file:
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise file_error(path, f"cannot read it ({error.strerror})") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise file_error(path, f"larger than the limit of {MAX_FILE_BYTES // 2**20} MB")
    return data


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text. `encoding` names the code page of a file that is not Unicode."""
    data = read_bytes(path)
    for signature, kind in NOT_TEXT.items():
        if data.startswith(signature):
            raise file_error(path, f"this is {kind}, not text; save it as CSV")
    # DOS ends a file with Ctrl-Z, and joined files carry a byte-order mark each.
    text = _decode(path, data, encoding).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise file_error(path, "binary data, not text", text.count("\n", 0, text.index("\0")) + 1)
    if not text.strip():
        raise file_error(path, "the file is empty")
    return text


def detect_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zeros of UTF-16, give away."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    head = data[:200]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked


def _decode(path: Path, data: bytes, encoding: str | None) -> str:
    marked = detect_encoding(data)
    candidates = [marked] if marked else ["utf-8", encoding or "cp1252"]
    for name in candidates:
        try:
            text = data.decode(name)
        except LookupError:
            raise InputError(f"unknown encoding {name!r}; try a name such as cp1250") from None
        except UnicodeError:
            continue
        if name == "cp1252" and encoding is None and "\0" not in text:
            warnings.warn(
                f"{path}: not Unicode, so read as Windows-1252; if names look wrong, give the "
                "encoding",
                UnicodeWarning,
                stacklevel=2,
            )
        return text
    raise file_error(path, f"not valid {' or '.join(candidates)} text; name its encoding")


def parse_json(path: Path, text: str, format_name: str, newest: int) -> dict[str, Json]:
    """Parse one of our JSON files, and check its `format` and `version`."""

    def refuse_repeats(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
        fields = dict(pairs)
        if len(fields) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise ValueError(f"{repeated!r} appears twice in one object")
        return fields

    try:
        document = json.loads(text, object_pairs_hook=refuse_repeats)
    except json.JSONDecodeError as error:
        raise file_error(path, f"not valid JSON ({error.msg})", error.lineno) from None
    except (ValueError, RecursionError) as error:
        raise file_error(path, f"not valid JSON ({error!s:.100})") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != format_name:
        raise file_error(path, f'"format" must be "{format_name}", got {found!r:.60}')
    version = document.get("version")
    if str(version).removesuffix(".0") not in map(str, range(1, newest + 1)):
        raise file_error(
            path, f"format version {version!r:.60} is unknown; this release reads up to {newest}"
        )
    return document


def is_clutter(parts: Collection[str]) -> bool:
    """Whether a path is one that systems and editors leave behind."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in parts)


def data_files(source: str | os.PathLike[str], suffixes: Collection[str]) -> dict[str, Path]:
    """One file, or the data files under a folder, by their names within it. Skips clutter."""
    root = Path(source)
    if root.is_file():
        return {root.name: root}
    if not root.is_dir():
        raise file_error(root, "no such file or folder")
    found = [
        path
        for path in root.rglob("*")
        if path.suffix.lower() in suffixes
        and not path.is_dir()
        and not is_clutter(path.relative_to(root).parts)
    ]
    if not found:
        raise file_error(root, f"the folder holds no {' or '.join(suffixes)} file")
    found.sort(key=lambda path: path.parts)
    return {path.relative_to(root).as_posix(): path for path in found}


def sheet_texts(path: Path, data: bytes) -> dict[str, str]:
    """The text of each sheet that is not empty, by name. A formula gives its saved value."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(io.BytesIO(data)):
            unpacked = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if unpacked > MAX_FILE_BYTES:
                raise file_error(path, f"it unpacks past the limit of {MAX_FILE_BYTES // 2**20} MB")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise file_error(path, f"not a workbook that can be read ({error!s:.80})") from None
    texts = {}
    for name, sheet in sheets.items():
        buffer = io.StringIO()
        rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
        csv.writer(buffer, "excel-tab").writerows([_text(value) for value in row] for row in rows)
        if buffer.getvalue().strip():
            texts[name] = buffer.getvalue()
    if not texts:
        raise file_error(path, "the workbook is empty")
    return texts


def _text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        # A fourth decimal keeps a number such as 2.048 from being read as thousands.
        return text + "0" if text[-4:-3] == "." else text
    return str(value)
