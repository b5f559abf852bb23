"""What a log's titles say: the tool that wrote it, and which column is which."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from wimax_env.checks import InputError
from wimax_env.files.columns import (
    QUALITIES,
    SNR_UNITS,
    Choices,
    by_old_rules,
    chosen_unit,
    find_columns,
    fold_title,
    format_titles,
    refuse_tie,
)
from wimax_env.files.logs import tools
from wimax_env.files.logs.sources import Source
from wimax_env.files.text import errors_in, fold

UNITS = {
    **dict.fromkeys(tools.TITLES, ()),
    "time": tuple(tools.SECONDS_PER_UNIT),
    "snr": SNR_UNITS,
}
_COLUMNS_ADVICE = (
    "name them with --columns time=1 snr=9 (columns={'time': 1, 'snr': 9}), by title or number"
)
_PERIOD_ADVICE = (
    "give the seconds between its rows with --period 1 (period_s=1), "
    "or name its time with --columns time=TITLE"
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W_]")
_ID_ROLES = ("phone", "node", "rnti", "cell")


class ReadOptions(NamedTuple):
    """What the user says about how to read logs; see `load_traces`."""

    choices: Choices
    period_s: float | None = None
    strict: bool = False
    cqi_table: int | None = None


@dataclass(frozen=True)
class Header:
    """How a log is laid out: the column of each role, and the units."""

    titles: list[str]  # empty ones where there is no header
    tool: tools.Tool
    positions: dict[str, int]
    time_unit: str | None
    snr_is_ratio: bool
    networks: tuple[int, ...] = ()
    is_direction_chosen: bool = False
    prefixed: frozenset[str] = frozenset()  # the roles whose titles have a prefix

    @property
    def has_clock(self) -> bool:
        """Whether the rows have timestamps."""
        return "time" in self.positions or "date" in self.positions

    def title(self, role: str) -> str:
        """A role's title as the file spells it, or else its column's number."""
        position = self.positions[role]
        return self.titles[position].strip() or f"column {position + 1}"

    def unused(self, scale: str) -> tuple[str, ...]:
        """The titles of the columns that are not read, if `scale` is the quality that is."""
        used = [at for role, at in self.positions.items() if role == scale or role not in QUALITIES]
        titles = (
            title for at, title in enumerate(self.titles) if at not in (*used, *self.networks)
        )
        return tuple(filter(None, map(str.strip, titles)))

    def measures_downlink(self, scale: str) -> bool:
        """Whether the title of the "cqi" or "snr" column says that it is always the downlink's."""
        title = fold(self.titles[self.positions[scale]])
        return not self.is_direction_chosen and bool(re.fullmatch(tools.DOWNLINK_TITLE, title))

    def may_be_speed_test(self) -> bool:
        """Whether the titles suggest that the direction is only that of a phone's traffic."""
        if "direction" in self.prefixed and not self.prefixed & {"cqi", "snr"}:
            return True  # as in data_direction, the prefix may name the traffic
        return not self.is_direction_chosen and any(
            re.fullmatch(tools.PHONE_LOG_TITLE, fold_title(title)) for title in self.titles
        )


def match_header(
    source: Source, fields: list[str], options: ReadOptions, *, loosely: bool
) -> Header | None:
    """The header that these fields make, or None if they lack a column that a log needs.

    `loosely` lets the time and the quality have a prefix, and a period stand in for the time.
    """
    choices = options.choices
    titles = list(map(fold_title, fields))
    tool = next(tool for tool in tools.TOOLS if set(tool.signature) <= set(titles))
    found = _match_plain(source, fields, tool, options)
    if found is None or not (loosely or _is_complete(found, has_period=False)):
        return None
    has_period = options.period_s is not None
    prefixed = _add_prefixed(fields, found, has_period)
    if not _is_complete(found, has_period):
        return None
    name = source.path.name.lower()
    is_uplink = (tool.uplink and not name.startswith("dl")) or re.match(tools.UPLINK_FILE, name)
    if is_uplink and not {"cqi", "snr"} & set(choices):
        raise source.no_log_error(
            "this is a log of the uplink; to use it anyway, name its column: --columns snr=TITLE"
        )
    networks = found.pop("network")
    positions = _choose_positions(source, fields, found, tool)
    time_title = titles[positions.get("time", 0)]
    time_unit = chosen_unit(choices, "time") or _time_unit(time_title) or tool.time_unit
    if time_unit is None and "time" in choices and not by_old_rules(choices):
        words = _WORD.findall(fields[positions.get("time", 0)][-100:])  # as in clock_ms
        time_unit = _time_unit(fold(words[-1])) if len(words) > 1 else None
    snr_unit = chosen_unit(choices, "snr")
    if snr_unit is None and "snr" in positions:
        snr_unit = _snr_unit(titles[positions["snr"]]) or tool.snr_unit
    return Header(
        titles=fields,
        tool=tool,
        positions=positions,
        time_unit=time_unit,
        snr_is_ratio=snr_unit != "dB",
        networks=tuple(networks),
        is_direction_chosen="direction" in choices,
        prefixed=frozenset(prefixed) & frozenset(positions),
    )


