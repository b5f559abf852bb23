"""A log's rows as a few arrays, read a block at a time so that time and memory grow linearly."""

import io
from collections.abc import Callable, Sequence
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from wimax_env.checks import InputError
from wimax_env.files.columns import ColumnChoice
from wimax_env.files.logs import tools
from wimax_env.files.logs.delimited import data_rows, find_header
from wimax_env.files.logs.header import Header
from wimax_env.files.logs.parsed import (
    BEFORE_LTE,
    KEPT,
    NO_CQI,
    NO_QUALITY,
    NO_TIME,
    UNATTACHED,
    UPLINK,
    Ids,
    Rows,
)
from wimax_env.files.logs.sources import Source, text_blocks
from wimax_env.files.logs.timestamps import TimestampParser
from wimax_env.files.table import clean, is_missing
from wimax_env.files.text import fold
from wimax_env.files.values import ColumnError, parse_column

_ROWS_AT_ONCE = 2000


def read_rows(
    source: Source, choices: dict[str, ColumnChoice], advance: Callable[[int], object]
) -> Rows:
    blocks = text_blocks(source, advance)
    first = next(blocks, "")
    header = find_header(source, first, choices)
    lines = chain.from_iterable(io.StringIO(block) for block in chain([first], blocks))
    collector = _Collector(source, header)
    try:
        for numbers, rows in data_rows(
            source, header, islice(lines, header.skipped, None), _ROWS_AT_ONCE
        ):
            collector.add(numbers, rows)
    finally:
        blocks.close()
    return collector.finish()


