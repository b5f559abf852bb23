"""Finding a log's header, the tool that wrote it, and which column is which."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from wimax_env.checks import InputError
from wimax_env.files.columns import Choice, shown
from wimax_env.files.logs import tools
from wimax_env.files.logs.sources import Source
from wimax_env.files.logs.timestamps import looks_like_time
from wimax_env.files.table import HEADER_WITHIN_ROWS, is_missing, matching
from wimax_env.files.text import fold
from wimax_env.files.values import readings

UNITS = {
    **dict.fromkeys(tools.TITLES, ()),
    "time": tuple(tools.SECONDS_PER_UNIT),
    "snr": ("dB", "ratio", "linear"),
    "network": (),
}
SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_HOW = "name them with --columns time=1 snr=9 (columns={'time': 1, 'snr': 9}), by title or number"


@dataclass(frozen=True)
class Header:
    delimiter: str
    skipped: int  # lines before the first row of data
    titles: list[str]  # empty ones where there is no header
    tool: tools.Tool
    positions: dict[str, int]
    networks: list[int]
    time_unit: str | None
    snr_is_ratio: bool

    def title(self, role: str) -> str:
        at = self.positions[role]
        return self.titles[at].strip() or f"column {at + 1}"


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter != SPACES:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    # A date and its time of day are one field, and so are a title and its unit in brackets.
    field = re.compile(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+[:.]\S+|\S+(?: [(\[]\S+)?')
    return ([found.strip('"') for found in field.findall(line)] for line in lines)


def find_header(source: Source, text: str, choices: dict[str, Choice]) -> Header:
    lines = text[:200_000].split("\n")[:HEADER_WITHIN_ROWS]
    candidates = [
        (number, delimiter, fields)
        for number, line in enumerate(lines)
        for delimiter, fields in _splits(line)
    ]
    for number, delimiter, fields in candidates:
        if not _is_data(fields) and (
            header := _by_titles(source, fields, delimiter, number + 1, choices)
        ):
            return header
    for number, delimiter, fields in candidates:  # no titles: the first row that the numbers fit
        header = _by_titles(source, [""] * len(fields), delimiter, number, choices)
        if header is not None and _fits(header, fields):
            return header
    first = max(
        candidates, key=lambda each: (_role_count(each[2]), -each[0], len(each[2])), default=None
    )
    if first is None:
        raise source.no_log("no columns of a log" if text.strip() else "the file is empty")
    named = ", ".join(f"{role}={choice.column}" for role, choice in choices.items())
    found = "it has no header" if _is_data(first[2]) else f"its titles are {shown(first[2])}"
    needed = f"not the columns {named}" if named else "a log needs time, and cqi or snr, columns"
    raise source.no_log(f"{found}, but {needed}; {_HOW}")


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    for delimiter in _DELIMITERS:
        try:
            fields = next(split_rows([re.sub(r"^[%#]+ *", "", line)], delimiter), [])
        except csv.Error:
            continue
        if 1 < len(fields) <= 10_000:
            yield delimiter, fields


def _is_data(fields: list[str]) -> bool:
    return 2 * sum(bool(readings(field)) or looks_like_time(field) for field in fields) >= len(
        fields
    )


def _fits(header: Header, fields: list[str]) -> bool:
    value = fields[header.positions.get("cqi", header.positions.get("snr", 0))].strip()
    return looks_like_time(fields[header.positions.get("time", 0)]) and (
        bool(readings(value)) or is_missing(value)
    )


def _role_count(fields: list[str]) -> int:
    titles = [fold(field[:100]) for field in fields]
    return sum(bool(matching(titles, patterns)) for patterns in tools.TITLES.values())


def _by_titles(
    source: Source, fields: list[str], delimiter: str, skipped: int, choices: dict[str, Choice]
) -> Header | None:
    titles = [fold(field[:100]) for field in fields]
    tool = next(tool for tool in tools.TOOLS if set(tool.marks) <= set(titles))
    found = {
        role: matching(titles, tool.titles.get(role, ()) + patterns)
        for role, patterns in tools.TITLES.items()
    }
    found["network"] = matching(titles, (tools.NETWORK_TITLE,))
    is_chosen = bool({"cqi", "snr"} & set(choices))
    if is_chosen:
        found["cqi"] = found["snr"] = []
    for role, choice in choices.items():
        try:
            at = choice.position(fields)
        except InputError as error:
            raise source.error(str(error)) from None
        if at is None:
            return None
        found = {other: [each for each in ats if each != at] for other, ats in found.items()} | {
            role: [at]
        }
    if not (found["time"] or found["date"]) or not (found["cqi"] or found["snr"]):
        return None
    name = source.path.name.lower()
    if not is_chosen and (
        (tool.uplink and not name.startswith("dl")) or re.match(tools.UPLINK_FILE, name)
    ):
        raise source.no_log(
            "this is a log of the uplink; to use it anyway, name its column: --columns snr=TITLE"
        )
    networks = found.pop("network")
    positions = _positions(source, fields, found, tool)
    time_unit, snr_unit = (
        choices[role].unit if role in choices else None for role in ("time", "snr")
    )
    time_unit = time_unit or _time_unit(titles[positions.get("time", 0)]) or tool.time_unit
    if snr_unit is None and "snr" in positions:
        title = titles[positions["snr"]]
        stated = "ratio" if re.fullmatch(tools.RATIO_TITLE, title) else "dB" * title.endswith("db")
        snr_unit = stated or tool.snr_unit
    return Header(
        delimiter, skipped, fields, tool, positions, networks, time_unit, snr_unit != "dB"
    )


def _positions(
    source: Source, fields: list[str], found: dict[str, list[int]], tool: tools.Tool
) -> dict[str, int]:
    if found["phone"]:  # it outlasts a handover, which an RNTI does not
        found["rnti"] = []
    if not found["rnti"]:
        found["cell"] = []
    if len(found["snr"]) > 1 and len(found["cqi"]) == 1 and not tool.prefers_snr:
        found["snr"] = []
    found["carrier"] = found["carrier"][:1]
    for role, ats in found.items():
        if len(ats) > 1:
            offers = " or ".join(f"{fields[at].strip()!r} (column {at + 1})" for at in ats)
            raise source.error(
                f"{role} could be {offers}; choose with --columns {role}={ats[0] + 1} "
                f"(columns={{{role!r}: {fields[ats[0]].strip()!r}}})"
            )
    return {role: ats[0] for role, ats in found.items() if ats}


def _time_unit(title: str) -> str | None:
    for unit, spellings in tools.TIME_UNIT_TITLES.items():
        if title != "ts" and re.fullmatch(rf"({tools.TIME_TITLE})?(in)?({spellings})", title):
            return unit
    return None
