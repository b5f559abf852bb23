"""Deciding which rows of a log belong to one phone, whose ids may change at each handover."""

import re
import unicodedata
from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from wimax_env.files.logs import tools
from wimax_env.files.logs.damage import KEPT, NO_PHONE, UNATTACHED
from wimax_env.files.logs.rows import Ids, Rows
from wimax_env.files.logs.timestamps import MAX_FILLED_SECONDS

# A byte that could not be decoded, a control character, or one from another alphabet.
_STRAY = re.compile(r"\\x[0-9a-f]{2}|[^ -~]")
_STRAY_BYTE = re.compile(r"\\x[0-9a-f]{2}|[\x00-\x1f\x7f\ufffd]")  # stray in any alphabet
_NUMBER = re.compile(r"(0x)?[0-9a-f]+", re.IGNORECASE)
_MOST_STRAY_ROWS = 2
_LEAST_PAUSE_S = 1.5
_MAX_CANDIDATES = 16  # keeps the work linear where many series end at once


class Phone(NamedTuple):
    """The rows of one phone in one run."""

    ids: Ids  # those of its first series
    is_handed_over: bool
    rows: np.ndarray  # indices, in the file's order


def find_phones(rows: Rows) -> list[Phone]:
    """Group a log's rows by phone and run. Rows that belong to no phone are marked as dropped."""
    runs: dict[str, dict[Ids, np.ndarray]] = {}
    for ids, indices in group_rows(rows, _repair_ids(rows)).items():
        runs.setdefault(ids.run, {})[ids] = indices
    found = {run: _phones_of_run(rows, series) for run, series in runs.items()}
    labels = {phone.ids.label for phones in found.values() for phone in phones} - {""}
    joined = []
    for phones in found.values():
        # Rows with no id are those of the only phone. Among several, nobody can tell whose.
        if len(labels) <= 1:
            ids = max((phone.ids for phone in phones), key=lambda ids: ids.label)
            is_handed_over = any(phone.is_handed_over for phone in phones)
            joined.append(Phone(ids, is_handed_over, _merge([phone.rows for phone in phones])))
            continue
        for phone in phones:
            if not phone.ids.label:
                rows.drop(phone.rows, NO_PHONE)
        joined += phones
    return sorted(joined, key=lambda phone: phone.rows[0])


def group_rows(rows: Rows, labels: list[Ids]) -> dict[Ids, np.ndarray]:
    """The indices of the rows under each distinct label. `labels` stands in for `rows.labels`."""
    codes = {ids: code for code, ids in enumerate(dict.fromkeys(labels))}
    series = np.array([codes[ids] for ids in labels], np.int32)[rows.series]
    order = np.argsort(series, kind="stable")
    edges = np.searchsorted(series[order], np.arange(1, len(codes)))
    return dict(zip(codes, np.split(order, edges), strict=True))


def _repair_ids(rows: Rows) -> list[Ids]:
    """The rows' labels, with stray bytes taken out of them."""
    counts = np.bincount(rows.series).tolist()
    columns = []
    for texts in zip(*rows.labels, strict=True):
        totals: Counter[str] = Counter()
        for text, count in zip(texts, counts, strict=True):
            totals[text] += count
        repairs = _find_repairs(totals)
        columns.append([repairs.get(text, text) for text in texts])
    return [Ids(*texts) for texts in zip(*columns, strict=True)]


def _find_repairs(totals: Counter[str]) -> dict[str, str]:
    """What each damaged id of a column stands for, or "" if that is lost. `totals` counts rows."""
    plain = {text for text in totals if text and not _STRAY.search(text)}
    usual = [text for text, count in totals.items() if text and count > _MOST_STRAY_ROWS]
    are_numbers = bool(usual) and all(map(str.isdecimal, usual))
    repairs = {}
    for text in totals:
        bare = _STRAY.sub("", unicodedata.normalize("NFKC", text)).strip()
        is_undecoded = "\\x" in text or not text.isprintable()
        is_odd = is_undecoded or (are_numbers and not _NUMBER.fullmatch(text))
        strays = islice(_STRAY_BYTE.finditer(text), 20)
        shorter = (text[: stray.start()] + text[stray.end() :] for stray in strays)
        if bare != text and bare in plain:
            repairs[text] = bare
        elif whole := next((each for each in shorter if each and each in totals), ""):
            repairs[text] = whole
        elif plain and is_odd and totals[text] <= _MOST_STRAY_ROWS:
            repairs[text] = ""
    return repairs


