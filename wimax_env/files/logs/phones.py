"""From each phone's rows to unbroken stretches of one value a second."""

import hashlib
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wimax_env.files.columns import Choices, by_old_rules, format_titles
from wimax_env.files.logs import doubts
from wimax_env.files.logs.damage import BAD_TIME, CARRIER, FILLER, KEPT, MALFORMED, REASONS, UPLINK
from wimax_env.files.logs.ids import Phone, find_phones
from wimax_env.files.logs.rows import Ids, Rows
from wimax_env.files.logs.timestamps import MAX_FILLED_SECONDS
from wimax_env.files.text import say_once
from wimax_env.files.values import find_filler
from wimax_env.model.radio import RadioProfile
from wimax_env.progress import notice

_LEAST_SPAN_S = 0.5
_FAR_S = 3600
_LEAST_LINK_GAP = {"snr": 4.0, "cqi": 2.0}  # a phone's antennas and subbands differ by less
_TOO_HIGH_DB = 55
_LEAST_CONSTANT_S = 10  # a measurement may well stay the same for less
_BELOW_RANGE_DB = 3.0  # what CQI 0 stands for, under the lowest threshold
_ROUNDING_S = 1e-6
_ABOUT_A_SECOND = (0.75, 1.35)  # the shortest and the longest such period, in s
_NEIGHBOURS = 5  # the rows on each side that tell jitter from a lost row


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
    unused: tuple[str, ...] = ()  # the titles of the columns that were not read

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


def split_by_phone(
    rows: Rows, radio: RadioProfile, former: dict[int, TraceFile], choices: Choices
) -> dict[TraceFile, np.ndarray]:
    """Split a log's rows into one `TraceFile` for each phone and run, with its fingerprint.

    `former` holds the parts that earlier releases made of them, by the index of their first row.
    """
    is_first = np.isin(np.arange(len(rows.series)), list(former))
    _drop_uplink(rows)
    _drop_odd_rows(rows)
    files = []
    fingerprints = []
    timings = []
    for phone in find_phones(rows):
        if not by_old_rules(choices):
            _check_constant(rows, phone, choices)
            _check_one_link(rows, phone, choices)
        file, own_timings = read_phone(rows, radio, phone, _assign_seconds)
        # A former part belongs to the phone that now holds its first row.
        parts = [former[row] for row in phone.rows[is_first[phone.rows]].tolist()]
        checksum = file.checksum()
        files.append(replace(file, former=tuple(p for p in parts if p.checksum() != checksum)))
        timings += own_timings
        values = rows.values[phone.rows[rows.reasons[phone.rows] == KEPT]]
        fingerprints.append(doubts.fingerprint(values, file.seconds))
    if timings:
        _check_clock(rows, timings)
    if len(files) == 1:
        files = [replace(files[0], name=rows.source.name)]
    return dict(zip(files, fingerprints, strict=True))


def _check_constant(rows: Rows, phone: Phone, choices: Choices) -> None:
    """Drop a phone whose SNR is a filler, and speak of other values that are hardly measured."""
    kept = phone.rows[rows.reasons[phone.rows] == KEPT]
    if rows.scale in choices or not kept.size:
        return
    values, source = rows.values[kept], rows.source
    title = repr(rows.header.title(rows.scale)[:60])
    if not rows.header.snr_is_ratio and np.quantile(values, 0.9) > _TOO_HIGH_DB:
        say_once(source.path, f"{title} is often above {_TOO_HIGH_DB}; is it really in dB?")
    filler = None if rows.scale == "snr" and rows.header.snr_is_ratio else find_filler(values)
    is_short = np.ptp(rows.seconds[kept]) < _LEAST_CONSTANT_S
    if filler is None and (np.ptp(values) or is_short):
        return
    cause = f"{title} is {np.median(values):g} {'nearly ' if np.ptp(values) else ''}throughout"
    # CQI 0 is also what a phone out of coverage reports.
    if rows.scale == "cqi" or filler is None or is_short:
        say_once(source.path, f"for a phone, {cause}; that is played as measured")
        return
    flag = f"--columns snr={rows.header.positions['snr'] + 1}"
    cause += f", so it was hardly measured; to use it anyway, give {flag}"
    rows.drop(kept, FILLER)
    if not (rows.reasons == KEPT).any():
        raise source.no_log_error(cause)
    notice(f"{source.path}: the phone {phone.ids.label!r:.60} is dropped: {cause}")


