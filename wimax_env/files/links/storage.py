"""Loading and saving `Links`, in the form that a file's name asks for."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from wimax_env.checks import InputError
from wimax_env.files.columns import Columns
from wimax_env.files.links.arrays import SUFFIXES, read_arrays, write_arrays
from wimax_env.files.links.table import Feeds, find_links_table, read_table, write_table
from wimax_env.files.text import file_error, fold
from wimax_env.files.values import warn_of_filler
from wimax_env.model.links import Links


def load_links(
    path: str | os.PathLike[str],
    *,
    columns: Columns | None = None,
    feed_snr_db: Feeds = None,
) -> list[Links]:
    """The episodes in a file of SNRs; docs/own_channel.md describes the files.

    Args:
        path: NumPy's `.npz`, MATLAB's `.mat`, or a table with a row for each link and time.
        columns: those of a table that cannot be told from their titles, by title or by number
            from 1, alone or with a unit, as in `{"snr": "sinr:ratio"}`. Roles: episode, frame,
            time (s, ms, us, ns), viewer, station, snr (dB, ratio), present, rate, programme.
        feed_snr_db: the SNR from the BS at each relay, for a file that has none. For a table
            it may be a dict by the relays' names.
    """
    return read_links_file(Path(path), columns, feed_snr_db)[0]


def read_links_file(
    path: Path, columns: Columns | None, feed_snr_db: Feeds = None
) -> tuple[list[Links], list[str]]:
    """Return a file's episodes, and some lines on how it was understood."""
    if path.suffix.lower() == ".npy":
        raise file_error(path, "its array has no name; save it with np.savez(path, snr_db=...)")
    if path.suffix.lower() not in SUFFIXES:
        episodes, notes = read_table(path, columns, feed_snr_db)
    elif columns or isinstance(feed_snr_db, Mapping):
        raise file_error(path, "it holds arrays, so it has no columns or stations to name")
    else:
        episodes, notes = read_arrays(path, feed_snr_db)
    for links in episodes:
        warn_of_filler(path, "an episode's SNR", links.snr_db)
    return episodes, notes


def holds_links(path: Path) -> bool:
    """Whether a file is plainly one of links. A log may name its cell and frame, as ns-3's do."""
    if path.suffix.lower() in SUFFIXES:
        return True
    with warnings.catch_warnings(action="ignore"), suppress(InputError):
        table = find_links_table(path, None)
        has_feeds = re.search(r"(?i)\bfeed\b", table.text) is not None
        return has_feeds or "time" not in table.found or fold(table.title("station")) == "station"
    return False


def save_links(links: Links | Sequence[Links], path: str | os.PathLike[str]) -> None:
    """Write episodes to a file, which `load_links` reads back exactly.

    Args:
        links: one `Links`, or a list of them.
        path: ends in `.npz`, or in `.csv` for a table with a row for each link and frame.
    """
    episodes = list(links) if isinstance(links, Sequence) else [links]
    if not episodes or not all(isinstance(each, Links) for each in episodes):
        raise InputError(f"links must be a wimax_env.Links or a list of them, got {links!r:.80}")
    write = {".npz": write_arrays, ".csv": write_table}.get(Path(path).suffix.lower())
    if write is None:
        raise file_error(Path(path), "the name of a file of links must end in .npz or .csv")
    write(episodes, Path(path))
