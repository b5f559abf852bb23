"""The phones, and the runs, of one log."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wimax_env.files.logs.rows import CARRIER, KEPT, NO_PHONE, REASONS, Rows
from wimax_env.files.logs.series import MAX_FILLED_SECONDS, medians, split_at_restarts, stretches_of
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


def phones_of(source: Source, rows: Rows, radio: RadioProfile) -> list[TraceFile]:
    labels = _settle_missing_ids(rows)
    order = np.argsort(rows.series, kind="stable")
    edges = np.searchsorted(rows.series[order], np.arange(len(labels) + 1))
    cqi_db = np.array([radio.snr_thresholds_db[0] - _BELOW_RANGE_DB, *radio.snr_middles_db])
    members = {label: order[edges[at] : edges[at + 1]] for at, label in enumerate(labels)}
    members = {label: own for label, own in members.items() if own.size}
    files, steps, reading = [], [], _reading(rows)
    for (phone, run), own in members.items():
        reasons = rows.reasons[own]
        if rows.carriers.size and (reasons == KEPT).any():
            further = rows.carriers[own] > rows.carriers[own][reasons == KEPT].min()
            reasons[(reasons == KEPT) & further] = CARRIER
        kept, stretches, measured = own[reasons == KEPT], [], 0
        for times, values in (
            split_at_restarts(rows.seconds[kept], rows.values[kept]) if kept.size else ()
        ):
            seconds, values = medians(times, values)
            if rows.scale == "cqi":  # a half rounds down, as a scheduler would play safe
                values = cqi_db[np.ceil(values - 0.5).astype(np.int64)]
            stretches += stretches_of(seconds, values)
            steps.append((np.ptp(times), len(times), np.diff(seconds)))
            measured += len(seconds)
        dropped = dict(
            zip(REASONS[1:], np.bincount(reasons, minlength=len(REASONS))[1:].tolist(), strict=True)
        )
        dropped["repeating a second"] = len(kept) - measured
        suffix = ", ".join(filter(None, [phone, run and f"run {run}"]))
        files.append(
            TraceFile(
                f"{source.name}#{suffix}" if suffix and len(members) > 1 else source.name,
                tuple(stretches),
                len(own),
                {reason: count for reason, count in dropped.items() if count},
                sum(map(len, stretches)) - measured,
                source.name,
                # An RNTI means nothing outside its file.
                phone and (phone if "phone" in rows.header.positions else f"{source.name}#{phone}"),
                rows.scale,
                reading,
            )
        )
    if steps:
        _check_clock(source, rows, steps)
    return files


def _settle_missing_ids(rows: Rows) -> list[tuple[str, str]]:
    """A row with no phone id belongs to the only phone, and among several to none."""
    phones = {phone for phone, _ in rows.labels if phone}
    if len(phones) > 1:
        unknown = np.array([not phone for phone, _ in rows.labels])[rows.series]
        rows.reasons[unknown & (rows.reasons == KEPT)] = NO_PHONE
        return rows.labels
    merged = [(next(iter(phones), ""), run) for _, run in rows.labels]
    codes = {label: code for code, label in enumerate(dict.fromkeys(merged))}
    rows.series = np.array([codes[label] for label in merged], np.int32)[rows.series]
    return list(codes)


def _check_clock(source: Source, rows: Rows, runs: list[tuple[float, int, np.ndarray]]) -> None:
    span, most_rows = max(run[0] for run in runs), max(run[1] for run in runs)
    gaps = np.concatenate([run[2] for run in runs])
    if span == 0 and most_rows > 10:
        raise source.error(
            f"every timestamp is {rows.clock.first!r}; were the seconds lost from them?"
        )
    if 0 < span < _LEAST_SPAN_S:
        raise source.no_log(f"it spans only {span:.2g} s, but a frame stands for one second")
    is_guess = rows.clock.is_numeric and rows.header.time_unit is None
    gap = (np.median(gaps) if is_guess else gaps.min()) if gaps.size else 0
    if gap > MAX_FILLED_SECONDS + 1 and (gaps.size > 1 or is_guess):
        advice = (
            "give their unit, as in --columns time=TITLE:ms"
            if is_guess
            else "were the seconds lost from its timestamps?"
        )
        raise source.error(
            f"rows are {gap:g} s apart, but a trace needs about one a second; {advice}"
        )


def _reading(rows: Rows) -> str:
    header = rows.header
    snr_unit = "a power ratio" if header.snr_is_ratio else "dB"
    units = {"time": rows.clock.unit, rows.scale: snr_unit if rows.scale == "snr" else "an index"}
    roles = [role for role in header.positions if role in units or role not in ("cqi", "snr")]
    parts = [
        f"{role}={header.title(role)}" + f" ({units.get(role)})" * (role in units) for role in roles
    ]
    return f"{header.tool.name}: " * bool(header.tool.name) + ", ".join(parts)
