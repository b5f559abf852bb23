"""The files that may be logs, wherever they lie: in a folder, in a zip, or gzipped."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from wimax_env.checks import InputError
from wimax_env.files.text import NOT_TEXT, data_files, file_error, is_clutter, marked_encoding
from wimax_env.files.workbooks import WORKBOOKS, sheet_texts

SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".dat", ".gz", *WORKBOOKS)
MAX_LOG_BYTES = 2 * 2**30  # of one log, and of all that one zip unpacks to
MAX_ZIP_FILES = 100_000
_MAX_PACKING, _SMALL_BYTES = 200, 64 * 2**20  # no real log of that size packs so tightly
_BLOCK_CHARACTERS = 2**20


class NoLogError(InputError):
    """A file that is no usable log. Among others it is passed over; alone it is an error."""


class Source(NamedTuple):
    name: str  # within the set
    path: Path  # for messages
    size: int
    open: Callable[[], IO[bytes]]

    def error(self, cause: str, row: int | None = None) -> InputError:
        return file_error(self.path, cause, row)

    def no_log(self, cause: str) -> NoLogError:
        return NoLogError(str(self.error(cause)))


@contextmanager
def sources(root: Path) -> Iterator[list[Source]]:
    with ExitStack() as archives:
        found = []
        for path in data_files(root, (*SUFFIXES, ".zip")):
            name = path.name if path == root else path.relative_to(root).as_posix()
            if path.suffix.lower() == ".zip":
                found += _members(path, "" if path == root else f"{name}/", archives)
            else:
                size = path.stat().st_size if path.exists() else 0
                found.append(Source(name, path, size, partial(_opened, path)))
        yield found


def _opened(path: Path) -> IO[bytes]:
    return path.open("rb")


def _members(path: Path, prefix: str, archives: ExitStack) -> list[Source]:
    try:
        archive = archives.enter_context(zipfile.ZipFile(path))
    except (zipfile.BadZipFile, OSError) as error:
        raise file_error(path, f"not a zip that can be read ({error})") from None
    parts = {each: PurePosixPath(each.filename.replace("\\", "/")) for each in archive.infolist()}
    members = [
        each
        for each, name in parts.items()
        if name.suffix.lower() in SUFFIXES and not each.is_dir() and not is_clutter(name.parts)
    ]
    if len(members) > MAX_ZIP_FILES:
        raise file_error(path, f"more than the limit of {MAX_ZIP_FILES:,} files")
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
    if unpacked > MAX_LOG_BYTES:
        raise file_error(path, f"it holds more than the limit of {MAX_LOG_BYTES // 2**30} GB")
    if unpacked > max(_SMALL_BYTES, _MAX_PACKING * packed):
        raise file_error(
            path, f"it unpacks to more than the limit of {_MAX_PACKING} times its size"
        )


def text_blocks(source: Source, advance: Callable[[int], object]) -> Iterator[str]:
    """The text in blocks of whole lines. `advance` is told how many of its bytes were read."""
    _check_unpacked(source.path, source.size, source.size)
    try:
        with source.open() as raw:
            if source.path.suffix.lower() in WORKBOOKS:
                first, *others = sheet_texts(source.path, raw.read()).values()
                if others:
                    raise source.no_log("a log must be the only sheet of its workbook")
                yield first
                return
            packed = raw.peek(2)[:2] == b"\x1f\x8b"  # type: ignore[attr-defined]
            yield from _decoded(source, gzip.GzipFile(fileobj=raw) if packed else raw, raw, advance)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise source.error(f"cannot read it ({cause!s:.80})") from None


def _decoded(
    source: Source, data: Any, raw: IO[bytes], advance: Callable[[int], object]
) -> Iterator[str]:
    head = data.peek(4096)[:4096]
    for signature, kind in NOT_TEXT.items():
        if head.startswith(signature):
            raise source.no_log(f"this is {kind}, not text")
    # The columns that matter are ASCII in every code page, so what UTF-8 cannot decode is spared.
    with io.TextIOWrapper(data, marked_encoding(head) or "utf-8", errors="replace") as text:
        total = 0
        while block := text.read(_BLOCK_CHARACTERS):
            rest = text.readline(_BLOCK_CHARACTERS)
            block = (block + rest).replace("\ufeff", "").rstrip("\x1a\0")
            if len(rest) == _BLOCK_CHARACTERS or "\0" in block:
                cause = "binary data, not lines of text"
                raise source.error(cause) if total else source.no_log(cause)
            total += len(block)
            _check_unpacked(source.path, total, raw.tell())
            advance(raw.tell())
            yield block
