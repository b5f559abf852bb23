"""Joining the series that one phone leaves under a new node, cell or RNTI at each handover."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wimax_env.files.logs.series import MAX_FILLED_SECONDS

_LEAST_PAUSE_S = 1.5
_MAX_CANDIDATES = 16  # keeps the work linear where many series end at once


class _Visit(NamedTuple):
    """A span of time in which one series has rows without a pause."""

    start: float
    end: float
    series: int
    first_value: float
    last_value: float


def join_handovers(series: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[list[int]]:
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
