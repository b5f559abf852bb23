"""A log's rows as a few arrays, read a block at a time so that time and memory grow linearly."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from wimax_env.checks import InputError
from wimax_env.files.columns import Choice
from wimax_env.files.logs import tools
from wimax_env.files.logs.header import Header, find_header, split_rows
from wimax_env.files.logs.sources import Source, text_blocks
from wimax_env.files.logs.timestamps import Clock
from wimax_env.files.table import clean, is_missing
from wimax_env.files.text import fold
from wimax_env.files.values import ValueFault, numbers_in

REASONS = (
    "",  # a row that is kept
    *("on 2G or 3G", "on the uplink", "while not attached", "with no CQI", "with no CQI or SNR"),
    *("with no timestamp", "with no phone id", "on a further carrier"),
)
KEPT, BEFORE_LTE, UPLINK, UNATTACHED, NO_CQI, NO_QUALITY, NO_TIME, NO_PHONE, CARRIER = range(9)
_ROWS_AT_ONCE = 2000


@dataclass
class Rows:
    header: Header
    scale: str  # "cqi" or "snr": the column that is used
    clock: Clock
    seconds: np.ndarray
    values: np.ndarray  # a CQI, or an SNR in dB
    reasons: np.ndarray  # why each is dropped: an index into REASONS
    series: np.ndarray  # an index into `labels`
    labels: list[tuple[str, str]]  # the phone and the run
    carriers: np.ndarray


def read_rows(source: Source, choices: dict[str, Choice], advance: Callable[[int], object]) -> Rows:
    blocks = text_blocks(source, advance)
    first = next(blocks, "")
    header = find_header(source, first, choices)
    lines = chain.from_iterable(io.StringIO(block) for block in chain([first], blocks))
    collector = _Collector(source, header)
    try:
        for numbers, rows in _data_rows(source, header, islice(lines, header.skipped, None)):
            collector.add(numbers, rows)
    finally:
        blocks.close()  # type: ignore[attr-defined]
    return collector.finish()


def _data_rows(
    source: Source, header: Header, lines: Iterator[str]
) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
    """Blocks of rows as wide as the header, with their numbers in the file."""
    reader, width, number = split_rows(lines, header.delimiter), len(header.titles), header.skipped
    at = header.positions.get("time", header.positions.get("date", 0))
    title = fold(header.titles[at])
    try:
        while rows := list(islice(reader, _ROWS_AT_ONCE)):
            numbers, number = range(number + 1, number + 1 + len(rows)), number + len(rows)
            if set(map(len, rows)) == {width} and all(row[at][:1].isdigit() for row in rows):
                yield numbers, rows
                continue
            kept = {}
            for row_number, row in zip(numbers, rows, strict=True):
                filled = [field for field in row if clean(field)]
                is_comment = (
                    row[:1]
                    and row[0].lstrip().startswith(("#", "%"))
                    and not row[0].startswith("#N")
                )
                if not filled or is_comment or (title and fold("".join(row[at : at + 1])) == title):
                    continue  # joined files repeat the header
                if any(map(clean, row[width:])) and not (
                    header.delimiter == "\t" and header.tool.name
                ):
                    cause = (
                        f"{len(row)} fields under a header of {width}; put quotes around a value"
                    )
                    raise source.error(f"{cause} that holds {header.delimiter!r}", row_number)
                kept[row_number] = row + [""] * (width - len(row))
            if kept:
                yield list(kept), list(kept.values())
    except csv.Error as error:
        raise source.error(f"not valid CSV ({error})", number + 1) from None


class _Collector:
    def __init__(self, source: Source, header: Header) -> None:
        self.source, self.header, self.clock = source, header, Clock(header.time_unit)
        self.scales = [role for role in ("cqi", "snr") if role in header.positions]
        self.parts: dict[str, list[np.ndarray]] = {
            k: [] for k in (*self.scales, "reasons", "series", "carriers")
        }
        self.faults: dict[str, InputError] = {}  # they count only in the column that is used
        self.labels: dict[tuple[str, str], int] = {}

    def add(self, numbers: Sequence[int], rows: list[list[str]]) -> None:
        def column(role: str) -> list[str]:
            at = self.header.positions.get(role)
            return [""] * len(rows) if at is None else list(map(itemgetter(at), rows))

        reasons = np.zeros(len(rows), np.int8)
        if "attached" in self.header.positions:
            reasons[numbers_in(column("attached"))[0] == 0] = UNATTACHED
        if "direction" in self.header.positions:
            reasons[_each(column("direction"), lambda text: fold(text) in tools.UPLINK)] = UPLINK
        for at in self.header.networks:
            texts = list(map(itemgetter(at), rows))
            reasons[_each(texts, lambda text: fold(text).startswith(tools.BEFORE_LTE))] = BEFORE_LTE
        has_value = np.zeros(len(rows), np.bool_)
        for scale in self.scales:
            values, fault = self._qualities(scale, column(scale), reasons == KEPT)
            if fault is not None:
                self.faults.setdefault(scale, self.source.error(str(fault), numbers[fault.index]))
            self.parts[scale].append(values)
            has_value |= ~np.isnan(values)
        stamps = column("time")
        if "date" in self.header.positions:
            pairs = zip(column("date"), stamps, strict=True)
            stamps = [time if len(time) > 12 else f"{date} {time}" for date, time in pairs]
        try:
            self.clock.add(stamps, has_value & (reasons == KEPT))
        except ValueFault as fault:
            raise self.source.error(str(fault), numbers[fault.index]) from None
        keys = list(zip(*map(column, ("phone", "cell", "rnti", "run")), strict=True))
        self.parts["series"].append(_each(keys, self._series, np.int32))
        self.parts["reasons"].append(reasons)
        if "carrier" in self.header.positions:
            self.parts["carriers"].append(
                np.nan_to_num(numbers_in(column("carrier"))[0]).astype(np.float32)
            )

    def finish(self) -> Rows:
        if not self.parts["reasons"]:
            raise self.source.no_log("no usable row under its header")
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
        if fault := self.faults.get(scale) or (
            not counts[scale] and next(iter(self.faults.values()), None)
        ):
            raise fault
        try:
            seconds = self.clock.seconds()
        except InputError as error:
            raise self.source.error(str(error)) from None
        lacking = NO_CQI if scale == "cqi" and counts[scale] else NO_QUALITY
        reasons[(reasons == KEPT) & np.isnan(joined[scale])] = lacking
        reasons[(reasons == KEPT) & np.isnan(seconds)] = NO_TIME
        arrays = seconds, joined[scale], reasons, joined["series"]
        return Rows(self.header, scale, self.clock, *arrays, list(self.labels), joined["carriers"])

    def _series(self, key: tuple[str, ...]) -> int:
        phone, cell, rnti, run = (_identity(text) for text in key)
        label = phone or (rnti and (f"cell {cell}, " * bool(cell) + f"RNTI {rnti}")), run
        return self.labels.setdefault(label, len(self.labels))

    def _qualities(
        self, scale: str, texts: list[str], wanted: np.ndarray
    ) -> tuple[np.ndarray, ValueFault | None]:
        """NaN where there is none, and the first wanted row that is wrong."""
        values, wrong = numbers_in(texts, "db")
        if scale == "cqi":
            values[
                np.isin(values, tools.NO_CQI)
                | ((values >= 0) & (values < self.header.tool.least_cqi))
            ] = np.nan
            outside, cause = (values < 0) | (values > 15), "CQI {!r} is unknown; allowed: 0 to 15"
        elif self.header.snr_is_ratio:
            values[np.isin(values, tools.NO_RATIO)] = np.nan
            outside, cause = (
                values < 0,
                "SNR {!r} is no power ratio; if it is in dB, say --columns snr=TITLE:dB",
            )
            values = (10 * np.log10(np.abs(values))).clip(-100, 100)
        else:
            values[np.isin(values, tools.NO_DB)] = np.nan
            outside = np.abs(values) > 100
            cause = (
                "SNR {!r} is outside -100 to 100 dB; "
                "if it is a power ratio, say --columns snr=TITLE:ratio"
            )
        if not (faulty := (wrong | outside) & wanted).any():
            return values, None
        index = int(faulty.argmax())
        cause = f"{scale.upper()} {{!r}} is not a number" if wrong[index] else cause
        return values, ValueFault(cause.format(texts[index].strip()[:60]), index)


def _each(texts: Sequence, read: Callable, dtype: type = np.bool_) -> np.ndarray:
    """`read` of each text, which is called once for each distinct one."""
    known = {text: read(text) for text in dict.fromkeys(texts)}
    return np.fromiter(map(known.__getitem__, texts), dtype, len(texts))


def _identity(text: str) -> str:
    text = clean(text)
    return "" if is_missing(text) else text.removesuffix(".0").removesuffix(",0")
