"""The phones, and the runs, of one log."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wimax_env.files.logs.rows import CARRIER, KEPT, NO_PHONE, REASONS, Rows
from wimax_env.files.logs.series import (
    MAX_FILLED_SECONDS,
    fill_gaps,
    median_per_second,
    split_at_restarts,
)
from wimax_env.files.logs.sources import Source
from wimax_env.model.radio import RadioProfile

_LEAST_SPAN_S = 0.5
_BELOW_RANGE_DB = 3.0  # what CQI 0 stands for, under the lowest threshold


@dataclass(frozen=True, eq=False)
class TraceFile:
    """One phone's log, in one run: `stretches` of one SNR in dB a second.

    `dropped` counts rows by reason, and `filled` seconds. `phone` is an id that may recur in other
    files. `reading` says which columns were used, and in which units.
    """

    name: str
    stretches: tuple[np.ndarray, ...]
    rows: int
    dropped: dict[str, int]
    filled: int
    source: str = ""
    phone: str = ""
    scale: str = "snr"
    reading: str = ""

    @cached_property
    def seconds(self) -> int:
        return sum(map(len, self.stretches))

    def checksum(self) -> str:
        return hashlib.sha256(b"|".join(each.tobytes() for each in self.stretches)).hexdigest()


class _Timing(NamedTuple):
    """The timestamps of one phone, between two restarts of the clock."""

    span_s: float
    rows: int
    gaps_s: np.ndarray


def split_by_phone(source: Source, rows: Rows, radio: RadioProfile) -> list[TraceFile]:
    """Split a log's rows into one `TraceFile` for each phone and run."""
    labels = _settle_missing_ids(rows)
    order = np.argsort(rows.series, kind="stable")
    edges = np.searchsorted(rows.series[order], np.arange(len(labels) + 1))
    cqi_db = np.array([radio.snr_thresholds_db[0] - _BELOW_RANGE_DB, *radio.snr_middles_db])
    members = {label: order[edges[index] : edges[index + 1]] for index, label in enumerate(labels)}
    members = {label: row_indices for label, row_indices in members.items() if row_indices.size}
    reading = _describe_columns(rows)
    files = []
    timings = []
    for (phone, run), row_indices in members.items():
        reasons = rows.reasons[row_indices]
        if rows.carriers.size and (reasons == KEPT).any():
            further = rows.carriers[row_indices] > rows.carriers[row_indices][reasons == KEPT].min()
            reasons[(reasons == KEPT) & further] = CARRIER
        kept = row_indices[reasons == KEPT]
        pieces = split_at_restarts(rows.seconds[kept], rows.values[kept]) if kept.size else []
        stretches = []
        measured = 0
        for times, values in pieces:
            seconds, values = median_per_second(times, values)
            if rows.scale == "cqi":  # a half rounds down, as a scheduler would play safe
                values = cqi_db[np.ceil(values - 0.5).astype(np.int64)]
            stretches += fill_gaps(seconds, values)
            timings.append(_Timing(np.ptp(times), len(times), np.diff(seconds)))
            measured += len(seconds)
        counts = np.bincount(reasons, minlength=len(REASONS)).tolist()
        dropped = dict(zip(REASONS[1:], counts[1:], strict=True))
        dropped["repeating a second"] = len(kept) - measured
        name = _trace_name(source.name, phone, run) if len(members) > 1 else source.name
        if phone and "phone" not in rows.header.positions:
            phone = f"{source.name}#{phone}"  # an RNTI means nothing outside its file
        files.append(
            TraceFile(
                name=name,
                stretches=tuple(stretches),
                rows=len(row_indices),
                dropped={reason: count for reason, count in dropped.items() if count},
                filled=sum(map(len, stretches)) - measured,
                source=source.name,
                phone=phone,
                scale=rows.scale,
                reading=reading,
            )
        )
    if timings:
        _check_clock(source, rows, timings)
    return files


def _trace_name(file_name: str, phone: str, run: str) -> str:
    parts = [phone] if phone else []
    if run:
        parts.append(f"run {run}")
    return f"{file_name}#{', '.join(parts)}" if parts else file_name


def _settle_missing_ids(rows: Rows) -> list[tuple[str, str]]:
    """Give rows with no phone id to the only phone, or drop them if there are several."""
    phones = {phone for phone, _ in rows.labels if phone}
    if len(phones) > 1:
        unknown = np.array([not phone for phone, _ in rows.labels])[rows.series]
        rows.reasons[unknown & (rows.reasons == KEPT)] = NO_PHONE
        return rows.labels
    merged = [(next(iter(phones), ""), run) for _, run in rows.labels]
    codes = {label: code for code, label in enumerate(dict.fromkeys(merged))}
    rows.series = np.array([codes[label] for label in merged], np.int32)[rows.series]
    return list(codes)


def _check_clock(source: Source, rows: Rows, timings: list[_Timing]) -> None:
    """Refuse timestamps that cannot give about one row a second."""
    span = max(timing.span_s for timing in timings)
    most_rows = max(timing.rows for timing in timings)
    gaps = np.concatenate([timing.gaps_s for timing in timings])
    if span == 0 and most_rows > 10:
        raise source.error(
            f"every timestamp is {rows.clock.first!r}; were the seconds lost from them?"
        )
    if 0 < span < _LEAST_SPAN_S:
        raise source.no_log_error(f"it spans only {span:.2g} s, but a frame stands for one second")
    is_guess = rows.clock.is_numeric and rows.header.time_unit is None
    if not gaps.size:
        return
    gap = np.median(gaps) if is_guess else gaps.min()
    if gap > MAX_FILLED_SECONDS + 1 and (gaps.size > 1 or is_guess):
        advice = (
            "give their unit, as in --columns time=TITLE:ms"
            if is_guess
            else "were the seconds lost from its timestamps?"
        )
        raise source.error(
            f"rows are {gap:g} s apart, but a trace needs about one a second; {advice}"
        )


def _describe_columns(rows: Rows) -> str:
    """Say which columns of a log were used, and in which units."""
    header = rows.header
    snr_unit = "a power ratio" if header.snr_is_ratio else "dB"
    units = {"time": rows.clock.unit, rows.scale: snr_unit if rows.scale == "snr" else "an index"}
    parts = []
    for role in header.positions:
        if role in units:
            parts.append(f"{role}={header.title(role)} ({units[role]})")
        elif role not in ("cqi", "snr"):
            parts.append(f"{role}={header.title(role)}")
    text = ", ".join(parts)
    return f"{header.tool.name}: {text}" if header.tool.name else text
