"""Counting a log's bad rows, and refusing a log that has too many."""

from collections.abc import Callable, Sequence

import numpy as np

from wimax_env.files.logs.parsed import BAD, BAD_TIME, BAD_VALUE, KEPT, MALFORMED, Rows
from wimax_env.files.logs.sources import Source

_MAX_BAD_SHARE = 0.2
_FAR_S = 3600
_ROWS_TO_JUDGE = 50_000  # if most of so many are bad, the rest is not read


class Damage:
    """The bad rows of one log, by kind: "row" for its form, "time", "cqi" or "snr" for a field."""

    def __init__(self, source: Source, scales: Sequence[str], strict: bool) -> None:
        self._source = source
        self._scales = scales
        self._strict = strict
        self._masks: dict[str, list[np.ndarray]] = {scale: [] for scale in scales}
        self._counts = dict.fromkeys(("row", "time", *scales), 0)
        self._first: dict[str, tuple[int, str]] = {}  # a row's number, and its cause
        self._rows = 0

    def note(
        self, kind: str, is_bad: np.ndarray, numbers: Sequence[int], explain: Callable[[int], str]
    ) -> None:
        """Note the bad rows of a block. `explain` gives the cause for an index into it."""
        if kind in self._masks:
            self._masks[kind].append(is_bad)
        self._counts[kind] += int(is_bad.sum())
        if kind not in self._first and is_bad.any():
            index = int(is_bad.argmax())
            self._first[kind] = numbers[index], explain(index)

    def end_block(self, rows: int) -> None:
        """Count a block's rows, and refuse a log that is already past saving."""
        self._rows += rows
        # A wrong value counts only in the column that is used, which is not known yet.
        kinds = ("row", "time", min(self._scales, key=self._counts.__getitem__))
        bad = sum(self._counts[kind] for kind in kinds)
        if self._strict and (self._counts["row"] or self._counts["time"]):
            self._refuse(kinds[:2], bad, self._rows)
        if self._rows >= _ROWS_TO_JUDGE and 2 * bad > self._rows:
            self._refuse(kinds, bad, self._rows)

    def mask(self, scale: str) -> np.ndarray:
        """For each row, whether its "cqi" or "snr" is wrong."""
        return np.concatenate(self._masks[scale])

    def report(self, scale: str, reasons: np.ndarray, is_mistaken: bool) -> list[str]:
        """A line for each kind of bad row. Refuses a log with many, or any if `is_mistaken`."""
        counts = np.bincount(reasons, minlength=max(BAD) + 1).tolist()
        kinds = {"row": counts[MALFORMED], "time": counts[BAD_TIME], scale: counts[BAD_VALUE]}
        bad, good = sum(kinds.values()), counts[KEPT]
        if not good and self._first:
            self._refuse(list(self._first), max(self._counts.values()), self._rows)
        # One bad row in a short log is no sign of a wrong column.
        is_many = bad >= good or bad > max(1, _MAX_BAD_SHARE * (bad + good))
        if bad and (self._strict or is_mistaken or is_many):
            self._refuse(list(kinds), bad, bad + good)
        lines = []
        for kind, count in kinds.items():
            if count:
                row, cause = self._first[kind]
                others = f" (and {count - 1:,} more such rows)" if count > 1 else ""
                lines.append(str(self._source.error(cause + others, row)))
        return lines

    def _refuse(self, kinds: Sequence[str], bad: int, rows: int) -> None:
        row, cause = self._first[max(kinds, key=self._counts.__getitem__)]
        if not self._strict:
            cause += f" ({bad:,} of {rows:,} rows are bad)"
        raise self._source.error(cause, row)


def drop_odd_rows(source: Source, rows: Rows) -> None:
    """Drop rows that parse, but are odd in a way that few others are: cut short, or far in time."""

    def drop_if_rare(is_odd: np.ndarray, kept: np.ndarray, reason: int, cause: str) -> None:
        if len(kept) > 3 and 0 < is_odd.sum() <= max(1, len(kept) / 100):
            rows.drop(kept[is_odd], reason)
            rows.damage.append(str(source.error(f"{is_odd.sum():,} {cause}")))

    kept = np.flatnonzero(rows.reasons == KEPT)
    drop_if_rare(rows.is_cut[kept], kept, MALFORMED, "row(s) have fewer fields than the others")
    kept = np.flatnonzero(rows.reasons == KEPT)
    is_far = np.pad(np.abs(np.diff(rows.seconds[kept])) > _FAR_S, 1, constant_values=True)
    cause = "timestamp(s) lie more than an hour from those around them"  # as after a lost digit
    drop_if_rare(is_far[:-1] & is_far[1:], kept, BAD_TIME, cause)
