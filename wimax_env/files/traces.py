"""Measured channel logs, read into unbroken stretches of one SNR per second."""

import os
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from wimax_env.checks import InputError
from wimax_env.files.table import find_table, fold, is_missing
from wimax_env.files.text import data_files, file_error, read_text
from wimax_env.files.values import parse_decimal
from wimax_env.model.radio import THREE_GPP

MAX_FILLED_SECONDS = 5
HELD_OUT_EVERY = 4

_COLUMNS = {
    "timestamp": r"timestamp(s|ms|utc)?|time(s|ms|utc)?|datetime|seconds",
    "date": r"date",
    "cqi": r"(wideband)?cqi(index)?",
    "snr": r"(si?nr|cinr)(db)?",
    "network": r"network(mode|tech|type)|rat",
}
_BEFORE_LTE = ("2g", "3g", "gsm", "gprs", "edge", "umts", "wcdma", "hspa", "hsdpa", "hsupa")
_OUT_OF_RANGE_DB = THREE_GPP.snr_thresholds_db[0] - 3


@dataclass(frozen=True, eq=False)
class TraceFile:
    """One phone's log. `dropped` counts rows by reason; `filled` counts seconds."""

    name: str
    stretches: tuple[np.ndarray, ...]
    rows: int
    dropped: dict[str, int]
    filled: int


@dataclass(frozen=True, eq=False)
class Traces:
    files: tuple[TraceFile, ...]

    def split(self, split: str) -> "Traces":
        """Every fourth usable file for "test" (the last of fewer), and the rest otherwise."""
        usable = [file for file in self.files if file.stretches]
        held_out = usable[HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY] or usable[1:][-1:]
        if split == "test" and not held_out:
            raise InputError(
                "training and evaluation use different trace files, but only "
                f"{usable[0].name!r} has usable rows; add another"
            )
        return Traces(tuple(file for file in usable if (file in held_out) == (split == "test")))

    def summary(self) -> str:
        """How many rows were read, dropped and filled, and why."""
        dropped: Counter[str] = sum((Counter(file.dropped) for file in self.files), Counter())
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
        seconds = sum(len(stretch) for file in self.files for stretch in file.stretches)
        return (
            f"{len(self.files)} trace file(s), {sum(file.rows for file in self.files):,} rows: "
            f"dropped {dropped.total():,}{f' ({reasons})' if reasons else ''}; "
            f"filled {sum(file.filled for file in self.files):,} second(s) in gaps of up to "
            f"{MAX_FILLED_SECONDS} s with the value before; {seconds:,} seconds in all"
        )


def load_traces(folder: str | os.PathLike[str]) -> Traces:
    """Read every CQI or SNR log under a folder; docs/traces.md describes the form."""
    files, seen = [], set()
    for path in data_files(folder, (".csv", ".tsv", ".xlsx", ".xls", ".ods")):
        name = path.name if path == Path(folder) else path.relative_to(folder).as_posix()
        file = _read(path, name)
        content = tuple(stretch.tobytes() for stretch in file.stretches)
        if content and content in seen:  # a copy could put one log on both sides of the split
            file = TraceFile(name, (), file.rows, {"in a copy of another file": file.rows}, 0)
        seen.add(content)
        files.append(file)
    traces = Traces(tuple(files))
    if not any(file.stretches for file in files):
        raise file_error(Path(folder), f"no usable row ({traces.summary()})")
    return traces


@cache
def _cqi_to_snr_db(text: str) -> float:
    cqi = parse_decimal("CQI", text)
    if cqi not in range(16):
        raise InputError(f"CQI {text!r} is unknown; allowed: whole numbers from 0 to 15")
    return THREE_GPP.snr_middles_db[int(cqi) - 1] if cqi else _OUT_OF_RANGE_DB


def _snr_db(text: str) -> float:
    snr_db = parse_decimal("SNR", text.lower().removesuffix("db"))
    if abs(snr_db) > 100:
        raise InputError(f"SNR {text!r} is out of range; allowed: -100 to 100 dB")
    return snr_db


def _read(path: Path, name: str) -> TraceFile:
    from wimax_env.files.timestamps import TimestampError, parse_timestamps  # loads dateutil

    required = [("timestamp", "date"), ("cqi", "snr")]
    # The columns that matter are ASCII in every code page, and Latin-1 takes any byte.
    table = find_table(path, read_text(path, "latin-1"), _COLUMNS, required)
    rows = list(table.rows("date", "timestamp", "network", "cqi", "snr"))
    has_cqi = any(not is_missing(cqi) for _, (*_, cqi, _) in rows)
    dropped: Counter[str] = Counter()
    kept_rows, stamps, snrs_db = [], [], []
    for row, (date, time, network, cqi, snr) in rows:
        value = cqi if has_cqi else snr
        if fold(network).startswith(_BEFORE_LTE):
            dropped["on 2G or 3G"] += 1
        elif is_missing(value):
            dropped["with no CQI" if has_cqi else "with no CQI or SNR"] += 1
        elif is_missing(stamp := time if len(time) > 12 else f"{date} {time}".strip()):
            dropped["with no timestamp"] += 1
        else:
            try:
                snrs_db.append(_cqi_to_snr_db(value) if has_cqi else _snr_db(value))
            except InputError as error:
                raise file_error(path, str(error), row) from None
            kept_rows.append(row)
            stamps.append(stamp)
    if not stamps:
        return TraceFile(name, (), len(rows), dict(dropped), 0)
    try:
        times = parse_timestamps(stamps)
    except TimestampError as error:
        raise file_error(path, str(error), kept_rows[error.index]) from None

    values = np.array(snrs_db)
    if times[0] > times[-1] and (np.diff(times) <= 0).all():  # newest first
        times, values = times[::-1], values[::-1]
    seconds, firsts = np.unique(np.floor(times - times.min() + 1e-3), return_index=True)
    if len(seconds) > 2 and np.diff(seconds).min() > MAX_FILLED_SECONDS + 1:
        raise file_error(
            path,
            f"rows are at least {np.diff(seconds).min():g} s apart, but a trace needs about one a "
            "second; were the seconds lost from its timestamps?",
        )
    if len(seconds) == 1 and len(times) > 10:
        raise file_error(
            path, f"every timestamp is {stamps[0]!r}; were the seconds lost from them?"
        )
    dropped["repeating a second"] += len(times) - len(seconds)
    stretches = _stretches(seconds, values[firsts])
    filled = sum(map(len, stretches)) - len(seconds)
    return TraceFile(name, stretches, len(rows), dict(+dropped), filled)


def _stretches(seconds: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Hold each value through a short gap, and start a new stretch after a long one."""
    holds = np.append(np.diff(seconds), 1)
    ends = holds > MAX_FILLED_SECONDS + 1
    counts = np.where(ends, 1, holds).astype(np.int64)
    return tuple(np.split(np.repeat(values, counts), np.cumsum(counts)[ends]))