def _check_one_link(rows: Rows, phone: Phone, choices: Choices) -> None:
    """Refuse, or speak of, rows that an unused column may part into several phones or stations."""
    kept = phone.rows[rows.reasons[phone.rows] == KEPT]
    if not kept.size:
        return
    parts = _split_at_restarts(rows.seconds[kept], rows.values[kept])
    gap = max(doubts.gap_between_links(*part) for part in parts)
    least_gap = _LEAST_LINK_GAP[rows.scale]
    unused = format_titles(rows.header.unused(rows.scale))
    if gap or any(doubts.shares_times(*part) for part in parts):
        cause, result = "there are several different values at one time", "their median is used"
    elif unused and any(doubts.jumps_about(*part, 2 * least_gap) for part in parts):
        cause, result = "the values jump from row to row", "they are played as one phone"
    else:
        return
    cause += f" (columns not used: {unused or 'none'})"
    advice = (
        "say which column tells the phones apart with --columns phone=TITLE; for a row for each "
        "phone and station, add rows for the relays' feeds and give --links"
    )
    if unused and gap >= least_gap and "phone" not in choices and rows.period_s is None:
        raise rows.source.error(f"{cause}; {advice}")
    say_once(rows.source.path, f"{cause}; {result}; if that is wrong, {advice}")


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


def _drop_odd_rows(rows: Rows) -> None:
    """Drop rows that parse, but are odd in a way that few others are: cut short, or far in time."""

    def drop_if_rare(is_odd: np.ndarray, kept: np.ndarray, reason: int, cause: str) -> None:
        if len(kept) > 3 and 0 < is_odd.sum() <= max(1, len(kept) / 100):
            rows.drop(kept[is_odd], reason)
            rows.damage.append(str(rows.source.error(f"{is_odd.sum():,} {cause}")))

    kept = np.flatnonzero(rows.reasons == KEPT)
    drop_if_rare(rows.is_cut[kept], kept, MALFORMED, "row(s) have fewer fields than the others")
    kept = np.flatnonzero(rows.reasons == KEPT)
    is_far = np.pad(np.abs(np.diff(rows.seconds[kept])) > _FAR_S, 1, constant_values=True)
    cause = "timestamp(s) lie more than an hour from those around them"  # as after a lost digit
    drop_if_rare(is_far[:-1] & is_far[1:], kept, BAD_TIME, cause)