class _Collector:
    """Parses blocks of rows into arrays, and joins them at the end."""

    def __init__(self, source: Source, header: Header) -> None:
        self.source = source
        self.header = header
        self.clock = TimestampParser(header.time_unit)
        self.scales = [role for role in ("cqi", "snr") if role in header.positions]
        self.parts: dict[str, list[np.ndarray]] = {
            name: [] for name in (*self.scales, "reasons", "series", "carriers", "is_uplink")
        }
        self.errors: dict[str, InputError] = {}  # they count only in the column that is used
        self.labels: dict[Ids, int] = {}
        self.may_keep_uplink = header.may_be_speed_test() or any(
            map(header.measures_downlink, self.scales)
        )

    def add(self, numbers: Sequence[int], rows: list[list[str]]) -> None:
        def column(role: str) -> list[str]:
            position = self.header.positions.get(role)
            return [""] * len(rows) if position is None else list(map(itemgetter(position), rows))

        reasons = np.zeros(len(rows), np.int8)
        if "attached" in self.header.positions:
            reasons[parse_column(column("attached"))[0] == 0] = UNATTACHED
        is_uplink = _map_distinct(column("direction"), lambda text: fold(text) in tools.UPLINK)
        self.parts["is_uplink"].append(is_uplink)
        if not self.may_keep_uplink:
            reasons[is_uplink] = UPLINK
        for position in self.header.networks:
            texts = list(map(itemgetter(position), rows))
            is_old = _map_distinct(texts, lambda text: fold(text).startswith(tools.BEFORE_LTE))
            reasons[is_old] = BEFORE_LTE
        has_value = np.zeros(len(rows), np.bool_)
        for scale in self.scales:
            values, error = self._parse_qualities(scale, column(scale), reasons == KEPT)
            if error is not None:
                self.errors.setdefault(scale, self.source.error(str(error), numbers[error.index]))
            self.parts[scale].append(values)
            has_value |= ~np.isnan(values)
        stamps = column("time")
        if "date" in self.header.positions:
            pairs = zip(column("date"), stamps, strict=True)
            stamps = [time if len(time) > 12 else f"{date} {time}" for date, time in pairs]
        try:
            self.clock.add(stamps, has_value & (reasons == KEPT))
        except ColumnError as error:
            raise self.source.error(str(error), numbers[error.index]) from None
        keys = list(zip(*map(column, Ids._fields), strict=True))
        self.parts["series"].append(_map_distinct(keys, self._series_number, np.int32))
        self.parts["reasons"].append(reasons)
        if "carrier" in self.header.positions:
            self.parts["carriers"].append(
                np.nan_to_num(parse_column(column("carrier"))[0]).astype(np.float32)
            )

    def finish(self) -> Rows:
        if not self.parts["reasons"]:
            raise self.source.no_log_error("no usable row under its header")
        joined = {
            name: np.concatenate(self.parts.pop(name) or [np.zeros(0)]) for name in list(self.parts)
        }
        reasons = joined["reasons"]
        counts = {
            scale: int((~np.isnan(joined[scale]) & (reasons == KEPT)).sum())
            for scale in self.scales
        }
        # A CQI is what a scheduler gets, so it wins unless it is mostly missing.
        bias = 0.5 if self.header.tool.prefers_snr else 2
        scale = max(self.scales, key=lambda each: counts[each] * (bias if each == "cqi" else 1))
        if scale in self.errors:
            raise self.errors[scale]
        if self.errors and not counts[scale]:
            raise next(iter(self.errors.values()))
        try:
            seconds = self.clock.seconds()
        except InputError as error:
            raise self.source.error(str(error)) from None
        lacking = NO_CQI if scale == "cqi" and counts[scale] else NO_QUALITY
        reasons[(reasons == KEPT) & np.isnan(joined[scale])] = lacking
        reasons[(reasons == KEPT) & np.isnan(seconds)] = NO_TIME
        arrays = seconds, joined[scale], reasons, joined["series"]
        rows = Rows(
            self.header,
            scale,
            self.clock,
            *arrays,
            list(self.labels),
            joined["carriers"],
            joined["is_uplink"],
        )
        if self.may_keep_uplink and _measures_uplink(rows):
            rows.drop(np.flatnonzero(rows.is_uplink), UPLINK)
        return rows

    def _series_number(self, key: tuple[str, ...]) -> int:
        """The index in `labels` of a row's ids."""
        ids = Ids(*map(_clean_id, key))
        return self.labels.setdefault(ids if ids.rnti else ids._replace(cell=""), len(self.labels))

    def _parse_qualities(
        self, scale: str, texts: list[str], wanted: np.ndarray
    ) -> tuple[np.ndarray, ColumnError | None]:
        """Parse a column of CQIs or SNRs, NaN where missing. Also finds the first wrong row."""
        values, wrong = parse_column(texts, "db")
        if scale == "cqi":
            unreported = (values >= 0) & (values < self.header.tool.least_cqi)
            values[np.isin(values, tools.NO_CQI) | unreported] = np.nan
            outside = (values < 0) | (values > 15)
            cause = "CQI {!r} is unknown; allowed: 0 to 15"
        elif self.header.snr_is_ratio:
            values[np.isin(values, tools.NO_RATIO)] = np.nan
            outside = values < 0
            cause = "SNR {!r} is no power ratio; if it is in dB, say --columns snr=TITLE:dB"
            values = (10 * np.log10(np.abs(values))).clip(-100, 100)
        else:
            values[np.isin(values, tools.NO_DB)] = np.nan
            outside = np.abs(values) > 100
            cause = (
                "SNR {!r} is outside -100 to 100 dB; "
                "if it is a power ratio, say --columns snr=TITLE:ratio"
            )
        faulty = (wrong | outside) & wanted
        if not faulty.any():
            return values, None
        index = int(faulty.argmax())
        cause = f"{scale.upper()} {{!r}} is not a number" if wrong[index] else cause
        return values, ColumnError(cause.format(texts[index].strip()[:60]), index)


def _measures_uplink(rows: Rows) -> bool:
    """Whether the rows marked as uplink hold the uplink's own measurement."""
    if rows.header.measures_downlink(rows.scale) or not rows.is_uplink.any():
        return False
    if not rows.header.may_be_speed_test():
        return True
    # A speed test runs one way at a time, but a log of both links has both in the same second.
    moments = np.floor(rows.seconds) * len(rows.labels) + rows.series
    return bool(np.isin(moments[rows.is_uplink], moments[~rows.is_uplink]).mean() > 0.5)


def _map_distinct(texts: Sequence, read: Callable, dtype: type = np.bool_) -> np.ndarray:
    """Apply `read` to each text, with only one call for each distinct one."""
    known = {text: read(text) for text in dict.fromkeys(texts)}
    return np.fromiter(map(known.__getitem__, texts), dtype, len(texts))


def _clean_id(text: str) -> str:
    """An id as text, without the decimal that a spreadsheet adds; "" if it is missing."""
    text = clean(text)
    return "" if is_missing(text) else text.removesuffix(".0").removesuffix(",0")
