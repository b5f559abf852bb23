"""Reading a column of timestamps in any one spelling, a block at a time."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from wimax_env.checks import InputError
from wimax_env.files.logs.tools import SECONDS_PER_UNIT
from wimax_env.files.table import is_missing
from wimax_env.files.values import parse_column, possible_numbers

MAX_FILLED_SECONDS = 5  # a longer gap between a phone's rows breaks its log in two
_YEAR_FIRST = re.compile(
    r"((?:19|20)\d\d)[./-]?(\d\d)[./-]?(\d\d)[_ T]*(\d\d)[.:-]?(\d\d)[.:-]?(\d\d)(?:[.,](\d+))?",
    re.ASCII,
)
_DOTTED_TIME = re.compile(r"[_ ](\d{1,2})[.-](\d\d)[.-](\d\d)$")
_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d{1,2}[./-]\d{1,2}[./-]\d{2,4}\b")
_NO_DATE = re.compile(r"\d{1,2}:\d\d")
_BRACKETS = " \t[]()<>"
_SECONDS_PER_DAY = 86_400
_LIKELY_UNIX_S = (9e8, 4.2e9)  # from 1998 to 2103
_LONGEST_SINCE_START = 1e11


def looks_like_time(text: str) -> bool:
    """Whether a field could be a timestamp."""
    text = text.strip(_BRACKETS)
    return bool(possible_numbers(text) or re.search(r"\d[:.]\d\d[:.]\d\d|^\s*\d+:\d\d", text[:100]))


class TimestampParser:
    """Collects the timestamps of one log. The first few set the spelling."""

    def __init__(self, unit: str | None) -> None:
        self.unit = unit
        self.first = ""
        self.is_numeric = False
        self._blocks: list[np.ndarray] = []  # each (readings, rows); a date may have two readings

    def add(self, texts: Sequence[str], wanted: np.ndarray) -> np.ndarray:
        """Add a block of timestamps, NaN where there is none. Returns the wrong `wanted` ones."""
        texts = [text.strip(_BRACKETS) for text in texts]
        if not self.first:
            self._choose_spelling([texts[index] for index in np.flatnonzero(wanted)])
        if self.is_numeric:
            seconds, wrong = parse_column(texts)
            wrong |= np.abs(seconds) > 1e19
            self._blocks.append(np.where(wrong, np.nan, seconds)[None])
            return wrong & wanted
        is_ambiguous = _DAY_OR_MONTH_FIRST.match(self.first.replace("_", " "))
        orders = (False, True) if is_ambiguous else (False,)  # whether the day comes first
        known: dict[str, list[float]] = {}
        block = np.full((len(texts), len(orders)), np.nan)
        wrong = np.zeros(len(texts), np.bool_)
        for index in np.flatnonzero(wanted).tolist():
            text = texts[index]
            if is_missing(text.strip()):
                continue
            if text not in known:
                known[text] = [_parse_seconds(text.strip(), order) for order in orders]
            block[index] = known[text]
            wrong[index] = math.isnan(sum(known[text]))
        block[wrong] = np.nan
        self._blocks.append(block.T)
        return wrong

    def cause(self, text: str) -> str:
        """Say what is wrong with a timestamp that `add` could not read."""
        expected = "a number, as the others are" if self.is_numeric else "a date and time"
        return f"timestamp {text.strip()[:60]!r} is not {expected}"

    def _choose_spelling(self, texts: list[str]) -> None:
        """Go by most of the first timestamps, since the very first may be damaged."""
        given = [text.strip() for text in texts if not is_missing(text.strip())]
        sample = [text for text in given[:100] if looks_like_time(text)] or given[:100]
        spellings = [_spelling(text) for text in sample]
        if sample:
            usual = Counter(spellings).most_common(1)[0][0]
            self.first = sample[spellings.index(usual)]
            self.is_numeric = usual == "number"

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
        usual = np.quantile(known[:9], 0.5, method="lower")  # the very first may be damaged
        if self.unit is None:
            steps = np.diff(np.unique(known[:10_000]))
            if 30_000 < usual < 80_000 and steps.size and np.median(steps) < 1e-3:
                self.unit = "a spreadsheet's days"
                return np.round(numbers * _SECONDS_PER_DAY)
            low, high = _LIKELY_UNIX_S
            fitting = [
                unit
                for unit in ("s", "ms", "us", "ns")
                if low < usual * SECONDS_PER_UNIT[unit] < high
            ]
            if not fitting and usual > _LONGEST_SINCE_START:
                raise InputError(
                    f"timestamp {self.first!r} is no likely date in s, ms, us or ns since 1970; "
                    "if it counts from elsewhere, give its unit, as in --columns time=TITLE:us"
                )
            self.unit = fitting[0] if fitting else "s"
        return (numbers - min(known[0], usual)) * SECONDS_PER_UNIT[self.unit]


def _spelling(text: str) -> str:
    if possible_numbers(text) and not _YEAR_FIRST.fullmatch(text):
        return "number"
    if _DAY_OR_MONTH_FIRST.match(text.replace("_", " ")):
        return "day or month first"
    return "time of day" if _NO_DATE.match(text) else "date"


def _parse_seconds(text: str, day_first: bool) -> float:
    """A date and time as Unix time, or NaN if it is none."""
    try:
        if plain := _YEAR_FIRST.fullmatch(text):
            year, month, day, hour, minute, second = map(int, plain.groups()[:6])
            moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
            return moment.timestamp() + float(f"0.{plain[7] or 0}")
        moment = _parse_datetime(text, day_first)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError, ArithmeticError):
        return math.nan


def _parse_datetime(text: str, day_first: bool) -> datetime:
    try:
        return datetime.fromisoformat(f"2000-01-01 {text}" if _NO_DATE.match(text) else text)
    except ValueError:
        from dateutil import parser

    spelled = _DOTTED_TIME.sub(r" \1:\2:\3", text[:100]).replace("_", " ")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about time zone names, which differences cancel
        return parser.parse(spelled, default=datetime(2000, 1, 1), dayfirst=day_first)
