"""`Links` as a long table, with a row for each time, viewer and station."""

import math
import re
import string
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import InputError, check_limit
from wimax_env.files.cells.entries import is_base_station
from wimax_env.files.columns import SNR_UNITS, Columns, format_titles, read_choices
from wimax_env.files.logs.tools import SECONDS_PER_UNIT
from wimax_env.files.table import MAX_LINES, Table, find_table, is_missing, only_sheet
from wimax_env.files.text import WORKBOOKS, errors_in, fold, id_key, read_text, say_once
from wimax_env.files.values import (
    RATE_TITLES,
    RATE_UNITS,
    parse_column,
    parse_map_snr,
    possible_numbers,
    rate_reader,
    warn_of_odd_rates,
)
from wimax_env.files.writing import write_csv
from wimax_env.model.links import MAX_LINK_VALUES, Links
from wimax_env.model.radio_map import MAX_SNR_DB

_ID = "(id|idx|index|name|no|number)?"
_FLOAT = re.compile(r"-?\d{1,30}([.,]\d*(e[+-]?\d\d?)?|e\+\d\d?)", re.IGNORECASE | re.ASCII)
_TITLES = {
    "episode": (f"(episode|run){_ID}",),
    "frame": (f"frame{_ID}",),
    "time": ("(time(stamp)?|t)(in)?([mun]?s|sec|seconds)?",),
    "viewer": (f"(viewer|ue|user|ss|rx|receiver){_ID}", "imsi", "rnti"),
    "station": (f"(station|tx|transmitter|cell|bs|gnb|enb){_ID}",),
    "snr": ("(dl)?si?nr(in)?(db|lin|linear|ratio)?",),
    "present": ("present",),
    "rate": RATE_TITLES,
    "programme": ("program(me)?",),
}
_UNITS = dict.fromkeys(_TITLES, ()) | {
    "time": SECONDS_PER_UNIT,
    "snr": SNR_UNITS,
    "rate": RATE_UNITS,
}
_REQUIRED = {
    "a frame or a time": ("frame", "time"),
    **{f"the {role}": (role,) for role in ("viewer", "station", "snr")},
}
_WRITTEN_TITLES = "episode,frame,viewer,station,snr_db,present,rate_kbps,programme"
_FEED = "feed"  # as the viewer, in the row that gives a relay's SNR from the BS
_OWN_FEEDS = "each episode needs its own feed rows"

Feeds = ArrayLike | Mapping[str, float] | None  # in the relays' order, or by their names
Rows = dict[str, np.ndarray]  # by role, "row" (its number) and "fed" (the relay, in a feed's row)


def write_table(episodes: list[Links], path: Path) -> None:
    count = sum(links.snr_db.size + links.stations for links in episodes)
    check_limit("the rows of a table (.npz holds more)", count, MAX_LINES - 1)

    def rows() -> Iterator[Sequence[object]]:
        yield _WRITTEN_TITLES.split(",")
        for number, links in enumerate(episodes):
            for relay, feed_db in enumerate(links.feed_snr_db.tolist(), 1):
                yield [number, "", _FEED, relay, feed_db]
            own = [links.rates_kbps, links.programmes]
            for (frame, viewer, station), snr_db in np.ndenumerate(links.snr_db):
                details = [None if each is None else each[viewer].item() for each in own]
                present = int(links.present[frame, viewer])
                yield [number, frame, viewer, station, float(snr_db), present, *details]

    write_csv(path, rows())


def find_links_table(path: Path, columns: Columns | None) -> Table:
    def find(text: str) -> Table:
        return find_table(path, text, _TITLES, _REQUIRED, read_choices(columns, _UNITS))

    is_workbook = path.suffix.lower() in WORKBOOKS
    return only_sheet(path, find, "links") if is_workbook else find(read_text(path))


