"""Measured channel logs, read into unbroken stretches of one SNR per second."""

import os
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from wimax_env.checks import InputError
from wimax_env.files.columns import Columns, read_choices
from wimax_env.files.logs.header import UNITS
from wimax_env.files.logs.phones import TraceFile, split_by_phone
from wimax_env.files.logs.rows import read_rows
from wimax_env.files.logs.series import MAX_FILLED_SECONDS
from wimax_env.files.logs.sources import NoLogError, open_sources
from wimax_env.files.text import file_error
from wimax_env.files.writing import printable
from wimax_env.model.radio import CQI_TABLES, THREE_GPP, RadioProfile
from wimax_env.notices import notice
from wimax_env.progress import progress_bar
from wimax_env.types import Arguments, Unchecked

HELD_OUT_EVERY = 4
_QUIET_BYTES = 30e6  # less is read before a progress bar could help
_MAX_NAMED = 5


@dataclass(frozen=True, eq=False)
class Traces:
    """A set of channel logs, as `load_traces` reads them.

    `files` has an entry for each phone and run. `passed_over` says why a file is no log.
    """

    files: tuple[TraceFile, ...]
    radio: RadioProfile = THREE_GPP  # whose CQI table the logs use
    passed_over: dict[str, str] = field(default_factory=dict)
    origin: Arguments | None = None  # the arguments that read them
    held_out: tuple[TraceFile, ...] | None = None  # None: by position
    validation: tuple[TraceFile, ...] = ()  # without any, validation plays the training logs

    @property
    def usable(self) -> list[TraceFile]:
        return [file for file in self.files if file.stretches]

    def split(self, split: str) -> "Traces":
        """The logs of one split: every fourth phone (or the last) for "test", else the others.

        "train" and "validation" share those others, unless `hold_out_validation` divided them.
        """
        usable = self.usable
        held_out = set(self._every_fourth_phone() if self.held_out is None else self.held_out)
        if split == "test" and not held_out:
            raise InputError(
                "training and evaluation use different trace files or phones, but only "
                f"{usable[0].name!r} has usable rows; add another"
            )
        if split == "test":
            return Traces(tuple(file for file in usable if file in held_out), self.radio)
        if split == "validation" and self.validation:
            return Traces(self.validation, self.radio)
        held_out.update(self.validation)
        return Traces(tuple(file for file in usable if file not in held_out), self.radio)

    def divided(
        self,
        train: Sequence[TraceFile],
        test: Sequence[TraceFile],
        validation: Sequence[TraceFile] = (),
    ) -> "Traces":
        """A set of just these logs, already split for training, testing and validation."""
        files = (*train, *validation, *test)
        return Traces(files, self.radio, held_out=tuple(test), validation=tuple(validation))

    def hold_out_validation(self) -> "Traces":
        """The same logs, with every fourth training phone moved to the validation split.

        With fewer than four, none is moved. The test split stays as it is.
        """
        training = self.split("train")
        groups = training._group_by_phone()[HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY]
        validation = self.validation or [file for group in groups for file in group]
        kept = [file for file in training.files if file not in validation]
        return self.divided(kept, self.split("test").files, validation)

    def summary(self) -> str:
        """How many rows were read, dropped and filled, and why."""
        dropped: Counter[str] = Counter()
        for file in self.files:
            dropped.update(file.dropped)
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
        count = len({file.source or file.name for file in self.files})
        phones = f" with {len(self.files):,} phones or runs" if len(self.files) > count else ""
        text = (
            f"{count} trace file(s){phones}, {sum(file.rows for file in self.files):,} rows: "
            f"dropped {dropped.total():,}{f' ({reasons})' if reasons else ''}; "
            f"filled {sum(file.filled for file in self.files):,} second(s) in gaps of up to "
            f"{MAX_FILLED_SECONDS} s with the value before; "
            f"{sum(file.seconds for file in self.files):,} seconds in all"
        )
        if self.passed_over:
            text += f"; passed over as no logs: {_first_names(list(self.passed_over))}"
        return text

    def to_dict(self) -> "Arguments | Traces":
        """For a Gymnasium spec: the arguments that read these logs, or else the logs."""
        return self.origin or self

    def _group_by_phone(self) -> list[list[TraceFile]]:
        phones: dict[str | TraceFile, list[TraceFile]] = {}
        for file in self.usable:
            phones.setdefault(file.phone or file, []).append(file)
        # All from one phone: then its files are all that can be kept apart.
        return list(phones.values()) if len(phones) > 1 else [[file] for file in self.usable]

    def _every_fourth_phone(self) -> list[TraceFile]:
        groups = self._group_by_phone()
        held_out = groups[HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY]
        if not held_out and len(groups) > 1:
            held_out = [groups[-1]]
        return [file for group in held_out for file in group]


