"""Measured channel logs, read into unbroken stretches of one SNR per second."""

import os
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from wimax_env.checks import InputError, check_amount
from wimax_env.compat.stored_logs import former_parts
from wimax_env.files.columns import Columns, by_old_rules, read_choices
from wimax_env.files.logs.damage import BAD, REASONS
from wimax_env.files.logs.doubts import SHORT_WINDOW, find_originals, fingerprint
from wimax_env.files.logs.header import UNITS, ReadOptions
from wimax_env.files.logs.phones import TraceFile, split_by_phone
from wimax_env.files.logs.rows import read_rows
from wimax_env.files.logs.sources import LimitError, NoLogError, open_sources
from wimax_env.files.logs.timestamps import MAX_FILLED_SECONDS
from wimax_env.files.text import MAX_NAMED, file_error, id_key, say_once
from wimax_env.files.writing import printable
from wimax_env.model.radio import CQI_TABLES, THREE_GPP, RadioProfile
from wimax_env.progress import notice, progress_bar
from wimax_env.types import Arguments, Unchecked

HELD_OUT_EVERY = 4
_QUIET_BYTES = 30e6  # less is read before a progress bar could help
_LEAST_COPY_S = 60  # a shorter log with few changes may lie within another by chance
_OPTIONS = ("columns", "cqi_table", "period_s", "strict")


@dataclass(frozen=True, eq=False)
class Traces:
    """A set of channel logs, as `load_traces` reads them.

    `files` has an entry for each phone and run. `passed_over` says why a file is not used.
    `damage` has a line for each bad file, and for each kind of bad row in a file.
    """

    files: tuple[TraceFile, ...]
    radio: RadioProfile = THREE_GPP  # whose CQI table the logs use
    passed_over: dict[str, str] = field(default_factory=dict)
    origin: Arguments | None = None  # the arguments that read them
    held_out: tuple[TraceFile, ...] | None = None  # None: by position
    validation: tuple[TraceFile, ...] = ()  # without any, validation plays the training logs
    damage: tuple[str, ...] = ()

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
        if unused := list(dict.fromkeys(title for file in self.usable for title in file.unused)):
            text += f"; columns not used: {_first_few([title[:30] for title in unused])}"
        if self._no_logs():
            text += f"; passed over as no logs: {_first_few(self._no_logs())}"
        if self.damage:
            text += f"; left out as bad: {_first_few(self.damage, ' | ')}"
        return text

    def to_dict(self) -> "Arguments | Traces":
        """For a Gymnasium spec: the arguments that read these logs, or else the logs."""
        return self.origin or self

    def _no_logs(self) -> list[str]:
        damage = set(self.damage)
        return [name for name, cause in self.passed_over.items() if cause not in damage]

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
    folder: str | os.PathLike[str],
    *,
    columns: Columns | None = None,
    cqi_table: int | None = None,
    period_s: float | None = None,
    strict: bool = False,
) -> Traces:
    """Read CQI or SNR logs; docs/logs.md describes the forms.

    Args:
        folder: a folder, a zip or one file.
        columns: the columns that cannot be told from their titles, as in
            `{"time": (1, "ms"), "snr": "SINR"}`: by title or by number from 1, alone or with a
            unit. Roles: time (s, ms, us, ns), date, cqi, snr (dB, ratio), phone, node, cell, rnti,
            run, direction, network, carrier, attached.
        cqi_table: 1 for the table of LTE and NR up to 64-QAM, or 2 for NR's with 256-QAM.
            None: 2 for Simu5G's NR phones, and otherwise 1.
        period_s: the seconds between one phone's rows, in logs that have no time column.
        strict: refuse all logs for one bad row or file, in place of leaving that out.
    """
    if cqi_table is not None and (not isinstance(cqi_table, int) or cqi_table not in CQI_TABLES):
        raise InputError(f"unknown cqi_table {cqi_table!r}; allowed: 1, 2")
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"traces must be a path, or what load_traces returned; got {folder!r:.80}")
    if period_s is not None:
        period_s = check_amount("period_s", period_s, 1e-6, MAX_FILLED_SECONDS + 1)
    if not isinstance(strict, bool):
        raise InputError(f"strict must be True or False, got {strict!r:.80}")
    choices = read_choices(columns, UNITS)
    table = cqi_table or (1 if by_old_rules(choices) else None)
    options = ReadOptions(choices, period_s, strict, table)
    origin: Arguments = {
        "folder": os.fspath(folder),
        "columns": dict(columns) if columns else columns,
        "cqi_table": cqi_table,
    }
    if period_s is not None or strict:
        origin |= {"period_s": period_s, "strict": strict}
    traces = replace(_read_files(Path(folder), options), origin=origin)
    _check_traces(traces, Path(folder))
    return traces


