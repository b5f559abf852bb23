"""Measured channel logs, read into unbroken stretches of one SNR per second."""

import os
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from wimax_env.checks import InputError
from wimax_env.files.columns import Columns, read_choices
from wimax_env.files.logs.header import UNITS
from wimax_env.files.logs.phones import TraceFile, phones_of
from wimax_env.files.logs.rows import read_rows
from wimax_env.files.logs.series import MAX_FILLED_SECONDS
from wimax_env.files.logs.sources import NoLogError, sources
from wimax_env.files.text import file_error
from wimax_env.files.writing import printable
from wimax_env.model.radio import CQI_TABLES, THREE_GPP, RadioProfile
from wimax_env.notices import notice
from wimax_env.progress import progress_bar

HELD_OUT_EVERY = 4
_QUIET_BYTES = 30e6  # less is read before a progress bar could help
_MAX_NAMED = 5


@dataclass(frozen=True, eq=False)
class Traces:
    """`files` has an entry for each phone and run. `passed_over` says why a file is no log."""

    files: tuple[TraceFile, ...]
    radio: RadioProfile = THREE_GPP  # whose CQI table the logs use
    passed_over: dict[str, str] = field(default_factory=dict)
    origin: dict[str, Any] | None = None  # the arguments that read them
    held_out: tuple[TraceFile, ...] | None = None  # None: by position

    @property
    def usable(self) -> list[TraceFile]:
        return [file for file in self.files if file.stretches]

    def split(self, split: str) -> "Traces":
        """Every fourth phone for "test" (the last of fewer), and the rest otherwise."""
        usable = self.usable
        held_out = set(self._every_fourth_phone() if self.held_out is None else self.held_out)
        if split == "test" and not held_out:
            raise InputError(
                "training and evaluation use different trace files or phones, but only "
                f"{usable[0].name!r} has usable rows; add another"
            )
        return Traces(tuple(f for f in usable if (f in held_out) == (split == "test")), self.radio)

    def divided(self, train: Sequence[TraceFile], test: Sequence[TraceFile]) -> "Traces":
        """Just these, under this split."""
        return Traces((*train, *test), self.radio, held_out=tuple(test))

    def summary(self) -> str:
        """How many rows were read, dropped and filled, and why."""
        dropped: Counter[str] = Counter()
        for file in self.files:
            dropped.update(file.dropped)
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
        count = len({file.source or file.name for file in self.files})
        phones = f" with {len(self.files):,} phones or runs" * (len(self.files) > count)
        return (
            f"{count} trace file(s){phones}, {sum(file.rows for file in self.files):,} rows: "
            f"dropped {dropped.total():,}{f' ({reasons})' if reasons else ''}; "
            f"filled {sum(file.filled for file in self.files):,} second(s) in gaps of up to "
            f"{MAX_FILLED_SECONDS} s with the value before; "
            f"{sum(file.seconds for file in self.files):,} seconds in all"
        ) + f"; passed over as no logs: {_some(list(self.passed_over))}" * bool(self.passed_over)

    def to_dict(self) -> Any:
        """As a Gymnasium spec stores them: the arguments that read them again."""
        return self.origin or self

    def _every_fourth_phone(self) -> list[TraceFile]:
        phones: dict[Any, list[TraceFile]] = {}
        for file in self.usable:
            phones.setdefault(file.phone or file, []).append(file)
        # All from one phone: then its files are all that can be kept apart.
        groups = list(phones.values()) if len(phones) > 1 else [[file] for file in self.usable]
        return [
            f
            for group in groups[HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY] or groups[1:][-1:]
            for f in group
        ]


def load_traces(
    folder: str | os.PathLike[str], *, columns: Columns | None = None, cqi_table: int = 1
) -> Traces:
    """Read CQI or SNR logs; docs/files.md describes the forms.

    Args:
        folder: a folder, a zip or one file.
        columns: the columns that cannot be told from their titles, as in
            `{"time": (1, "ms"), "snr": "SINR"}`: by title or by number from 1, alone or with a
            unit. Roles: time (s, ms, us, ns), date, cqi, snr (dB, ratio), phone, cell, rnti, run,
            direction, network, carrier, attached.
        cqi_table: 1 for the table of LTE and NR up to 64-QAM, or 2 for NR's with 256-QAM.
    """
    if not isinstance(cqi_table, int) or cqi_table not in CQI_TABLES:
        raise InputError(f"unknown cqi_table {cqi_table!r}; allowed: 1, 2")
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"traces must be a path, or what load_traces returned; got {folder!r:.80}")
    choices, radio = read_choices(columns, UNITS), CQI_TABLES[cqi_table]
    files: list[TraceFile] = []
    passed_over, contents, done = {}, set(), 0
    with sources(Path(folder)) as found:
        total = sum(source.size for source in found)
        with progress_bar("Reading logs", shown=total > _QUIET_BYTES, counted=False) as progress:
            for source in found:
                try:
                    rows = read_rows(source, choices, lambda read: progress(done + read, total))  # noqa: B023
                    phones = phones_of(source, rows, radio)
                except NoLogError as error:
                    passed_over[source.name], phones = str(error), []
                content = tuple(phone.checksum() for phone in phones if phone.stretches)
                # A copy could put one log on both sides of the split.
                files += map(_as_copy, phones) if content and content in contents else phones
                contents.add(content)
                done += source.size
    origin = {
        "folder": os.fspath(folder),
        "columns": columns and dict(columns),
        "cqi_table": cqi_table,
    }
    return _checked(Traces(tuple(files), radio, passed_over, origin), Path(folder))


def as_traces(given: Any) -> Traces:
    """From a path, a dict of `load_traces`'s arguments, or what that returned."""
    if isinstance(given, dict):
        if "folder" not in given or given.keys() - {"folder", "columns", "cqi_table"}:
            raise InputError(
                f"a dict as traces holds folder, and may hold columns and cqi_table; "
                f"got {given!r:.80}"
            )
        return load_traces(**given)
    return given if isinstance(given, Traces) else load_traces(given)


def _as_copy(file: TraceFile) -> TraceFile:
    return replace(file, stretches=(), dropped={"in a copy of another file": file.rows}, filled=0)


def _checked(traces: Traces, folder: Path) -> Traces:
    if not traces.files:
        first, *others = traces.passed_over.values()
        raise InputError(first + f" (nor are the {len(others)} other files logs)" * bool(others))
    if not traces.usable:
        raise file_error(folder, f"no usable row ({traces.summary()})")
    if traces.passed_over:
        notice(printable(f"passed over as no logs: {_some(list(traces.passed_over))}"))
    scales = {file.scale: file.source for file in traces.usable}
    if len(scales) > 1:
        warnings.warn(
            f"{folder} mixes CQI logs, such as {scales['cqi']}, with SNR logs, such as "
            f"{scales['snr']}; a logged CQI is often several steps above what its SNR gives",
            stacklevel=3,
        )
    return traces


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MAX_NAMED]) + f" and {len(names) - _MAX_NAMED} more" * (
        len(names) > _MAX_NAMED
    )
