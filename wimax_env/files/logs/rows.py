"""Parsing a log's rows into arrays, a block at a time so that time and memory grow linearly."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from wimax_env.checks import InputError
from wimax_env.files.logs import parsed, tools
from wimax_env.files.logs.damage import Damage
from wimax_env.files.logs.delimited import read_table
from wimax_env.files.logs.header import Header, ReadOptions
from wimax_env.files.logs.json_lines import is_json, read_json_lines
from wimax_env.files.logs.parsed import KEPT, CutFields, Fields, Ids, Row, Rows
from wimax_env.files.logs.sources import Source, text_blocks
from wimax_env.files.logs.timestamps import TimestampParser
from wimax_env.files.logs.vectors import is_vector_file, read_vectors
from wimax_env.files.table import clean, is_missing
from wimax_env.files.text import fold
from wimax_env.files.values import parse_column

_ROWS_AT_ONCE = 500  # more would live long enough to keep the garbage collector busy
_RARE_DB = 50  # a phone's SNR hardly gets so high, but a power ratio often does


def read_rows(source: Source, options: ReadOptions, advance: Callable[[int], object]) -> Rows:
    """Read a log of any format. `advance` gets the number of bytes read so far."""
    with closing(text_blocks(source, advance, options.strict)) as blocks:
        head = next(blocks, "")
        lines = _split_lines(chain([head], blocks))
        if is_vector_file(head):
            first_pass = _split_lines(text_blocks(source, lambda _: None, options.strict))
            header, rows = read_vectors(source, first_pass, lines, options)
        elif is_json(head):
            header, rows = read_json_lines(source, head, lines, options)
        else:
            header, rows = read_table(source, head, lines, options)
        collector = _Collector(source, header, options)
        while block := list(islice(rows, _ROWS_AT_ONCE)):
            collector.add(block)
    return collector.finish()


def _split_lines(blocks: Iterator[str]) -> Iterator[str]:
    return chain.from_iterable(map(io.StringIO, blocks))


class _Collector:
    """Parses blocks of rows into arrays, and joins them at the end."""

    def __init__(self, source: Source, header: Header, options: ReadOptions) -> None:
        self.source = source
        self.header = header
        self.period_s = None if header.has_clock else options.period_s
        self.clock = TimestampParser(header.time_unit)
        self.scales = [role for role in ("cqi", "snr") if role in header.positions]
        self.damage = Damage(source, self.scales, options.strict)
        self.parts: dict[str, list[np.ndarray]] = {
            name: []
            for name in (*self.scales, "reasons", "series", "carriers", "is_uplink", "is_cut")
        }
        self.labels: dict[Ids, int] = {}
        # If so, the rows marked as uplink are judged later. If not, they go unparsed.
        self.may_keep_uplink = header.may_be_speed_test() or any(
            map(header.measures_downlink, self.scales)
        )

    def add(self, block: list[Row]) -> None:
        numbers, rows = zip(*block, strict=True)
        is_malformed = is_cut = np.zeros(len(rows), np.bool_)
        types = set(map(type, rows))
        if CutFields in types:
            is_cut = np.array([isinstance(row, CutFields) for row in rows])
        if str in types:
            is_malformed = np.array([isinstance(row, str) for row in rows])
            blank = [""] * len(self.header.titles)
            rows = tuple(blank if isinstance(row, str) else row for row in rows)

        def column(role: str) -> list[str]:
            return _column(rows, self.header.positions.get(role))

        is_uplink = _map_distinct(column("direction"), lambda text: fold(text) in tools.UPLINK)
        reasons = self._other_links(rows, is_uplink)
        reasons[is_malformed] = parsed.MALFORMED
        self.damage.note("row", is_malformed, numbers, lambda index: str(block[index][1]))
        has_value = np.zeros(len(rows), np.bool_)
        for scale in self.scales:
            values = self._parse_qualities(scale, column(scale), reasons == KEPT, numbers)
            self.parts[scale].append(values)
            has_value |= ~np.isnan(values)
        if self.header.has_clock:
            stamps = column("time")
            if "date" in self.header.positions:
                pairs = zip(column("date"), map(str.strip, stamps), strict=True)
                stamps = [time if len(time) > 12 else f"{date} {time}" for date, time in pairs]
            is_wrong = self.clock.add(stamps, has_value & (reasons == KEPT))
            reasons[is_wrong] = parsed.BAD_TIME
            self.damage.note("time", is_wrong, numbers, lambda at: self.clock.cause(stamps[at]))
        keys = list(zip(*map(column, Ids._fields), strict=True))
        self.parts["series"].append(_map_distinct(keys, self._series_number, np.int32))
        self.parts["reasons"].append(reasons)
        self.parts["is_uplink"].append(is_uplink)
        self.parts["is_cut"].append(is_cut)
        if "carrier" in self.header.positions:
            carriers = np.nan_to_num(parse_column(column("carrier"))[0]).clip(-1e9, 1e9)
            self.parts["carriers"].append(carriers.astype(np.float32))
        self.damage.end_block(int(np.isin(reasons, (KEPT, *parsed.BAD)).sum()))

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
        values = joined[scale]
        reasons[(reasons == KEPT) & self.damage.mask(scale)] = parsed.BAD_VALUE
        lacking = parsed.NO_CQI if scale == "cqi" and counts[scale] else parsed.NO_QUALITY
        reasons[(reasons == KEPT) & np.isnan(values)] = lacking
        damage = self.damage.report(scale, reasons, self._may_be_ratios(scale, values, reasons))
        try:
            if self.period_s is None:
                seconds = self.clock.seconds()
            else:
                seconds = self.period_s * np.arange(len(reasons))
        except InputError as error:
            raise self.source.error(str(error)) from None
        reasons[(reasons == KEPT) & np.isnan(seconds)] = parsed.NO_TIME
        return Rows(
            header=self.header,
            scale=scale,
            clock=self.clock,
            period_s=self.period_s,
            seconds=seconds,
            values=values,
            reasons=reasons,
            series=joined["series"],
            labels=list(self.labels),
            carriers=joined["carriers"],
            is_uplink=joined["is_uplink"],
            is_cut=joined["is_cut"],
            damage=damage,
        )

    def _other_links(self, rows: Sequence[Fields], is_uplink: np.ndarray) -> np.ndarray:
        """For each row, why it is not of an attached phone's LTE or NR downlink; else KEPT."""
        reasons = np.zeros(len(rows), np.int8)
        if (position := self.header.positions.get("attached")) is not None:
            reasons[parse_column(_column(rows, position))[0] == 0] = parsed.UNATTACHED
        if not self.may_keep_uplink:
            reasons[is_uplink] = parsed.UPLINK
        for position in self.header.networks:
            texts = _column(rows, position)
            is_old = _map_distinct(texts, lambda text: fold(text).startswith(tools.BEFORE_LTE))
            reasons[is_old] = parsed.BEFORE_LTE
        return reasons

    def _series_number(self, key: tuple[str, ...]) -> int:
        """The index in `labels` of a row's ids."""
        ids = Ids(*map(_clean_id, key))
        return self.labels.setdefault(ids if ids.rnti else ids._replace(cell=""), len(self.labels))

    def _parse_qualities(
        self, scale: str, texts: list[str], wanted: np.ndarray, numbers: Sequence[int]
    ) -> np.ndarray:
        """Parse a column of CQIs or SNRs, NaN where missing, and note its wrong values."""
        values, wrong = parse_column(texts, "db")
        if scale == "cqi":
            unreported = (values >= 0) & (values < self.header.tool.least_cqi)
            values[np.isin(values, tools.NO_CQI) | unreported] = np.nan
            outside = (values < 0) | (values > 15)
            cause = "is unknown; allowed: 0 to 15"
        elif self.header.snr_is_ratio:
            values[np.isin(values, tools.NO_RATIO)] = np.nan
            outside = values < 0
            cause = "is no power ratio; if it is in dB, say --columns snr=TITLE:dB"
            values = (10 * np.log10(np.abs(values))).clip(-100, 100)
        else:
            values[np.isin(values, tools.NO_DB)] = np.nan
            outside = np.abs(values) > 100
            cause = (
                "is outside -100 to 100 dB; if it is a power ratio, say --columns snr=TITLE:ratio"
            )

        def explain(index: int) -> str:
            shown = f"{scale.upper()} {texts[index].strip()[:60]!r}"
            return f"{shown} {'is not a number' if wrong[index] else cause}"

        self.damage.note(scale, (wrong | outside) & wanted, numbers, explain)
        return values

    def _may_be_ratios(self, scale: str, values: np.ndarray, reasons: np.ndarray) -> bool:
        """Whether SNRs that are too high for dB are more likely the top of some power ratios."""
        if scale != "snr" or self.header.snr_is_ratio:
            return False
        kept = values[reasons == KEPT]
        is_too_high = (values[reasons == parsed.BAD_VALUE] > 100).any()
        return bool(is_too_high and (kept > _RARE_DB).any() and (kept >= 0).all())


def _column(rows: Sequence[Fields], position: int | None) -> list[str]:
    return [""] * len(rows) if position is None else list(map(itemgetter(position), rows))


def _map_distinct(texts: Sequence, read: Callable, dtype: type = np.bool_) -> np.ndarray:
    """Apply `read` to each text, with only one call for each distinct one."""
    known = {text: read(text) for text in dict.fromkeys(texts)}
    if len(known) == 1:
        return np.full(len(texts), known[texts[0]], dtype)
    return np.fromiter(map(known.__getitem__, texts), dtype, len(texts))


def _clean_id(text: str) -> str:
    """An id as text, without the decimal that a spreadsheet adds; "" if it is missing."""
    text = clean(text)
    return "" if is_missing(text) else text.removesuffix(".0").removesuffix(",0")