def _read_files(folder: Path, options: ReadOptions) -> Traces:
    """Read every log under a path, and note those that cannot be used."""
    files: list[TraceFile] = []
    passed_over = {}
    damage = []
    contents = set()
    fingerprints: dict[TraceFile, np.ndarray] = {}
    tables = {options.cqi_table or 1}
    done = 0

    def pass_over(name: str, error: InputError) -> None:
        is_bad = not isinstance(error, NoLogError)
        if isinstance(error, LimitError) or (is_bad and options.strict):
            raise error
        passed_over[name] = str(error)
        if is_bad:
            damage.append(str(error))

    with open_sources(folder, pass_over) as found:
        total = sum(source.size for source in found)
        with progress_bar("Reading logs", shown=total > _QUIET_BYTES, counted=False) as progress:
            for source in found:
                try:
                    rows = read_rows(source, options, lambda read: progress(done + read, total))  # noqa: B023
                    table = options.cqi_table or rows.header.tool.cqi_table
                    former = former_parts(rows, CQI_TABLES[options.cqi_table or 1])
                    phones = split_by_phone(rows, CQI_TABLES[table], former, options.choices)
                    if options.strict and rows.damage:
                        raise InputError(rows.damage[0])
                    damage += rows.damage
                    tables.add(table)
                except InputError as error:
                    pass_over(source.name, error)
                    phones = {}
                content = tuple(phone.checksum() for phone in phones if phone.stretches)
                # A copy could put one log on both sides of the split.
                files += map(_as_copy, phones) if content and content in contents else phones
                contents.add(content)
                fingerprints |= phones
                done += source.size
    if not by_old_rules(options.choices):
        copies = _find_copies({file: each for file, each in fingerprints.items() if file.stretches})
        files = [_as_copy(file) if file in copies else file for file in files]
    return Traces(tuple(files), CQI_TABLES[max(tables)], passed_over, damage=tuple(damage))


def _find_copies(fingerprints: dict[TraceFile, np.ndarray]) -> dict[TraceFile, str]:
    """Name the logs that repeat a longer one in another file, though trimmed or extended."""
    if not (longest := sorted(fingerprints, key=lambda file: -file.seconds)):
        return {}
    sources = [file.source for file in longest]
    originals = find_originals([fingerprints[file] for file in longest], sources, whole=False)
    # A slow log has too few changes for its own fingerprint.
    short = [fingerprint(np.concatenate(f.stretches), f.seconds, SHORT_WINDOW) for f in longest]
    copies = {file: name for file, name in zip(longest, originals, strict=True) if name}
    for file, name in zip(longest, find_originals(short, sources, whole=True), strict=True):
        if name and file.seconds >= _LEAST_COPY_S:
            copies.setdefault(file, name)
    if told := [f"{file.name} (of {name})" for file, name in copies.items()]:
        notice(printable(f"dropped as copies, in whole or part: {_first_few(told)}"))
    return copies


def as_traces(given: Unchecked) -> Traces:
    """Make `Traces` from a path, a dict of `load_traces`'s arguments, or what that returned."""
    if isinstance(given, dict):
        if "folder" not in given or given.keys() - {"folder", *_OPTIONS}:
            raise InputError(
                f"a dict as traces holds folder, and may hold {', '.join(_OPTIONS)}; "
                f"got {given!r:.80}"
            )
        return load_traces(**given)
    return given if isinstance(given, Traces) else load_traces(given)


def _as_copy(file: TraceFile) -> TraceFile:
    """Drop all rows of a log that repeats another file."""
    return replace(file, stretches=(), dropped={"in a copy of another file": file.rows}, filled=0)


def _check_traces(traces: Traces, folder: Path) -> None:
    """Refuse a set with no usable log, and warn of what was left out and of mixed scales."""
    if not traces.files:
        first = (traces.damage or list(traces.passed_over.values()))[0]
        others = len(traces.passed_over) - 1
        raise InputError(first + (f" (nor can the {others} other files be used)" if others else ""))
    if not traces.usable:
        raise file_error(folder, f"no usable row ({traces.summary()})")
    if no_logs := traces._no_logs():
        notice(printable(f"passed over as no logs: {_first_few(no_logs)}"))
    if traces.damage:
        rows = sum(file.dropped.get(REASONS[reason], 0) for file in traces.files for reason in BAD)
        counts = {"file(s)": len(traces.passed_over) - len(no_logs), "row(s)": rows}
        bad = " and ".join(f"{count:,} bad {what}" for what, count in counts.items() if count)
        causes = printable(_first_few(traces.damage, " | "))
        warnings.warn(f"left out {bad}: {causes}", stacklevel=3)
    phones = sorted({file.phone for file in traces.usable})
    spellings = Counter(map(id_key, phones))
    if alike := [ascii(phone[:60]) for phone in phones if spellings[id_key(phone)] > 1]:
        cause = "differ only in case or encoding, but are taken for different phones"
        say_once(folder, f"the ids {_first_few(alike)} {cause}; spell one phone's id in one way")
    scales = {file.scale: file.source for file in traces.usable}
    if len(scales) > 1:
        warnings.warn(
            f"{folder} mixes CQI logs, such as {scales['cqi']}, with SNR logs, such as "
            f"{scales['snr']}; a logged CQI is often several steps above what its SNR gives",
            stacklevel=3,
        )


def _first_few(texts: Sequence[str], separator: str = ", ") -> str:
    more = f" and {len(texts) - MAX_NAMED} more" if len(texts) > MAX_NAMED else ""
    return separator.join(texts[:MAX_NAMED]) + more