def read_table(
    path: Path, columns: Columns | None, feed_snr_db: Feeds
) -> tuple[list[Links], list[str]]:
    table = find_links_table(path, columns)
    # What the user chose comes first, and then a frame before a time.
    clock = next(
        r for given in (table.choices, table.found) for r in ("frame", "time") if r in given
    )
    roles = [role for role in table.found if role == clock or role not in ("frame", "time")]
    numbers = []
    texts: list[list[str]] = [[] for _ in roles]
    for number, fields in table.rows(*roles):
        numbers.append(number)
        for column, field in zip(texts, fields, strict=True):
            column.append(sys.intern(field))  # most fields repeat, so this saves memory
    if not numbers:
        raise table.error("there is no row under the titles")
    rows = {role: np.array(column, object) for role, column in zip(roles, texts, strict=True)}
    for role in rows.keys() & {"episode", "viewer", "station", "present"}:
        rows[role] = _one_spelling(rows[role])
    rows["row"] = np.array(numbers)
    rows["snr"], snr_unit = _parse_snrs(table, rows)
    if unused := table.unused():
        say_once(path, f"columns not used: {unused}")
    notes = [
        f"Columns: {', '.join(f'{role} from {table.title(role)!r}' for role in roles)}",
        f"Columns not used: {unused or 'none'}",
        f"Rows: {len(numbers):,}, with SNRs {snr_unit}",
    ]
    if clock == "time":
        notes.append(f"Times: in {_time_unit(table, rows) or 's'}; a frame is a second")
    rows["fed"], stations, feeds = _find_stations(table, rows, feed_snr_db)
    if "episode" in rows:
        is_shared = (rows["episode"] == "") & (rows["fed"] != "")
        _refuse(table, rows, is_shared, "episode", f"is missing; {_OWN_FEEDS}")
    _, episode_of = _names(table, rows, "episode") if "episode" in rows else (0, 0 * rows["row"])
    order = np.argsort(episode_of, kind="stable")
    episodes = []
    for part in np.split(order, np.flatnonzero(np.diff(episode_of[order])) + 1):
        own = _select(rows, part)
        names, feeds_db = _own_feeds(table, own, stations) if feeds is None else (stations, feeds)
        episodes.append(_episode(table, _select(own, own["fed"] == ""), clock, names, feeds_db))
        notes.append(f"Stations, the BS first: {format_titles(names)}")
    if rates := [each.rates_kbps for each in episodes if each.rates_kbps is not None]:
        warn_of_odd_rates(table, np.concatenate(rates))
    return episodes, list(dict.fromkeys(notes))


def _choose(role: str, column: str) -> str:
    return f"give columns={{{role!r}: {column!r}}} (--columns {role}={column})"


def _select(rows: Rows, which: np.ndarray) -> Rows:
    return {role: column[which] for role, column in rows.items()}


def _refuse(table: Table, rows: Rows, wrong: np.ndarray, role: str, cause: str) -> None:
    """Raise an error that names the first wrong row, if there is one."""
    if wrong.any():
        at = wrong.argmax()
        raise table.error(f"the {role} {rows[role][at]!r:.60} {cause}", rows["row"][at])


def _parse_snrs(table: Table, rows: Rows) -> tuple[np.ndarray, str]:
    """Return the SNRs in dB, with NaN for no signal, and a note of their unit."""
    title, titles = table.title("snr"), set(map(fold, table.header))
    is_ns3_lte = {"imsi", "rnti", "rsrp", "sinr"} <= titles
    is_ratio = is_ns3_lte or fold(title).endswith(("lin", "linear", "ratio"))
    is_ratio = table.unit("snr") != "dB" if table.unit("snr") else is_ratio
    snrs, _ = parse_column(rows["snr"].tolist(), "" if is_ratio else "db")
    for at in {rows["snr"][at]: at for at in np.flatnonzero(np.isnan(snrs))}.values():
        with errors_in(table.path, rows["row"][at]):  # it must be a way to write "no signal"
            if parse_map_snr(title, rows["snr"][at], is_ratio) > -math.inf:
                raise InputError(f"the snr {rows['snr'][at]!r:.60} is not a plain number")
    if is_ratio:
        _refuse(table, rows, snrs < 0, "snr", f"is no power ratio; {_choose('snr', f'{title}:dB')}")
        snrs = 10 * np.log10(np.where(snrs > 0, snrs, np.nan))
    advice = f"is above {MAX_SNR_DB} dB; for a power ratio {_choose('snr', f'{title}:ratio')}"
    _refuse(table, rows, snrs > MAX_SNR_DB, "snr", advice)
    return snrs, "as power ratios" if is_ratio else "in dB"


def _one_spelling(texts: Iterable[str]) -> np.ndarray:
    """Return ids in their first spelling, and whole numbers without the decimals of a float."""
    spellings: dict[str, str] = {}

    @cache
    def spell(text: str) -> str:
        if _FLOAT.fullmatch(text) and (number := possible_numbers(text)[0]) == int(number):
            text = str(int(number))
        return spellings.setdefault(id_key(text), text)

    return np.array(list(map(spell, texts)), object)


