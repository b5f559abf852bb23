"""The files that may be logs, wherever they lie: in a folder, in a zip, or gzipped."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, TypeAlias

from wimax_env.checks import InputError
from wimax_env.files.text import (
    NOT_TEXT,
    WORKBOOKS,
    data_files,
    detect_encoding,
    file_error,
    is_clutter,
    sheet_texts,
)

SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".log",
    ".dat",
    ".jsonl",
    ".ndjson",
    ".json",
    ".vec",
    ".gz",
    *WORKBOOKS,
)
MAX_LOG_BYTES = 2 * 2**30  # of one log, and of all that one zip unpacks to
MAX_ZIP_FILES = 100_000
_SMALL_BYTES = 64 * 2**20
_MAX_PACKING = 200  # no real log above _SMALL_BYTES packs so tightly
_BLOCK_CHARACTERS = 2**20

# An open file, zip member or gzip stream. All have `peek`, but the library gives them no one type.
PeekableFile: TypeAlias = Any


class NoLogError(InputError):
    """A file that is no usable log. Among others it is passed over; alone it is an error."""


class LimitError(InputError):
    """A file past a limit. It stops the reading of all, as many such files would take too long."""


class Source(NamedTuple):
    """One file that may be a log, on disk or inside a zip."""

    name: str  # within the set
    path: Path  # for messages
    size: int
    open: Callable[[], PeekableFile]

    def error(self, cause: str, row: int | None = None) -> InputError:
        return file_error(self.path, cause, row)

    def no_log_error(self, cause: str) -> NoLogError:
        return NoLogError(str(self.error(cause)))


@contextmanager
def open_sources(
    root: Path, pass_over: Callable[[str, InputError], None]
) -> Iterator[list[Source]]:
    """List the files under `root` that may be logs. Zips stay open until the context ends.

    `pass_over` gets the name of each zip that cannot be opened, and the error.
    """
    with ExitStack() as archives:
        found = []
        for name, path in data_files(root, (*SUFFIXES, ".zip")).items():
            if path.suffix.lower() == ".zip":
                try:
                    found += _zip_sources(path, "" if path == root else f"{name}/", archives)
                except InputError as error:
                    pass_over(name, error)
            else:
                size = path.stat().st_size if path.exists() else 0
                found.append(Source(name, path, size, partial(path.open, "rb")))
        yield found


def _zip_sources(path: Path, prefix: str, archives: ExitStack) -> list[Source]:
    try:
        archive = archives.enter_context(zipfile.ZipFile(path))
    except (zipfile.BadZipFile, OSError, NotImplementedError, ValueError) as error:
        raise file_error(path, f"not a zip that can be read ({error})") from None
    parts = {each: PurePosixPath(each.filename.replace("\\", "/")) for each in archive.infolist()}
    members = [
        each
        for each, name in parts.items()
        if name.suffix.lower() in SUFFIXES and not each.is_dir() and not is_clutter(name.parts)
    ]
    if len(members) > MAX_ZIP_FILES:
        raise LimitError(f"{path}: more than the limit of {MAX_ZIP_FILES:,} files")
    _check_unpacked(path, sum(each.file_size for each in members), path.stat().st_size)
    if not members:
        raise file_error(path, f"the zip holds no {' or '.join(SUFFIXES)} file")
    return [
        Source(
            prefix + each.filename,
            Path(f"{path}/{each.filename}"),
            each.file_size,
            partial(archive.open, each),
        )
        for each in sorted(members, key=lambda each: parts[each].parts)
    ]


def _check_unpacked(path: Path, unpacked: int, packed: int) -> None:
    """Refuse a log that is too large, or that is packed like a zip bomb."""
    if unpacked > MAX_LOG_BYTES:
        raise LimitError(f"{path}: it holds more than the limit of {MAX_LOG_BYTES // 2**30} GB")
    if unpacked > max(_SMALL_BYTES, _MAX_PACKING * packed):
        raise LimitError(
            f"{path}: it unpacks to more than the limit of {_MAX_PACKING} times its size"
        )


def text_blocks(
    source: Source, advance: Callable[[int], object], strict: bool
) -> Generator[str, None, None]:
    """Read a log in blocks of whole lines. `advance` gets the number of bytes read so far."""
    _check_unpacked(source.path, source.size, source.size)
    try:
        with source.open() as raw:
            if source.path.suffix.lower() in WORKBOOKS:
                first, *others = sheet_texts(source.path, raw.read()).values()
                if others:
                    raise source.no_log_error("a log must be the only sheet of its workbook")
                yield first
                return
            packed = raw.peek(2)[:2] == b"\x1f\x8b"
            yield from _decode_blocks(
                source, gzip.GzipFile(fileobj=raw) if packed else raw, raw, advance, strict
            )
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise source.error(f"cannot read it ({cause!s:.80})") from None


def _decode_blocks(
    source: Source,
    data: PeekableFile,
    raw: IO[bytes],
    advance: Callable[[int], object],
    strict: bool,
) -> Iterator[str]:
    head = data.peek(4096)[:4096]
    for signature, kind in NOT_TEXT.items():
        if head.startswith(signature):
            raise source.no_log_error(f"this is {kind}, not text")
    # The columns that matter are ASCII in every code page, so what UTF-8 cannot decode is escaped.
    with io.TextIOWrapper(data, detect_encoding(head) or "utf-8", "backslashreplace") as text:
        total = 0
        while block := text.read(_BLOCK_CHARACTERS):
            rest = text.readline(_BLOCK_CHARACTERS)
            block = (block + rest).replace("\ufeff", "").rstrip("\x1a\0")
            # A logger that is cut off leaves zeros, which cost only their row.
            is_binary = "\0" in block and (strict or (not total and _is_binary(block)))
            if len(rest) == _BLOCK_CHARACTERS or is_binary:
                cause = "binary data, not lines of text of up to 1 MB"
                raise source.error(cause) if total else source.no_log_error(cause)
            total += len(block)
            _check_unpacked(source.path, total, raw.tell())
            advance(raw.tell())
            yield block


def _is_binary(head: str) -> bool:
    """Whether a file that holds zeros has them from its first line on, or is mostly not text."""
    return "\0" in head.partition("\n")[0] or head.count("\\x") > len(head) / 10