def _phones_of_run(rows: Rows, series: dict[Ids, np.ndarray]) -> list[Phone]:
    """The phones of one run. Only a real phone id is taken at its word."""
    positions = rows.header.positions
    if "phone" in positions or len(series) == 1:
        return [Phone(ids, False, indices) for ids, indices in series.items()]
    if rows.header.tool.logs_one_phone and "rnti" not in positions:
        return [Phone(Ids(run=next(iter(series)).run), True, _merge(list(series.values())))]
    unattached = _unattached(rows, series)
    for ids in unattached:
        rows.drop(series[ids], UNATTACHED)
    named = [ids for ids in series if ids.label and ids not in unattached]
    # Rows without a value count too: they show that the phone was still there.
    timed = [series[ids][~np.isnan(rows.seconds[series[ids]])] for ids in named]
    groups = _join_handovers([(rows.seconds[each], rows.values[each]) for each in timed])
    phones = [
        Phone(named[group[0]], len(group) > 1, _merge([series[named[each]] for each in group]))
        for group in groups
    ]
    if rest := [indices for ids, indices in series.items() if not ids.label or ids in unattached]:
        phones.append(Phone(Ids(run=next(iter(series)).run), False, _merge(rest)))
    return phones


def _unattached(rows: Rows, series: dict[Ids, np.ndarray]) -> set[Ids]:
    """The series under RNTI 0, which every phone has until it attaches.

    Where all series start together, nobody attached, and 0 is only the first phone's number.
    """
    kept = (indices[rows.reasons[indices] == KEPT] for indices in series.values())
    starts = {rows.seconds[indices].min() for indices in kept if indices.size}
    if len(starts) <= 1:
        return set()
    return {ids for ids in series if re.fullmatch(tools.NO_RNTI, ids.rnti)}


def _merge(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts))


class _Visit(NamedTuple):
    """A span of time in which one series has rows without a pause."""

    start: float
    end: float
    series: int
    first_value: float
    last_value: float


def _join_handovers(series: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[list[int]]:
    """Group the series, each given as its times and values, into phones. Returns their indices.

    Two series are one phone if one follows the other without a gap, and they never overlap.
    """
    visits = _find_visits(series) if series else []
    # Each phone is known by the index of one of its series.
    phone_of = list(range(len(series)))
    members = {index: [index] for index in phone_of}
    spans: list[list[_Visit]] = [[] for _ in series]
    for visit in visits:
        spans[visit.series].append(visit)
    overlapping = set()  # the pairs of phones already found to be two
    by_end = sorted(visits, key=lambda visit: visit.end)
    for visit in visits:
        for earlier in _predecessors(visit, by_end):
            pair = phone_of[earlier.series], phone_of[visit.series]
            small, large = sorted(pair, key=lambda phone: len(spans[phone]))
            if small == large:
                break
            if pair in overlapping or _overlap(spans[small], spans[large]):
                overlapping.add(pair)
                continue
            for each in spans[small]:
                insort(spans[large], each)
                phone_of[each.series] = large
            members[large] += members.pop(small)
            break
    return sorted(sorted(group) for group in members.values())


def _find_visits(series: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[_Visit]:
    """Cut each series at its pauses, since a phone may leave a node and come back to it."""
    steps = np.concatenate([np.diff(np.unique(times)) for times, _ in series])
    pause = _LEAST_PAUSE_S * max(1.0, float(np.median(steps)) if steps.size else 1.0)
    visits = []
    for index, (times, values) in enumerate(series):
        order = np.argsort(times, kind="stable")
        cuts = np.flatnonzero(np.diff(times[order]) > pause) + 1
        for rows in np.split(order, cuts) if times.size else ():
            first, last = rows[0], rows[-1]
            visits.append(_Visit(times[first], times[last], index, values[first], values[last]))
    return sorted(visits)


def _predecessors(visit: _Visit, by_end: list[_Visit]) -> list[_Visit]:
    """The visits that end just before this one: the nearest first, in time and then in value."""
    last = bisect_right(by_end, visit.start, key=lambda each: each.end)
    found = [
        each
        for each in by_end[max(0, last - _MAX_CANDIDATES) : last]
        if each.start < visit.start and visit.start - each.end <= MAX_FILLED_SECONDS + 1
    ]
    return sorted(
        found,
        key=lambda each: (
            each.series != visit.series,
            visit.start - each.end,
            abs(visit.first_value - each.last_value),
        ),
    )


def _overlap(few: list[_Visit], many: list[_Visit]) -> bool:
    """Whether two sorted lists of visits overlap. A handover may share its one timestamp."""
    for visit in few:
        place = bisect_left(many, visit)
        for other in many[max(0, place - 1) : place + 1]:
            first, second = sorted((visit, other))
            if second.start < first.end or second.start == first.start or second.end == first.end:
                return True
    return False