def _by_number(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def _names(table: Table, rows: Rows, role: str) -> tuple[list[str], np.ndarray]:
    """Return a column's distinct names, with UE2 before UE10, and each row's index among them."""
    _refuse(table, rows, rows[role] == "", role, "is missing")
    names = sorted(set(rows[role]), key=_by_number)
    index = {name: at for at, name in enumerate(names)}
    return names, np.array([index[name] for name in rows[role]], np.int64)


def _numbers(table: Table, rows: Rows, role: str, unit: str = "") -> np.ndarray:
    numbers, _ = parse_column(rows[role].tolist(), unit)
    _refuse(table, rows, np.isnan(numbers), role, "is not a number")
    return numbers


def _time_unit(table: Table, rows: Rows) -> str:
    """Return the unit that the user, the values or the title give the times; "" if none does."""
    in_value = re.search(r"\d\s*([mun]?s)$", max(rows["time"], key=len).lower())
    ending = r"(?:[\W_]|time|stamp)([mun]?s)(?:ec(?:onds?)?)?\W*$"
    found = in_value or re.search(ending, table.title("time").lower())
    return table.unit("time") or (found[1] if found else "")


def _frames(table: Table, rows: Rows, clock: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's time as the file counts it, and its frame."""
    title, unit = table.title(clock), _time_unit(table, rows) if clock == "time" else ""
    steps = times = _numbers(table, rows, clock, unit)
    moments = np.unique(times)
    if clock == "time":  # a frame is a second
        if not unit and len(moments) > 1 and (step := np.median(np.diff(moments))) > 2:
            advice = f"{_choose('time', f'{title}:ms')}, or :s, :us or :ns"
            raise table.error(f"the times are {step:g} apart, but have no unit; {advice}")
        steps = np.floor(np.round((times - moments[0]) * SECONDS_PER_UNIT[unit or "s"], 9))
    distinct, frame = np.unique(steps, return_inverse=True)
    if np.diff(distinct).max(initial=0) > 1:
        table.warn(f"the column {title!r:.60} has gaps, which are closed")
    if len(distinct) < len(moments):
        table.warn(
            f"{len(moments):,} times are averaged into {len(distinct):,} frame(s) of a second; "
            f"to make each a frame, {_choose('frame', title)}"
        )
    return times, frame


def _episode(table: Table, rows: Rows, clock: str, stations: list[str], feeds: ArrayLike) -> Links:
    """Build one episode from its viewers' rows. `stations` are names, with the BS first."""
    viewers, viewer = _names(table, rows, "viewer")
    if (
        fold(table.title("viewer")) == "rnti"
        and len(stations) > 1
        and "viewer" not in table.choices
    ):
        raise table.error("an RNTI names a viewer only within one station; add a column of IMSIs")
    index = {name: at for at, name in enumerate(stations)}
    station = np.array([index[name] for name in rows["station"]])
    times, frame = _frames(table, rows, clock)
    shape = int(frame.max()) + 1, len(viewers), len(stations)
    with errors_in(table.path):
        check_limit("frames x viewers x stations", math.prod(shape), MAX_LINK_VALUES)
    link = np.ravel_multi_index((frame, viewer, station), shape)
    advice = "for this link and time; if they are separate runs, add a column 'episode'"
    _refuse_differences(table, rows, rows["snr"], (link, times), f"snr {advice}")
    heard = ~np.isnan(rows["snr"])
    counts = np.bincount(link[heard], minlength=math.prod(shape))
    sums = np.bincount(link[heard], rows["snr"][heard], math.prod(shape))
    has_signal = 2 * counts >= np.bincount(link, minlength=math.prod(shape)).clip(min=1)
    snr_db = (sums / np.where(has_signal, counts, np.nan)).reshape(shape)
    present = np.zeros(shape[:2], np.bool_)
    is_there = np.ones(len(frame), np.bool_)
    if "present" in rows:
        words = np.array([{"true": "1", "false": "0"}.get(w.lower(), w) for w in rows["present"]])
        _refuse(table, rows, ~np.isin(words, ("0", "1")), "present", "is neither 1 nor 0")
        is_there = words == "1"
    present[frame[is_there], viewer[is_there]] = True
    if "present" not in rows and (gaps := (present[:-2] & ~present[1:-1] & present[2:]).sum()):
        table.warn(
            f"{gaps:,} time(s), a viewer has no row in just one frame, so it leaves and joins "
            "again; if it only had no signal, give it a row with an empty SNR"
        )
    rates, programmes = (_by_viewer(table, rows, role, viewer) for role in ("rate", "programme"))
    with errors_in(table.path):
        return Links(snr_db, feeds, present=present, rates_kbps=rates, programmes=programmes)


def _refuse_differences(
    table: Table, rows: Rows, values: np.ndarray, keys: tuple[np.ndarray, ...], what: str
) -> None:
    """Refuse two rows that agree in all of `keys`, but not in `values`."""
    order = np.lexsort(keys)
    differs = np.diff(np.nan_to_num(values, nan=-1e300)[order]) != 0
    for key in keys:
        differs &= np.diff(key[order]) == 0
    if differs.any():
        first, second = rows["row"][order[differs.argmax() :][:2]]
        raise table.error(f"row {first} has another {what}", second)


def _by_viewer(table: Table, rows: Rows, role: str, viewer: np.ndarray) -> np.ndarray | None:
    """Return each viewer's rate or programme, or None if the episode gives none."""
    if role not in rows or all(map(is_missing, set(rows[role]))):
        return None
    if role == "rate":
        read, values = rate_reader(table, ()), np.empty(len(viewer))
        for at, text in enumerate(rows[role]):
            with errors_in(table.path, rows["row"][at]):
                values[at] = read(text)
    else:
        values = _numbers(table, rows, role)
    _refuse_differences(table, rows, values, (viewer,), f"{role} for this viewer")
    return values[np.unique(viewer, return_index=True)[1]]


def _find_stations(
    table: Table, rows: Rows, feed_snr_db: Feeds
) -> tuple[np.ndarray, list[str], ArrayLike | None]:
    """Return the relay that each row feeds or "", the stations with no such row, and given feeds.

    A feed's row has the viewer `feed`, or a relay's name as its viewer and the BS as its station.
    """
    stations, _ = _names(table, rows, "station")
    named = {name for name in stations if not possible_numbers(name)}  # viewers have numbers too
    is_marked = np.array([name.lower() == _FEED for name in rows["viewer"]])
    at_relay = np.array([name in named for name in rows["viewer"]])
    fed = np.where(is_marked, rows["station"], np.where(at_relay, rows["viewer"], ""))
    stems = {"rs", "relay", *(fold(name).rstrip(string.digits) for name in named)} - {""}
    if alike := [
        v for v in set(rows["viewer"][fed == ""]) if fold(v).rstrip(string.digits) in stems
    ]:
        table.warn(
            f"{format_titles(sorted(alike))}: named like a relay, but read as a viewer; a relay "
            f"that no viewer hears needs a row with the viewer {_FEED!r} and itself as the station"
        )
    if feed_snr_db is None:
        return fed, sorted(set(stations) - set(fed)), None
    if (fed != "").any():
        raise table.error("it has feeds of its own, so leave out feed_snr_db")
    return fed, *_given_feeds(table, stations, feed_snr_db)


def _own_feeds(table: Table, rows: Rows, bases: list[str]) -> tuple[list[str], ArrayLike]:
    """Return an episode's stations with the BS first, and its feeds. `bases` may be the BS."""
    fed = rows["fed"]
    if (fed != "").all():
        raise table.error("an episode has feeds, but no viewer", rows["row"][0])
    relays = sorted(set(fed) - {""}, key=_by_number)
    unfed = sorted(set(rows["station"]) - set(relays), key=_by_number) or bases
    if len(unfed) != 1 or unfed[0] not in bases:
        raise table.error(
            f"the stations with no feed are {format_titles(unfed) or 'none'}, but only the BS must "
            f"have none; give each relay a row with the viewer {_FEED!r} and its SNR from the BS "
            f"({_OWN_FEEDS}), or give load_links feed_snr_db={{relay: dB}}",
            rows["row"][0] if "episode" in rows else None,
        )
    is_marked = fed != rows["viewer"]
    feeds = []
    for relay in relays:
        own = rows["snr"][(fed == relay) & (is_marked | (rows["station"] == unfed[0]))]
        if not own.size:
            raise table.error(f"{relay!r:.60} has no row from the BS {unfed[0]!r:.60}")
        if len(own := np.unique(own)) > 1:
            table.warn(f"the feed of {relay!r:.60} varies, so its mean is used")
        feeds.append(np.nanmean(own) if len(own) > 1 else own[0])
        if np.isnan(feeds[-1]):
            table.warn(f"the feed of {relay!r:.60} has no SNR, so it serves nobody")
    return unfed + relays, feeds


def _given_feeds(
    table: Table, stations: list[str], feeds: ArrayLike | Mapping[str, float]
) -> tuple[list[str], ArrayLike]:
    """Return the stations' names with the BS first, and the feeds that the user gave."""
    if isinstance(feeds, Mapping):
        by_name = dict(zip(_one_spelling(map(str, feeds)), feeds.values(), strict=True))
        bases = [name for name in stations if name not in by_name]
        feeds = [by_name[name] for name in stations if name in by_name]
    elif len(stations) == 1 or all(name.isdecimal() for name in stations):
        bases = stations[:1]
    else:
        bases = [name for name in stations if is_base_station(name)]
    if len(bases) != 1:
        raise table.error(
            f"cannot tell which of {format_titles(stations)} is the BS; "
            "give feed_snr_db={relay: dB} for all the others"
        )
    return bases + [name for name in stations if name not in bases], feeds
