"""A log's rows as arrays. They are parsed a block at a time, so time and memory grow linearly."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from operator import itemgetter
from typing import NamedTuple, TypeVar

import numpy as np

from wimax_env.files.columns import by_old_rules, format_titles
from wimax_env.files.links.storage import holds_links
from wimax_env.files.logs import damage, tools
from wimax_env.files.logs.damage import KEPT, Damage
from wimax_env.files.logs.formats import CutFields, Row, open_rows
from wimax_env.files.logs.header import Header, ReadOptions
from wimax_env.files.logs.sources import NoLogError, Source
from wimax_env.files.logs.timestamps import TimestampParser
from wimax_env.files.table import clean, is_missing
from wimax_env.files.text import errors_in, fold, say_once
from wimax_env.files.values import find_filler, parse_column

_ROWS_AT_ONCE = 500  # more would live long enough to keep the garbage collector busy
_RARE_DB = 50  # a phone's SNR hardly gets so high, but a power ratio often does

_Key = TypeVar("_Key", bound=Hashable)


class Ids(NamedTuple):
    """What a row says of its phone and its run. A field is empty if the log lacks it."""

    phone: str = ""
    node: str = ""
    cell: str = ""
    rnti: str = ""
    run: str = ""

    @property
    def label(self) -> str:
        """The phone's name in messages, or "" if the row names none."""
        if self.phone or not self.rnti:
            return self.phone or self.node
        parts = {"node": self.node, "cell": self.cell, "RNTI": self.rnti}
        return ", ".join(f"{name} {text}" for name, text in parts.items() if text)


@dataclass
class Rows:
    """All rows of one log, with an entry for each in every array."""

    source: Source
    header: Header
    scale: str  # "cqi" or "snr": the column that is used
    clock: TimestampParser
    period_s: float | None  # the time between a phone's rows, in a log with no clock
    seconds: np.ndarray
    values: np.ndarray  # a CQI, or an SNR in dB
    reasons: np.ndarray  # why each is dropped: an index into `damage.REASONS`
    series: np.ndarray  # an index into `labels`
    labels: list[Ids]
    carriers: np.ndarray
    is_uplink: np.ndarray  # as the direction column says
    is_cut: np.ndarray  # see CutFields
    damage: list[str]  # a line for each kind of bad row

    @cached_property
    def reading(self) -> str:
        """Which columns were used, and in which units."""
        header = self.header
        snr_unit = "a power ratio" if header.snr_is_ratio else "dB"
        units = {
            "time": self.clock.unit,
            self.scale: snr_unit if self.scale == "snr" else "an index",
        }
        parts = [] if self.period_s is None else [f"a row every {self.period_s:g} s"]
        for role in header.positions:
            if role in units:
                parts.append(f"{role}={header.title(role)} ({units[role]})")
            elif role not in ("cqi", "snr"):
                parts.append(f"{role}={header.title(role)}")
        text = ", ".join(parts)
        if unused := header.unused(self.scale):
            text += f"; not used: {format_titles(unused)}"
        return f"{header.tool.name}: {text}" if header.tool.name else text

    def drop(self, indices: np.ndarray, reason: int) -> None:
        """Drop those of these rows that are still kept."""
        self.reasons[indices[self.reasons[indices] == KEPT]] = reason


def read_rows(source: Source, options: ReadOptions, advance: Callable[[int], object]) -> Rows:
    """Read a log of any format. `advance` gets the number of bytes read so far."""
    try:
        with open_rows(source, options, advance) as (header, rows):
            collector = _Collector(source, header, options)
            while block := list(islice(rows, _ROWS_AT_ONCE)):
                collector.add(_Block(block, header))
    except NoLogError:
        _refuse_links(source)
        raise
    has_ids = header.positions.keys() & {"phone", "node", "rnti"}
    if not (header.has_clock or has_ids or collector.old_rules):
        _refuse_links(source)  # or all its viewers and stations would be one phone
    return collector.finish()


def _refuse_links(source: Source) -> None:
    if holds_links(source.path):
        raise source.no_log_error(
            "it holds links, not a log, so give it as --links (links=); "
            "a table that is a log after all needs --columns phone=TITLE --period SECONDS"
        ) from None