def no_header_error(source: Source, titles: list[str], options: ReadOptions) -> InputError:
    """The error for a file whose titles, if it has any, make no header."""
    found = f"its titles are {format_titles(titles)}" if titles else "it has no header"
    if match_header(source, titles, options._replace(period_s=1), loosely=True):
        return source.no_log_error(f"{found}, but none is a time; {_PERIOD_ADVICE}")
    named = ", ".join(f"{role}={choice.column}" for role, choice in options.choices.items())
    needed = f"not the columns {named}" if named else "a log needs time, and cqi or snr, columns"
    period = "" if titles else "; for values with no time, give --columns snr=1 --period 1"
    return source.no_log_error(f"{found}, but {needed}; {_COLUMNS_ADVICE}{period}")


def _match_plain(
    source: Source, fields: list[str], tool: tools.Tool, options: ReadOptions
) -> dict[str, list[int]] | None:
    """The columns that could be each role, or None if one that the user chose is not there."""
    patterns = {role: tool.titles.get(role, ()) + each for role, each in tools.TITLES.items()}
    if options.period_s is not None:  # a row's sequence number is then no clock
        patterns["time"] = tuple(each for each in patterns["time"] if each != tools.SEQUENCE)
    with errors_in(source.path):
        if any(choice.position(fields) is None for choice in options.choices.values()):
            return None
        # No next best: it would change how logs read whose checksums stored runs hold.
        return find_columns(fields, patterns, options.choices, next_best=False)


def _is_complete(found: dict[str, list[int]], has_period: bool) -> bool:
    """Whether these columns give a time and a channel quality."""
    return bool((found["time"] or found["date"] or has_period) and (found["cqi"] or found["snr"]))


def _add_prefixed(fields: list[str], found: dict[str, list[int]], has_period: bool) -> list[str]:
    """Add titles with a prefix to `found`, for the roles that it lacks. Returns those roles."""
    lacking = []
    if not (found["time"] or found["date"] or has_period):
        lacking += ["time"]
    if not (found["cqi"] or found["snr"]):
        lacking += ["cqi", "snr", *(() if found["attached"] else ["attached"])]
    if not found["direction"]:
        lacking += ["direction"]
    if not (found["phone"] or found["node"] or found["rnti"]):
        lacking += [role for role in _ID_ROLES if not found[role]]
    for role in lacking:
        taken = {position for indices in found.values() for position in indices}
        found[role] = [at for at in _match_prefixed(fields, role) if at not in taken]
        if role not in ("time", "cqi", "snr"):  # several such columns say the same
            del found[role][1:]
    return lacking


def _match_prefixed(fields: list[str], role: str) -> list[int]:
    """The indices of the titles that are a role's after a prefix, as `mac_dl_cqi` is."""
    ending, other_words = tools.PREFIXED_TITLES[role]
    found = []
    for index, field in enumerate(fields):
        if not re.search(f"({ending})$", fold(field[-100:])):
            continue
        words = [fold(word) for word in _WORD.findall(field[-100:])]
        if not any(re.fullmatch(other_words, word) for word in words) and any(
            re.fullmatch(ending, "".join(words[start:])) for start in range(len(words))
        ):
            found.append(index)
    return found


def _choose_positions(
    source: Source, fields: list[str], found: dict[str, list[int]], tool: tools.Tool
) -> dict[str, int]:
    """Settle on one column for each role, or refuse a tie."""
    if found["phone"]:  # it outlasts a handover, which an RNTI does not
        found["node"] = found["rnti"] = []
    if not found["rnti"]:
        found["cell"] = []
    if len(found["snr"]) > 1 and len(found["cqi"]) == 1 and not tool.prefers_snr:
        found["snr"] = []
    found["carrier"] = found["carrier"][:1]
    with errors_in(source.path):
        for role, indices in found.items():
            refuse_tie(role, fields, indices, "--columns")
    return {role: indices[0] for role, indices in found.items() if indices}


def _snr_unit(title: str) -> str | None:
    if re.fullmatch(tools.RATIO_TITLE, title):
        return "ratio"
    return "dB" if title.endswith("db") else None


def _time_unit(title: str) -> str | None:
    for unit, spellings in tools.TIME_UNIT_TITLES.items():
        if title != "ts" and re.fullmatch(
            rf"(.*time|.*timestamp|{tools.TIME_TITLE})?(in)?({spellings})", title
        ):
            return unit
    return None
