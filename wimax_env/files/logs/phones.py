"""The phones, and the runs, of one log."""

import hashlib
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wimax_env.files.logs.damage import drop_odd_rows
from wimax_env.files.logs.former import former_series
from wimax_env.files.logs.ids import Phone, find_phones
from wimax_env.files.logs.parsed import CARRIER, KEPT, REASONS, UPLINK, Ids, Rows
from wimax_env.files.logs.series import (
    MAX_FILLED_SECONDS,
    assign_seconds,
    fill_gaps,
    median_per_second,
    split_at_restarts,
    whole_seconds,
)
from wimax_env.files.logs.sources import Source
from wimax_env.model.radio import RadioProfile

_LEAST_SPAN_S = 0.5
_BELOW_RANGE_DB = 3.0  # what CQI 0 stands for, under the lowest threshold


@dataclass(frozen=True, eq=False)
class TraceFile:
    """One phone's log, in one run: `stretches` of one SNR in dB a second.

    `dropped` counts rows by reason, and `filled` seconds. `phone` is an id that may recur in other
    files. `reading` says which columns were used, and in which units. `former` holds the same rows
    as earlier releases read them, if that differs.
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
    former: tuple["TraceFile", ...] = ()

    @cached_property
    def seconds(self) -> int:
        return sum(map(len, self.stretches))

    def checksum(self) -> str:
        return hashlib.sha256(b"|".join(each.tobytes() for each in self.stretches)).hexdigest()

    def is_among(self, checksums: Container[str]) -> bool:
        """Whether these checksums list this log, or a part of it that an earlier release read."""
        return any(file.checksum() in checksums for file in (self, *self.former))


class _Timing(NamedTuple):
    """The timestamps of one phone, between two restarts of the clock."""

    span_s: float
    rows: int
    gaps_s: np.ndarray


def split_by_phone(source: Source, rows: Rows, radio: RadioProfile) -> list[TraceFile]:
    """Split a log's rows into one `TraceFile` for each phone and run."""
    # First, as the next steps drop rows that earlier releases kept.
    former = _read_as_formerly(source, rows, radio)
    is_first = np.isin(np.arange(len(rows.series)), list(former))
    _drop_uplink(rows)
    drop_odd_rows(source, rows)
    files = []
    timings = []
    for phone in find_phones(rows):
        file, own_timings = _read_phone(source, rows, radio, phone, assign_seconds)
        # A former part belongs to the phone that now holds its first row.
        parts = [former[row] for row in phone.rows[is_first[phone.rows]].tolist()]
        checksum = file.checksum()
        files.append(replace(file, former=tuple(p for p in parts if p.checksum() != checksum)))
        timings += own_timings
    if timings:
        _check_clock(source, rows, timings)
    return files if len(files) > 1 else [replace(files[0], name=source.name)]


def _read_as_formerly(source: Source, rows: Rows, radio: RadioProfile) -> dict[int, TraceFile]:
    """The usable parts that earlier releases made of a log, by the index of their first row."""
    parts = {
        indices[0]: _read_phone(source, rows, radio, Phone(ids, False, indices), whole_seconds)[0]
        for ids, indices in former_series(rows).items()
        if indices.size
    }
    return {row: part for row, part in parts.items() if part.stretches}


def _drop_uplink(rows: Rows) -> None:
    """Drop the rows marked as uplink, if they hold the uplink's own measurement."""
    if rows.header.measures_downlink(rows.scale) or not rows.is_uplink.any():
        return
    if rows.header.may_be_speed_test():
        # A speed test runs one way at a time, but a log of both links has both in the same second.
        moments = np.floor(rows.seconds) * len(rows.labels) + rows.series  # a second of a series
        if np.isin(moments[rows.is_uplink], moments[~rows.is_uplink]).mean() <= 0.5:
            return
    rows.drop(np.flatnonzero(rows.is_uplink), UPLINK)


def _read_phone(
    source: Source,
    rows: Rows,
    radio: RadioProfile,
    phone: Phone,
    to_seconds: Callable[[np.ndarray], np.ndarray],
) -> tuple[TraceFile, list[_Timing]]:
    """Turn one phone's rows into stretches. `to_seconds` gives the second of each row."""
    reasons = rows.reasons[phone.rows]
    if rows.carriers.size and (reasons == KEPT).any():
        carriers = rows.carriers[phone.rows]
        reasons[(reasons == KEPT) & (carriers > carriers[reasons == KEPT].min())] = CARRIER
    kept = phone.rows[reasons == KEPT]
    all_times = rows.seconds[kept]
    if rows.period_s is not None:  # a row without a value takes its time too
        is_timed = ~np.isin(reasons, (UPLINK, CARRIER))
        all_times = rows.period_s * np.cumsum(is_timed)[reasons == KEPT]
    cqi_db = np.array([radio.snr_thresholds_db[0] - _BELOW_RANGE_DB, *radio.snr_middles_db])
    stretches = []
    timings = []
    measured = 0
    for times, values in split_at_restarts(all_times, rows.values[kept]) if kept.size else []:
        seconds, values = median_per_second(to_seconds(times), values)
        if rows.scale == "cqi":  # a half rounds down, as a scheduler would play safe
            values = cqi_db[np.ceil(values - 0.5).astype(np.int64)]
        stretches += fill_gaps(seconds, values)
        timings.append(_Timing(np.ptp(times), len(times), np.diff(seconds)))
        measured += len(seconds)
    counts = np.bincount(reasons, minlength=len(REASONS)).tolist()
    dropped = dict(zip(REASONS[1:], counts[1:], strict=True))
    dropped["repeating a second"] = len(kept) - measured
    file = TraceFile(
        name=_trace_name(source.name, phone.ids),
        stretches=tuple(stretches),
        rows=len(phone.rows),
        dropped={reason: count for reason, count in dropped.items() if count},
        filled=sum(map(len, stretches)) - measured,
        source=source.name,
        phone=_phone_id(source.name, phone),
        scale=rows.scale,
        reading=rows.reading,
    )
    return file, timings


def _trace_name(file_name: str, ids: Ids) -> str:
    parts = [ids.label] if ids.label else []
    if ids.run:
        parts.append(f"run {ids.run}")
    return f"{file_name}#{', '.join(parts)}" if parts else file_name


def _phone_id(file_name: str, phone: Phone) -> str:
    """The id under which the split keeps a phone together, in all its runs and files."""
    ids = phone.ids
    if ids.phone or not ids.label:
        return ids.phone
    if ids.node and (ids.rnti or not phone.is_handed_over):
        return ids.node
    return f"{file_name}#{ids.label}"  # an RNTI means nothing outside its file


def _check_clock(source: Source, rows: Rows, timings: list[_Timing]) -> None:
    """Refuse timestamps that cannot give about one row a second."""
    if "time" in rows.header.prefixed and _goes_back_and_forth(rows):
        raise source.error(
            f"{rows.header.title('time')!r} rises and falls, so it is no clock; name one with "
            "--columns time=TITLE, or give the seconds between rows with --period"
        )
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


def _goes_back_and_forth(rows: Rows) -> bool:
    """Whether the times under one id rise and fall, as a duration does."""
    steps = np.diff(rows.seconds[np.argsort(rows.series, kind="stable")])
    rises, falls = (steps > 0).sum(), (steps < 0).sum() - len(rows.labels) + 1
    return bool(min(rises, falls) > len(steps) / 4)
