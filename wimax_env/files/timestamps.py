"""Reading a column of timestamps in any one spelling."""

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from wimax_env.checks import InputError
from wimax_env.files.values import readings

_YEAR_FIRST = re.compile(
    r"(\d{4})[./-]?(\d\d)[./-]?(\d\d)[_ T]*(\d\d)[.:-]?(\d\d)[.:-]?(\d\d)", re.ASCII
)
_DOTTED_TIME = re.compile(r"[_ ](\d{1,2})[.-](\d\d)[.-](\d\d)$")
_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d{1,2}[./-]\d{1,2}[./-]\d{2,4}\b")
_NO_DATE = re.compile(r"\d{1,2}:\d\d")
_SECONDS_PER_DAY = 86_400


class TimestampError(InputError):
    def __init__(self, cause: str, index: int) -> None:
        super().__init__(cause)
        self.index = index


def parse_timestamps(texts: Sequence[str]) -> np.ndarray:
    """Seconds on some clock. Only their differences mean anything."""
    if readings(texts[0]) and not _YEAR_FIRST.fullmatch(texts[0]):
        return _from_numbers(texts)
    orders = (False, True) if _DAY_OR_MONTH_FIRST.match(texts[0].replace("_", " ")) else (False,)
    options = [np.array([_seconds(t, i, order) for i, t in enumerate(texts)]) for order in orders]
    # Is 01/02 in January? Only a log that passes midnight can tell, or needs to know.
    seconds = min(options, key=lambda seconds: np.abs(np.diff(seconds)).sum())
    return np.unwrap(seconds, period=_SECONDS_PER_DAY) if _NO_DATE.match(texts[0]) else seconds


def _from_numbers(texts: Sequence[str]) -> np.ndarray:
    numbers = np.empty(len(texts))
    for index, text in enumerate(texts):
        found = readings(text)
        if not found or abs(found[0]) > 1e19:
            raise TimestampError(f"timestamp {text[:60]!r} is not a number, as the first is", index)
        numbers[index] = found[0]
    steps = np.diff(np.unique(numbers))
    if 30_000 < numbers[0] < 80_000 and steps.size and np.median(steps) < 1e-3:
        return np.round(numbers * _SECONDS_PER_DAY)  # a spreadsheet's days
    while numbers[0] > 1e11:  # Unix time in milli-, micro- or nanoseconds
        numbers /= 1000
    return numbers


def _seconds(text: str, index: int, day_first: bool) -> float:
    try:
        if plain := _YEAR_FIRST.fullmatch(text):
            year, month, day, hour, minute, second = map(int, plain.groups())
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
        spelled = _DOTTED_TIME.sub(r" \1:\2:\3", text[:100]).replace("_", " ")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about time zone names, which differences cancel
            moment = parser.parse(spelled, default=datetime(2000, 1, 1), dayfirst=day_first)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError, ArithmeticError):
        raise TimestampError(f"timestamp {text[:60]!r} is not a date and time", index) from None