def load_traces(
    folder: str | os.PathLike[str], *, columns: Columns | None = None, cqi_table: int = 1
) -> Traces:
    """Read CQI or SNR logs; docs/files.md describes the forms.

    Args:
        folder: a folder, a zip or one file.
        columns: the columns that cannot be told from their titles, as in
            `{"time": (1, "ms"), "snr": "SINR"}`: by title or by number from 1, alone or with a
            unit. Roles: time (s, ms, us, ns), date, cqi, snr (dB, ratio), phone, node, cell, rnti,
            run, direction, network, carrier, attached.
        cqi_table: 1 for the table of LTE and NR up to 64-QAM, or 2 for NR's with 256-QAM.
    """
    if not isinstance(cqi_table, int) or cqi_table not in CQI_TABLES:
        raise InputError(f"unknown cqi_table {cqi_table!r}; allowed: 1, 2")
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"traces must be a path, or what load_traces returned; got {folder!r:.80}")
    choices = read_choices(columns, UNITS)
    radio = CQI_TABLES[cqi_table]
    files: list[TraceFile] = []
    passed_over = {}
    contents = set()
    done = 0
    with open_sources(Path(folder)) as found:
        total = sum(source.size for source in found)
        with progress_bar("Reading logs", shown=total > _QUIET_BYTES, counted=False) as progress:
            for source in found:
                try:
                    rows = read_rows(source, choices, lambda read: progress(done + read, total))  # noqa: B023
                    phones = split_by_phone(source, rows, radio)
                except NoLogError as error:
                    passed_over[source.name] = str(error)
                    phones = []
                content = tuple(phone.checksum() for phone in phones if phone.stretches)
                # A copy could put one log on both sides of the split.
                files += map(_as_copy, phones) if content and content in contents else phones
                contents.add(content)
                done += source.size
    origin = {
        "folder": os.fspath(folder),
        "columns": dict(columns) if columns else columns,
        "cqi_table": cqi_table,
    }
    traces = Traces(tuple(files), radio, passed_over, origin)
    _check_traces(traces, Path(folder))
    return traces


def as_traces(given: Unchecked) -> Traces:
    """Make `Traces` from a path, a dict of `load_traces`'s arguments, or what that returned."""
    if isinstance(given, dict):
        if "folder" not in given or given.keys() - {"folder", "columns", "cqi_table"}:
            raise InputError(
                f"a dict as traces holds folder, and may hold columns and cqi_table; "
                f"got {given!r:.80}"
            )
        return load_traces(**given)
    return given if isinstance(given, Traces) else load_traces(given)


def _as_copy(file: TraceFile) -> TraceFile:
    """Drop all rows of a log that repeats another file."""
    return replace(file, stretches=(), dropped={"in a copy of another file": file.rows}, filled=0)


def _check_traces(traces: Traces, folder: Path) -> None:
    """Refuse a set with no usable log, and warn of skipped files and of mixed scales."""
    if not traces.files:
        first, *others = traces.passed_over.values()
        rest = f" (nor are the {len(others)} other files logs)" if others else ""
        raise InputError(first + rest)
    if not traces.usable:
        raise file_error(folder, f"no usable row ({traces.summary()})")
    if traces.passed_over:
        notice(printable(f"passed over as no logs: {_first_names(list(traces.passed_over))}"))
    scales = {file.scale: file.source for file in traces.usable}
    if len(scales) > 1:
        warnings.warn(
            f"{folder} mixes CQI logs, such as {scales['cqi']}, with SNR logs, such as "
            f"{scales['snr']}; a logged CQI is often several steps above what its SNR gives",
            stacklevel=3,
        )


def _first_names(names: list[str]) -> str:
    text = ", ".join(names[:_MAX_NAMED])
    if len(names) > _MAX_NAMED:
        text += f" and {len(names) - _MAX_NAMED} more"
    return text
