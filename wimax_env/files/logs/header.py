"""What a log's titles say: the tool that wrote it, and which column is which."""

import re
from dataclasses import dataclass

from wimax_env.checks import InputError
from wimax_env.files.columns import ColumnChoice, chosen_unit
from wimax_env.files.logs import tools
from wimax_env.files.logs.sources import Source
from wimax_env.files.table import match_titles
from wimax_env.files.text import fold

UNITS = {
    **dict.fromkeys(tools.TITLES, ()),
    "time": tuple(tools.SECONDS_PER_UNIT),
    "snr": ("dB", "ratio", "linear"),
    "network": (),
}


@dataclass(frozen=True)
class Header:
    """How a log is laid out: its delimiter, the column of each role, and the units."""

    delimiter: str
    skipped: int  # lines before the first row of data
    titles: list[str]  # empty ones where there is no header
    tool: tools.Tool
    positions: dict[str, int]
    networks: list[int]
    time_unit: str | None
    snr_is_ratio: bool
    is_direction_chosen: bool

    def title(self, role: str) -> str:
        position = self.positions[role]
        return self.titles[position].strip() or f"column {position + 1}"

    def measures_downlink(self, scale: str) -> bool:
        """Whether the title of the "cqi" or "snr" column says that it is always the downlink's."""
        title = fold(self.titles[self.positions[scale]])
        return not self.is_direction_chosen and bool(re.fullmatch(tools.DOWNLINK_TITLE, title))

    def may_be_speed_test(self) -> bool:
        """Whether other titles suggest that the direction is only that of a phone's traffic."""
        return not self.is_direction_chosen and any(
            re.fullmatch(tools.PHONE_LOG_TITLE, fold(title[:100])) for title in self.titles
        )


def match_header(
    source: Source,
    fields: list[str],
    delimiter: str,
    skipped: int,
    choices: dict[str, ColumnChoice],
) -> Header | None:
    """The header that these fields make, or None if they lack a column that a log needs."""
    titles = [fold(field[:100]) for field in fields]
    tool = next(tool for tool in tools.TOOLS if set(tool.signature) <= set(titles))
    found = {
        role: match_titles(titles, tool.titles.get(role, ()) + patterns)
        for role, patterns in tools.TITLES.items()
    }
    found["network"] = match_titles(titles, (tools.NETWORK_TITLE,))
    is_chosen = bool({"cqi", "snr"} & set(choices))
    if is_chosen:
        found["cqi"] = found["snr"] = []
    for role, choice in choices.items():
        try:
            position = choice.position(fields)
        except InputError as error:
            raise source.error(str(error)) from None
        if position is None:
            return None
        found = {
            other: [each for each in indices if each != position]
            for other, indices in found.items()
        }
        found[role] = [position]
    if not (found["time"] or found["date"]) or not (found["cqi"] or found["snr"]):
        return None
    name = source.path.name.lower()
    is_uplink = (tool.uplink and not name.startswith("dl")) or re.match(tools.UPLINK_FILE, name)
    if is_uplink and not is_chosen:
        raise source.no_log_error(
            "this is a log of the uplink; to use it anyway, name its column: --columns snr=TITLE"
        )
    networks = found.pop("network")
    positions = _choose_positions(source, fields, found, tool)
    time_title = titles[positions.get("time", 0)]
    time_unit = chosen_unit(choices, "time") or _time_unit(time_title) or tool.time_unit
    snr_unit = chosen_unit(choices, "snr")
    if snr_unit is None and "snr" in positions:
        snr_unit = _snr_unit(titles[positions["snr"]]) or tool.snr_unit
    return Header(
        delimiter,
        skipped,
        fields,
        tool,
        positions,
        networks,
        time_unit,
        snr_unit != "dB",
        "direction" in choices,
    )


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
    for role, indices in found.items():
        if len(indices) > 1:
            options = " or ".join(
                f"{fields[position].strip()!r} (column {position + 1})" for position in indices
            )
            raise source.error(
                f"{role} could be {options}; choose with --columns {role}={indices[0] + 1} "
                f"(columns={{{role!r}: {fields[indices[0]].strip()!r}}})"
            )
    return {role: indices[0] for role, indices in found.items() if indices}


def _snr_unit(title: str) -> str | None:
    if re.fullmatch(tools.RATIO_TITLE, title):
        return "ratio"
    return "dB" if title.endswith("db") else None


def _time_unit(title: str) -> str | None:
    for unit, spellings in tools.TIME_UNIT_TITLES.items():
        if title != "ts" and re.fullmatch(rf"({tools.TIME_TITLE})?(in)?({spellings})", title):
            return unit
    return None