class _Block:
    """Some rows as text. Each starts as kept, until a step of the parsing gives it a reason."""

    def __init__(self, rows: list[Row], header: Header) -> None:
        self.numbers, self.fields = zip(*rows, strict=True)
        self.reasons = np.full(len(rows), KEPT, np.int8)
        self.is_malformed = np.array([type(each) is str for each in self.fields])
        self.is_cut = np.array([type(each) is CutFields for each in self.fields])
        self._positions = header.positions
        blank = [""] * len(header.titles)
        self._readable = [blank if type(each) is str else each for each in self.fields]

    def column(self, which: str | int) -> list[str]:
        """The texts of a column, by role or by position. They are empty if the log lacks it."""
        position = self._positions.get(which) if isinstance(which, str) else which
        if position is None:
            return [""] * len(self.numbers)
        return list(map(itemgetter(position), self._readable))


class _Collector:
    """Parses each block of a log into arrays, and joins those at the end."""

    def __init__(self, source: Source, header: Header, options: ReadOptions) -> None:
        self.source = source
        self.header = header
        self.old_rules = by_old_rules(options.choices)
        self.period_s = None if header.has_clock else options.period_s
        self.clock = TimestampParser(header.time_unit)
        # With both a CQI and an SNR, both are parsed: only the end shows which is the fuller.
        self.scales = [role for role in ("cqi", "snr") if role in header.positions]
        self.damage = Damage(source, self.scales, options.strict)
        self.parts: dict[str, list[np.ndarray]] = defaultdict(list)  # an array for each block
        self.labels: dict[Ids, int] = {}
        # If so, the rows marked as uplink are judged later. If not, they go unparsed.
        self.may_keep_uplink = header.may_be_speed_test() or any(
            map(header.measures_downlink, self.scales)
        )

    def add(self, block: _Block) -> None:
        self._drop_other_links(block)
        block.reasons[block.is_malformed] = damage.MALFORMED
        self.damage.note("row", block.is_malformed, block.numbers, lambda at: block.fields[at])
        qualities = [self._add_qualities(block, scale) for scale in self.scales]
        if self.header.has_clock:
            self._add_times(block, has_value=~np.logical_and.reduce(np.isnan(qualities)))
        self._add_ids(block)
        self.parts["reasons"].append(block.reasons)
        self.parts["is_cut"].append(block.is_cut)
        self.damage.end_block(int(np.isin(block.reasons, (KEPT, *damage.BAD)).sum()))

    def _drop_other_links(self, block: _Block) -> None:
        """Drop the rows that are not of an attached phone's LTE or NR downlink."""
        if "attached" in self.header.positions:
            block.reasons[parse_column(block.column("attached"))[0] == 0] = damage.UNATTACHED
        is_uplink = _map_distinct(
            lambda text: fold(text) in tools.UPLINK, block.column("direction")
        )
        self.parts["is_uplink"].append(is_uplink)
        if not self.may_keep_uplink:
            block.reasons[is_uplink] = damage.UPLINK
        for texts in map(block.column, self.header.networks):
            is_old = _map_distinct(lambda text: fold(text).startswith(tools.BEFORE_LTE), texts)
            block.reasons[is_old] = damage.BEFORE_LTE

    def _add_qualities(self, block: _Block, scale: str) -> np.ndarray:
        """Parse the CQIs, or the SNRs into dB, with NaN where there is none."""
        texts = block.column(scale)
        values, is_text = parse_column(texts, "db")
        if scale == "cqi":
            unreported = (values >= 0) & (values < self.header.tool.least_cqi)
            values[np.isin(values, tools.NO_CQI) | unreported] = np.nan
            is_outside = (values < 0) | (values > 15)
            cause = "is unknown; allowed: 0 to 15"
        elif self.header.snr_is_ratio:
            values[np.isin(values, tools.NO_RATIO)] = np.nan
            is_outside = values < 0
            cause = "is no power ratio; if it is in dB, say --columns snr=TITLE:dB"
            values = (10 * np.log10(np.abs(values))).clip(-100, 100)
        else:
            values[np.isin(values, tools.NO_DB)] = np.nan
            is_outside = np.abs(values) > 100
            cause = (
                "is outside -100 to 100 dB; if it is a power ratio, say --columns snr=TITLE:ratio"
            )

        def explain(at: int) -> str:
            shown = f"{scale.upper()} {texts[at].strip()[:60]!r}"
            return f"{shown} {'is not a number' if is_text[at] else cause}"

        is_wrong = (is_text | is_outside) & (block.reasons == KEPT)
        self.damage.note(scale, is_wrong, block.numbers, explain)
        self.parts[scale].append(values)
        self.parts[f"is_wrong_{scale}"].append(is_wrong)
        return values

    def _add_times(self, block: _Block, has_value: np.ndarray) -> None:
        stamps = block.column("time")
        if "date" in self.header.positions:  # a time of more than 12 characters has its own
            pairs = zip(block.column("date"), map(str.strip, stamps), strict=True)
            stamps = [time if len(time) > 12 else f"{date} {time}" for date, time in pairs]
        is_wrong = self.clock.add(stamps, has_value & (block.reasons == KEPT))
        block.reasons[is_wrong] = damage.BAD_TIME
        self.damage.note("time", is_wrong, block.numbers, lambda at: self.clock.cause(stamps[at]))

    def _add_ids(self, block: _Block) -> None:
        """Note each row's series, which is its ids' index in `labels`, and its carrier."""

        def series(texts: tuple[str, ...]) -> int:
            ids = Ids(*map(_clean_id, texts))
            ids = ids if ids.rnti else ids._replace(cell="")
            return self.labels.setdefault(ids, len(self.labels))

        texts = list(zip(*map(block.column, Ids._fields), strict=True))
        self.parts["series"].append(_map_distinct(series, texts, np.int32))
        if "carrier" in self.header.positions:
            carriers = np.nan_to_num(parse_column(block.column("carrier"))[0]).clip(-1e9, 1e9)
            self.parts["carriers"].append(carriers.astype(np.float32))

    def finish(self) -> Rows:
        """Settle on the CQI or the SNR, and drop the rows that lack it or a time."""
        if not self.parts:
            raise self.source.no_log_error("no usable row under its header")
        joined = {name: np.concatenate(self.parts.pop(name)) for name in list(self.parts)}
        reasons = joined["reasons"]

        def drop(is_dropped: np.ndarray, reason: int) -> None:
            reasons[(reasons == KEPT) & is_dropped] = reason

        counts = {each: (~np.isnan(joined[each]) & (reasons == KEPT)).sum() for each in self.scales}
        has_choice = len(self.scales) > 1 and not self.old_rules
        fillers = [
            each
            for each in self.scales
            if has_choice and find_filler(joined[each][reasons == KEPT]) is not None
        ]
        counts |= dict.fromkeys(fillers, 0.1)  # such a column wins only over an empty one
        # A CQI is what a scheduler gets, so it wins unless it is mostly missing.
        bias = 0.5 if self.header.tool.prefers_snr else 2
        scale = max(self.scales, key=lambda each: counts[each] * (bias if each == "cqi" else 1))
        for title in map(self.header.title, set(fillers) - {scale}):
            say_once(self.source.path, f"{title!r:.60} is taken for not measured")
        values = joined[scale]
        drop(joined[f"is_wrong_{scale}"], damage.BAD_VALUE)
        has_cqis = scale == "cqi" and counts[scale]
        drop(np.isnan(values), damage.NO_CQI if has_cqis else damage.NO_QUALITY)
        is_db = scale == "snr" and not self.header.snr_is_ratio
        report = self.damage.report(scale, reasons, is_db and _may_be_ratios(values, reasons))
        if self.period_s is None:
            with errors_in(self.source.path):
                seconds = self.clock.seconds()
        else:
            seconds = self.period_s * np.arange(len(reasons))
        drop(np.isnan(seconds), damage.NO_TIME)
        return Rows(
            source=self.source,
            header=self.header,
            scale=scale,
            clock=self.clock,
            period_s=self.period_s,
            seconds=seconds,
            values=values,
            reasons=reasons,
            series=joined["series"],
            labels=list(self.labels),
            carriers=joined.get("carriers", np.zeros(0)),
            is_uplink=joined["is_uplink"],
            is_cut=joined["is_cut"],
            damage=report,
        )


def _may_be_ratios(snrs: np.ndarray, reasons: np.ndarray) -> bool:
    """Whether SNRs that are too high for dB are more likely the top of some power ratios."""
    kept = snrs[reasons == KEPT]
    is_too_high = (snrs[reasons == damage.BAD_VALUE] > 100).any()
    return bool(is_too_high and (kept > _RARE_DB).any() and (kept >= 0).all())


def _map_distinct(
    read: Callable[[_Key], int], keys: Sequence[_Key], dtype: type = np.bool_
) -> np.ndarray:
    """Apply `read` to each key, with only one call for each distinct one."""
    known = {key: read(key) for key in dict.fromkeys(keys)}
    if len(known) == 1:
        return np.full(len(keys), known[keys[0]], dtype)
    return np.fromiter(map(known.__getitem__, keys), dtype, len(keys))


def _clean_id(text: str) -> str:
    """An id as text, without the decimal that a spreadsheet adds; "" if it is missing."""
    text = clean(text)
    return "" if is_missing(text) else text.removesuffix(".0").removesuffix(",0")
