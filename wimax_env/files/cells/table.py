"""A cell's rows in a table: which column is which, and what each row says."""

import re
import warnings
from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from pathlib import Path

import numpy as np

from wimax_env.checks import InputError
from wimax_env.files.cells.bands import add_bands
from wimax_env.files.cells.entries import (
    MAX_FILE_SUBSCRIBERS,
    TOO_MANY_SUBSCRIBERS,
    Entry,
    looks_like_relay,
)
from wimax_env.files.columns import ColumnChoice, chosen_unit
from wimax_env.files.table import Table, find_table, is_missing, unescape_formula
from wimax_env.files.text import file_error, fold
from wimax_env.files.values import (
    RATE_UNITS,
    kbps_per_unit,
    parse_cq,
    parse_cqi,
    parse_decimal,
    parse_rate,
)
from wimax_env.model.cell import MAX_RELAYS
from wimax_env.model.radio import RadioProfile

_UNIT = r"(in)?([kmg]?(bps|bits?|bits?ps|bitsec|bs|bsec|bytes?(ps|sec|s)?))?"
# For each role, patterns of folded titles in falling preference.
TITLES: dict[str, tuple[str, ...]] = {
    "id": (
        "id",
        "name|node|nodeid",
        "(ue|user|ss|subscriber|device|terminal|viewer)(id|name)?",
        "imsi",
    ),
    "parent": (
        "parent",
        "parentid|station",
        "serving(cell|station|node|bs)(id)?|attachedto",
        "(cell|enb|gnb)(id)?",
    ),
    "cq": ("cq", "channelquality|modulation", "(spectral)?efficiency"),
    "cqi": ("(dl|wideband)?cqi(index)?",),
    "snr": ("(dl)?(si?nr|cinr)(in)?(db|linear|ratio)?",),
    "rate": (
        "ratekbps",
        f"(data|bit)?rate{_UNIT}",
        f"(demand|(video|requested|required)(bit)?rate){_UNIT}",
    ),
    "programme": ("program(me)?(id|name)?", "genre|video|content"),
    "layers": ("(max|most)?layers|devicelimit|(layer)?limit",),
    "band": ("(shared)?bands?(id|label)?",),
}
UNITS = {**dict.fromkeys(TITLES, ()), "snr": ("dB", "ratio", "linear"), "rate": tuple(RATE_UNITS)}
QUALITIES = ("cq", "cqi", "snr")
_REQUIRED = {"an id": ("id",), "a CQ, CQI or SINR": QUALITIES, "a rate": ("rate", "programme")}
_MAX_ROWS = MAX_FILE_SUBSCRIBERS + MAX_RELAYS + 1
_LEAST_VIDEO_KBPS = 20


def find_cell_table(path: Path, text: str, choices: dict[str, ColumnChoice]) -> Table:
    titles = dict(TITLES)
    # A chosen column rules out the other columns that could say the same.
    if set(QUALITIES) & set(choices):
        titles |= dict.fromkeys(QUALITIES, ())
    if "programme" in choices:
        titles["rate"] = ()
    table = find_table(path, text, titles, _REQUIRED, choices)
    check_row_count(table)
    return table


def check_row_count(table: Table) -> None:
    """Refuse a table with too many rows, before the slower parsing."""
    if max(table.text.count("\n"), table.text.count("\r")) > _MAX_ROWS:
        for row, _ in islice(table.rows("id"), _MAX_ROWS, None):
            raise file_error(table.path, TOO_MANY_SUBSCRIBERS, row)


def lists_programmes(table: Table) -> bool:
    """Whether viewers ask for programmes, and not for rates."""
    return "rate" not in table.found


def table_entries(
    table: Table, radio: RadioProfile, choices: dict[str, ColumnChoice]
) -> list[Entry]:
    quality = next(role for role in QUALITIES if role in table.found)
    read_cq = cache(
        quality_reader(quality, table.title(quality), radio, chosen_unit(choices, "snr"))
    )
    read_rate = cache(rate_reader(table, radio, choices))
    is_broadcast = lists_programmes(table)
    asked = "programme" if is_broadcast else "rate"
    roles = ["id", "parent", quality, asked]
    if is_broadcast:
        roles.append("layers")
    entries = []
    for row, (name, parent, cq, request, *layers) in table.rows(*roles):
        if request == "0" and looks_like_relay(name) and not is_broadcast:
            request = ""
        is_station = is_missing(request)
        try:
            if "parent" not in table.found and is_station and not is_missing(cq):
                raise InputError(f"{name!r:.60} has no {asked}; a relay needs a parent column")
            name = unescape_formula(name)
            if is_station and is_missing(parent):  # the base station's own row
                entries.append(Entry(row, name, "", 0.0, is_station=True))
                continue
            parent = unescape_formula(parent) if "parent" in table.found else "BS"
            if is_station:
                entry = Entry(row, name, parent, read_cq(cq), is_station=True)
            elif is_broadcast:
                programme = unescape_formula(request)
                entry = Entry(
                    row, name, parent, read_cq(cq), programme=programme, max_layers=layers[0]
                )
            else:
                rate_kbps = read_rate(request)
                entry = Entry(row, name, parent, read_cq(cq), rate_kbps=rate_kbps)
            entries.append(entry)
        except InputError as error:
            raise file_error(table.path, str(error), row) from None
    return add_bands(table, entries, choices)


def warn_of_tiny_rates(
    table: Table, rates_kbps: np.ndarray, choices: dict[str, ColumnChoice]
) -> None:
    stated = kbps_per_unit(table.title("rate")) or chosen_unit(choices, "rate")
    if not stated and rates_kbps.size and rates_kbps.max() < _LEAST_VIDEO_KBPS:
        warnings.warn(
            f"{table.path}: rates of at most {rates_kbps.max():g} kbit/s are below any video's; "
            "if they are in Mbit/s, say so in the title, or with "
            f"--columns rate={table.title('rate')}:Mbit/s",
            stacklevel=4,
        )


def quality_reader(
    role: str, title: str, radio: RadioProfile, snr_unit: str | None
) -> Callable[[str], float]:
    """Make the function that turns a field into a CQ, which is 0 out of coverage."""
    if role != "snr":
        return partial(parse_cq if role == "cq" else parse_cqi, radio=radio)
    titled = "ratio" if fold(title).endswith(("linear", "ratio")) else "dB"
    is_ratio = (snr_unit or titled) != "dB"

    def read(text: str) -> float:
        snr = parse_decimal("SINR", re.sub(r"(?i)\s*db$", "", text))
        out_of_range = snr < 0 if is_ratio else abs(snr) > 100
        if out_of_range:
            raise InputError(
                f"SINR {text!r} is out of range; allowed: -100 to 100 dB, or a power ratio"
            )
        snr_db = 10 * np.log10(max(snr, 1e-30)) if is_ratio else snr
        return (0.0, *radio.efficiencies)[np.searchsorted(radio.snr_thresholds_db, snr_db, "right")]

    return read


def rate_reader(
    table: Table, radio: RadioProfile, choices: dict[str, ColumnChoice]
) -> Callable[[str], float]:
    """Make the function that turns a field into a rate in kbit/s."""

    def read(text: str) -> float:
        named = chosen_unit(choices, "rate")
        unit = RATE_UNITS[named] if named else kbps_per_unit(table.title("rate"))
        return parse_rate(text, unit or RATE_UNITS["kbit/s"], radio.rates_kbps, table.delimiter)

    return read
