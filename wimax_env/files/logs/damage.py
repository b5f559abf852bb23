"""Why a log's rows are dropped, and the refusal of a log that has too many bad ones."""

from collections.abc import Callable, Sequence

import numpy as np

from wimax_env.files.logs.sources import Source

REASONS = (
    "",  # a row that is kept
    "on 2G or 3G",
    "on the uplink",
    "while not attached",
    "with no CQI",
    "with no CQI or SNR",
    "with no timestamp",
    "with no phone id",
    "on a further carrier",
    "malformed",
    "with a bad timestamp",
    "with a bad value",
    "with a constant in place of a measurement",
)
KEPT, BEFORE_LTE, UPLINK, UNATTACHED, NO_CQI, NO_QUALITY, NO_TIME, NO_PHONE, CARRIER = range(9)
BAD = MALFORMED, BAD_TIME, BAD_VALUE = 9, 10, 11
FILLER = 12

_MAX_BAD_SHARE = 0.2
_ROWS_TO_JUDGE = 50_000  # if most of so many are bad, the rest is not read


class Damage:
    """The bad rows of one log, by kind: "row" for its form, "time", "cqi" or "snr" for a field."""

    def __init__(self, source: Source, scales: Sequence[str], strict: bool) -> None:
        self._source = source
        self._scales = scales
        self._strict = strict
        self._counts = dict.fromkeys(("row", "time", *scales), 0)
        self._first: dict[str, tuple[int, str]] = {}  # a row's number, and its cause
        self._rows = 0

    def note(
        self, kind: str, is_bad: np.ndarray, numbers: Sequence[int], explain: Callable[[int], str]
    ) -> None:
        """Note the bad rows of a block. `explain` gives the cause for an index into it."""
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
