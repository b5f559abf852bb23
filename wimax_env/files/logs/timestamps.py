"""Reading a column of timestamps in any one spelling, a block at a time."""

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from wimax_env.checks import InputError
from wimax_env.files.logs.tools import SECONDS_PER_UNIT
from wimax_env.files.table import is_missing
from wimax_env.files.values import ColumnError, parse_column, possible_numbers

_YEAR_FIRST = re.compile(
    r"((?:19|20)\d\d)[./-]?(\d\d)[./-]?(\d\d)[_ T]*(\d\d)[.:-]?(\d\d)[.:-]?(\d\d)(?:[.,](\d+))?",
    re.ASCII,
)
_DOTTED_TIME = re.compile(r"[_ ](\d{1,2})[.-](\d\d)[.-](\d\d)$")
_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d{1,2}[./-]\d{1,2}[./-]\d{2,4}\b")
_NO_DATE = re.compile(r"\d{1,2}:\d\d")
_SECONDS_PER_DAY = 86_400
_LIKELY_UNIX_S = (9e8, 4.2e9)  # from 1998 to 2103
_LONGEST_SINCE_START = 1e11


def looks_like_time(text: str) -> bool:
    return bool(possible_numbers(text) or re.search(r"\d[:.]\d\d[:.]\d\d|^\s*\d+:\d\d", text[:100]))


class TimestampParser:
    """Collects the timestamps of one log. The first one sets the spelling."""

    def __init__(self, unit: str | None) -> None:
        self.unit = unit
        self.first = ""
        self.is_numeric = False
        self._blocks: list[np.ndarray] = []  # each (readings, rows); a date may have two readings

    def add(self, texts: Sequence[str], wanted: np.ndarray) -> None:
        """Add a block of timestamps. A missing one is NaN; a wrong one that is `wanted` raises."""
        if not self.first:
            found = (text.strip() for text, kept in zip(texts, wanted, strict=True) if kept)
            self.first = next((text for text in found if not is_missing(text)), "")
            self.is_numeric = bool(possible_numbers(self.first)) and not _YEAR_FIRST.fullmatch(
                self.first
            )
        if self.is_numeric:
            seconds, wrong = parse_column(texts)
            wrong = (wrong | (np.abs(seconds) > 1e19)) & wanted
            if wrong.any():
                index = int(wrong.argmax())
                raise ColumnError(
                    f"timestamp {texts[index][:60]!r} is not a number, as the first is", index
                )
            self._blocks.append(seconds[None])
            return
        is_ambiguous = _DAY_OR_MONTH_FIRST.match(self.first.replace("_", " "))
        orders = (False, True) if is_ambiguous else (False,)  # whether the day comes first
        known: dict[str, list[float]] = {}
        block = np.full((len(texts), len(orders)), np.nan)
        for index in np.flatnonzero(wanted).tolist():
            text = texts[index].strip()
            if text not in known:
                known[text] = [
                    np.nan if is_missing(text) else _parse_seconds(text, index, order)
                    for order in orders
                ]
            block[index] = known[text]
        self._blocks.append(block.T)

    def seconds(self) -> np.ndarray:
        """All timestamps in seconds, from an arbitrary zero. Also settles `unit`."""
        count = max(map(len, self._blocks))
        options = np.hstack(
            [np.broadcast_to(block, (count, block.shape[1])) for block in self._blocks]
        )
        self._blocks = []
        known = ~np.isnan(options[0])
        seconds = options[0]
        if count > 1:  # 01/02 may be in January or February: take the order that jumps least
            seconds = min(options, key=lambda option: np.abs(np.diff(option[known])).sum())
        if not known.any():
            return seconds
        if self.is_numeric:
            return self._to_seconds(seconds, seconds[known])
        self.unit = "date and time"
        if _NO_DATE.match(self.first):
            seconds[known] = np.unwrap(seconds[known], period=_SECONDS_PER_DAY)
        return seconds

    def _to_seconds(self, numbers: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Convert numeric timestamps to seconds, and guess their unit if none was given."""
        if self.unit is None:
            steps = np.diff(np.unique(known[:10_000]))
            if 30_000 < known[0] < 80_000 and steps.size and np.median(steps) < 1e-3:
                self.unit = "a spreadsheet's days"
                return np.round(numbers * _SECONDS_PER_DAY)
            low, high = _LIKELY_UNIX_S
            fitting = [
                unit
                for unit in ("s", "ms", "us", "ns")
                if low < known[0] * SECONDS_PER_UNIT[unit] < high
            ]
            if not fitting and known[0] > _LONGEST_SINCE_START:
                raise InputError(
                    f"timestamp {self.first!r} is no likely date in s, ms, us or ns since 1970; "
                    "if it counts from elsewhere, give its unit, as in --columns time=TITLE:us"
                )
            self.unit = fitting[0] if fitting else "s"
        return (numbers - known[0]) * SECONDS_PER_UNIT[self.unit]


def _parse_seconds(text: str, index: int, day_first: bool) -> float:
    try:
        if plain := _YEAR_FIRST.fullmatch(text):
            year, month, day, hour, minute, second = map(int, plain.groups()[:6])
            moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
            return moment.timestamp() + float(f"0.{plain[7] or 0}")
        moment = _parse_datetime(text, day_first)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError, ArithmeticError):
        raise ColumnError(f"timestamp {text[:60]!r} is not a date and time", index) from None


def _parse_datetime(text: str, day_first: bool) -> datetime:
    try:
        return datetime.fromisoformat(f"2000-01-01 {text}" if _NO_DATE.match(text) else text)
    except ValueError:
        from dateutil import parser

    spelled = _DOTTED_TIME.sub(r" \1:\2:\3", text[:100]).replace("_", " ")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about time zone names, which differences cancel
        return parser.parse(spelled, default=datetime(2000, 1, 1), dayfirst=day_first)