def read_phone(
    rows: Rows, radio: RadioProfile, phone: Phone, to_seconds: Callable[[np.ndarray], np.ndarray]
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
    for times, values in _split_at_restarts(all_times, rows.values[kept]) if kept.size else []:
        seconds, values = _median_per_second(to_seconds(times), values)
        if rows.scale == "cqi":  # a half rounds down, as a scheduler would play safe
            values = cqi_db[np.ceil(values - 0.5).astype(np.int64)]
        stretches += _fill_gaps(seconds, values)
        timings.append(_Timing(np.ptp(times), len(times), np.diff(seconds)))
        measured += len(seconds)
    counts = np.bincount(reasons, minlength=len(REASONS)).tolist()
    dropped = dict(zip(REASONS[1:], counts[1:], strict=True))
    dropped["repeating a second"] = len(kept) - measured
    file = TraceFile(
        name=_trace_name(rows.source.name, phone.ids),
        stretches=tuple(stretches),
        rows=len(phone.rows),
        dropped={reason: count for reason, count in dropped.items() if count},
        filled=sum(map(len, stretches)) - measured,
        source=rows.source.name,
        phone=_phone_id(rows.source.name, phone),
        scale=rows.scale,
        reading=rows.reading,
        unused=rows.header.unused(rows.scale),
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


def _check_clock(rows: Rows, timings: list[_Timing]) -> None:
    """Refuse timestamps that cannot give about one row a second."""
    if "time" in rows.header.prefixed and _goes_back_and_forth(rows):
        raise rows.source.error(
            f"{rows.header.title('time')!r} rises and falls, so it is no clock; name one with "
            "--columns time=TITLE, or give the seconds between rows with --period"
        )
    span = max(timing.span_s for timing in timings)
    most_rows = max(timing.rows for timing in timings)
    gaps = np.concatenate([timing.gaps_s for timing in timings])
    if span == 0 and most_rows > 10:
        raise rows.source.error(
            f"every timestamp is {rows.clock.first!r}; were the seconds lost from them?"
        )
    if 0 < span < _LEAST_SPAN_S:
        raise rows.source.no_log_error(
            f"it spans only {span:.2g} s, but a frame stands for one second"
        )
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
        raise rows.source.error(
            f"rows are {gap:g} s apart, but a trace needs about one a second; {advice}"
        )


def _goes_back_and_forth(rows: Rows) -> bool:
    """Whether the times under one id rise and fall, as a duration does."""
    steps = np.diff(rows.seconds[np.argsort(rows.series, kind="stable")])
    rises, falls = (steps > 0).sum(), (steps < 0).sum() - len(rows.labels) + 1
    return bool(min(rises, falls) > len(steps) / 4)


def _split_at_restarts(
    times: np.ndarray, values: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Split rows where the clock started again. Rows merely out of order stay together."""
    steps = np.diff(times)
    if (steps <= 0).all():  # newest first
        return [(times, values)]
    far_back = steps < -MAX_FILLED_SECONDS
    to_start = (steps <= -1) & (times[1:] < times.min() + 1) & (times[0] < times.min() + 1)
    starts = np.flatnonzero(far_back | to_start) + 1
    if not starts.size or len(starts) > max(2, len(times) // 4):
        return [(times, values)]
    seconds = whole_seconds(times)
    if sum(len(np.unique(part)) for part in np.split(seconds, starts)) == len(np.unique(seconds)):
        return [(times, values)]  # no second comes twice
    return list(zip(np.split(times, starts), np.split(values, starts), strict=True))


def whole_seconds(times: np.ndarray) -> np.ndarray:
    """The whole seconds that have passed at each row, since the earliest."""
    return np.floor(times - times.min() + _ROUNDING_S)


def _assign_seconds(times: np.ndarray) -> np.ndarray:
    """The second that each row stands for, counted from the earliest.

    At about one row a second, each row gets a second of its own. Faster rows share theirs.
    """
    if len(times) < 2:
        return whole_seconds(times)
    order = np.argsort(times, kind="stable")
    elapsed = times[order] - times[order[0]]
    period = _typical_period(elapsed)
    if len(times) > 3 and np.ptp(elapsed - np.arange(len(times))) < 0.9:
        steps = np.ones(len(times) - 1)  # each row lies in a second of its own
    elif period < _ABOUT_A_SECOND[0] or _are_exact_seconds(elapsed):
        return whole_seconds(times)
    elif period > _ABOUT_A_SECOND[1]:
        return np.round(times - times.min())
    else:
        steps = _count_steps(elapsed / period)
    seconds = np.zeros(len(times))
    seconds[order[1:]] = np.cumsum(steps)
    return seconds


def _typical_period(times: np.ndarray) -> float:
    """The usual time from one row to the next."""
    period = float(np.median(np.diff(times)))
    if len(times) < 3:
        return period
    # Strong jitter makes short and long steps alternate, which two steps together even out.
    evened = float(np.median(times[2:] - times[:-2])) / 2
    return min(period, evened, key=lambda each: abs(each - 1))


def _are_exact_seconds(times: np.ndarray) -> bool:
    """Whether timestamps are whole seconds that can be taken as they stand.

    Cut to whole seconds, jitter repeats a second next to one that it skips. Repeats elsewhere
    are extra rows, such as G-NetTrack writes for an event.
    """
    steps = np.diff(times).round(3)
    if (steps % 1).any():
        return False
    repeats, skips = steps == 0, steps == 2
    is_beside_skip = np.append(False, skips[:-1]) | np.append(skips[1:], False)
    return bool(2 * (repeats & is_beside_skip).sum() <= max(repeats.sum(), skips.sum()))


def _count_steps(times: np.ndarray) -> np.ndarray:
    """How many periods lie between each row and the next. `times` are in periods, and sorted.

    Jitter moves one row, but a lost or an extra row moves all that follow. So a step counts as
    other than 1 only if the rows after it are all later, or all earlier, than those before it.
    """
    steps = np.diff(times)
    # How late each row is, and the extremes of that among the rows before and after each step.
    delays = np.pad(times - np.arange(len(times)), _NEIGHBOURS - 1, mode="edge")
    windows = sliding_window_view(delays, _NEIGHBOURS)
    least, most = windows.min(axis=1), windows.max(axis=1)
    later = least[_NEIGHBOURS:] - most[:-_NEIGHBOURS]
    earlier = least[:-_NEIGHBOURS] - most[_NEIGHBOURS:]
    counts = np.maximum(1 + np.round(later), np.round(steps) - 1).clip(min=1)
    # Extra rows share the second of the row before them, until a whole second has passed.
    is_extra = (steps < 0.6) & (earlier > 0.45)
    firsts = np.maximum.accumulate(np.where(np.append(False, is_extra), 0, np.arange(len(times))))
    counts[is_extra] = np.diff(np.floor(times - times[firsts] + _ROUNDING_S))[is_extra]
    return counts


def _median_per_second(seconds: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The seconds that have rows, in order, and the median value in each."""
    order = np.lexsort((values, seconds))
    seconds, values = seconds[order], values[order]
    starts = np.flatnonzero(np.diff(seconds, prepend=-1))
    counts = np.diff(starts, append=len(seconds))
    return seconds[starts], (values[starts + (counts - 1) // 2] + values[starts + counts // 2]) / 2


def _fill_gaps(seconds: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Hold each value through a short gap, and start a new stretch after a long one."""
    holds = np.append(np.diff(seconds), 1)
    ends = holds > MAX_FILLED_SECONDS + 1
    counts = np.where(ends, 1, holds).astype(np.int64)
    return np.split(np.repeat(values, counts), np.cumsum(counts)[ends])
