"""Reading numbers, rates and channel qualities as people type them.

Each parser raises `InputError` with the cause alone; its caller adds the file and the row.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from functools import cache, partial
from pathlib import Path

import numpy as np

from wimax_env.checks import InputError, check_amount
from wimax_env.files.table import Table, clean, is_missing, unescape_formula
from wimax_env.files.text import fold, warn_about
from wimax_env.model.radio import MIN_RATE_KBPS, RADIOS, RadioProfile
from wimax_env.model.radio_map import MAX_SNR_DB

_RATE_UNIT = re.compile(r"([kmg]?)(?:bits?|b)\s*(?:/\s*s(?:ec)?|ps|s)?$|([kmg])$", re.IGNORECASE)
_KBPS_PER_UNIT = {"": Decimal("0.001"), "k": Decimal(1), "m": Decimal(1000), "g": Decimal(10**6)}
RATE_UNITS = {
    f"{prefix.upper() if prefix in ('m', 'g') else prefix}{unit}": size * bits
    for prefix, size in _KBPS_PER_UNIT.items()
    for unit, bits in (("bit/s", 1), ("bps", 1), ("b/s", 1), ("B/s", 8))
}
_UNIT = r"(in)?([kmg]?(bps|bits?|bits?ps|bitsec|bs|bsec|bytes?(ps|sec|s)?))?"
RATE_TITLES = (
    "ratekbps",
    f"(data|bit)?rate{_UNIT}",
    f"(demand|(video|requested|required)(bit)?rate){_UNIT}",
)
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(
    r"([+-]?[1-9]\d{0,2}([,. '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?", re.ASCII
)
_NO_SIGNAL = re.compile(r"=?[-\u2212]\s*(inf(inity)?|\u221e)", re.IGNORECASE)
_NOT_MEASURED = re.compile(  # folded
    r"(un|not?)(available|known|defined|measured|reported|set|data|value|signal|service)"
    r"|invalid|missing|nil|nan"
)
_FILLERS = (0, -1, 99, -99)
_MAX_COORDINATE_M = 1e9


def possible_numbers(text: str) -> list[Decimal]:
    """The numbers that a text could mean. `2,048` gives two: the decimal, then the grouped."""
    text = unicodedata.normalize("NFKC", text[:100]).replace("\u2212", "-").strip()
    text = text.removeprefix("=").strip("'\"")  # how spreadsheets keep a number as text
    found = []
    if _PLAIN.fullmatch(text):
        found.append(Decimal(text.replace(",", ".")))
    if grouped := _GROUPED.fullmatch(text):
        found.append(Decimal(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"))
    return found


def parse_decimal(what: str, text: str) -> float:
    """Parse a quantity that never reaches the thousands, so that a comma or point is decimal."""
    if not (found := possible_numbers(text)):
        raise InputError(f"{what} {text[:60]!r} is not a number")
    return float(found[0])


def _is_absent(text: str) -> bool:
    return is_missing(text) or bool(_NOT_MEASURED.fullmatch(fold(text[:100])))


def find_filler(values: np.ndarray) -> int | None:
    """The number that loggers write for "not measured", if nearly all values are that one."""
    count = np.isfinite(values).sum()
    return next((each for each in _FILLERS if (values == each).sum() > max(2, 0.95 * count)), None)


def warn_of_filler(path: Path, what: str, values: np.ndarray, advice: str = "") -> None:
    if (filler := find_filler(values)) is not None:
        warn_about(path, f"{what} is {filler} in all or nearly all rows; was it measured?{advice}")


def parse_map_snr(title: str, text: str, is_ratio: bool) -> float:
    """Parse a field of a radio map into dB, with -inf for no signal."""
    bare = re.sub(r"(?i)\s*db$", "", unescape_formula(text))
    if _is_absent(bare) or _NO_SIGNAL.fullmatch(bare):
        return -math.inf
    snr = parse_decimal(f"under {title!r:.60}, the SNR", bare)
    if is_ratio and snr >= 0 and not text.lower().endswith("db"):
        snr = 10 * math.log10(snr) if snr else -math.inf
    elif is_ratio:
        raise InputError(f"under {title!r:.60}, {text[:60]!r} is not a power ratio")
    if snr > MAX_SNR_DB:
        raise InputError(
            f"under {title!r:.60}, the SNR {text[:60]!r} is above {MAX_SNR_DB} dB; leave the "
            "field empty for no signal, and put 'linear' in the title of a power ratio"
        )
    return snr


def parse_coordinate(axis: str, text: str, decimal_mark: str) -> float:
    """Parse an x or a y in metres. `decimal_mark` settles what `1,250` means, if it is known."""
    readings = possible_numbers(text.removesuffix("m"))
    if not readings or abs(readings[0]) > _MAX_COORDINATE_M:
        raise InputError(f"{axis} {text[:60]!r} is not a number of metres")
    if len(readings) == 1:
        return float(readings[0])
    as_decimal, as_grouped = map(float, readings)
    if not decimal_mark:
        raise InputError(
            f"{axis} {text!r} may be {as_decimal:g} or {as_grouped:g} m; "
            "write it without a thousands separator, or with another number of decimals"
        )
    return as_decimal if decimal_mark in text else as_grouped


def parse_column(texts: Sequence[str], unit: str = "") -> tuple[np.ndarray, np.ndarray]:
    """Parse a column. Returns its numbers, NaN where there is none, and a mask of wrong texts."""
    try:
        numbers = np.array(texts, np.float64)
        wrong = np.zeros(len(texts), np.bool_)
    except ValueError:
        known = {}
        for text in dict.fromkeys(texts):
            bare = clean(text).lower().removesuffix(unit)
            found = possible_numbers(bare)
            absent = _is_absent(bare) or fold(bare[:100]) == "inf"
            known[text] = (float(found[0]), False) if found else (np.nan, not absent)
        numbers, wrong = map(np.array, zip(*map(known.__getitem__, texts), strict=True))
    numbers[np.isinf(numbers)] = np.nan
    return numbers, wrong


def kbps_per_unit(title: str) -> Decimal | None:
    """The unit in a rate column's title, if any. A capital B among small letters is bytes."""
    unit = re.search(
        r"([kmg]?)(bytes?(?:ps|sec|s)?|bps|bits?|bits?ps|bitsec|bsec|bs)$", fold(title)
    )
    if unit is None:
        return None
    if re.search(r"B\s*[/_]\s*S(EC)?\W*$", title):
        raise InputError(f"the title {title!r:.60} may mean bits or bytes; write kbit/s or kB/s")
    in_bytes = unit[2].startswith("byte") or re.search(r"B(\s*[/_]\s*s(ec)?|ps|s)\W*$", title)
    return _KBPS_PER_UNIT[unit[1]] * (8 if in_bytes else 1)


def rate_reader(table: Table, usual: Collection[float]) -> Callable[[str], float]:
    """Make the function that parses a table's rates, in the user's unit or else in the title's."""

    @cache
    def read(text: str) -> float:
        named = table.unit("rate")
        unit = RATE_UNITS[named] if named else kbps_per_unit(table.title("rate"))
        return parse_rate(text, unit, usual, table.delimiter)

    return read


def doubt_rates(title: str, rates_kbps: np.ndarray, flag: str = "") -> str:
    """A warning for rates that no video has, if their title gives no unit; or else ""."""
    if kbps_per_unit(title) or not rates_kbps.size:
        return ""
    least, most = rates_kbps.min(), rates_kbps.max()
    if most < 20 or (least < 5 and most < 100):
        cause, unit = f"at most {most:g} kbit/s are below", "Mbit/s"
    elif least > 50_000 or most > 300_000:
        cause, unit = f"up to {most:,.0f} kbit/s are above", "bit/s"
    else:
        return ""
    advice = f"in the title, or with {flag} rate={title}:{unit}" if flag else "in the key"
    return f"rates of {cause} any video's; if they are in {unit}, say so {advice}"


def warn_of_odd_rates(table: Table, rates_kbps: np.ndarray) -> None:
    if not table.unit("rate") and (
        doubt := doubt_rates(table.title("rate"), rates_kbps, table.flag)
    ):
        warn_about(table.path, doubt)


def parse_rate(text: str, unit: Decimal | None, usual: Collection[float], delimiter: str) -> float:
    """Parse a rate into kbit/s. If it could mean two numbers, one of the `usual` rates wins."""
    number = text
    if stated := _RATE_UNIT.search(text[:100]):
        if re.search(r"B(?![iI])", stated[0]) and not stated[0].endswith("S"):
            raise InputError(f"rate {text[:60]!r} may be in bytes; write it in kbit/s")
        number = text[: stated.start()]
        prefix = stated[1] or stated[2] or ""
        unit = _KBPS_PER_UNIT[prefix.lower()]
    options = [float(reading * (unit or 1)) for reading in possible_numbers(number)]
    if not options:
        raise InputError(f"rate {text[:60]!r} is not a number of kbit/s")
    if len(options) == 2:
        known = [option for option in options if option in usual]
        if len(known) == 1:
            options = known
        elif delimiter == ",":  # such files write decimals with a point
            as_decimal, as_grouped = options
            options = [as_grouped if "," in number else as_decimal]
        else:
            raise InputError(
                f"rate {text!r} may be {options[0]:g} or {options[1]:g} kbit/s; "
                "write it without a thousands separator, or with another number of decimals"
            )
    return check_amount("a rate in kbit/s", options[0], low=MIN_RATE_KBPS)


def quality_reader(
    role: str, title: str, radio: RadioProfile, snr_unit: str | None = None
) -> Callable[[str], float]:
    """Make the function that turns a CQ, a CQI or an SNR into a CQ, which is 0 out of coverage."""
    if role != "snr":
        return cache(partial(parse_cq if role == "cq" else parse_cqi, radio=radio))
    is_ratio = snr_unit != "dB" if snr_unit else fold(title).endswith(("linear", "ratio"))

    @cache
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


def _modulation_key(name: str) -> str:
    return re.sub(r"^qam(16|64|256)", r"\1qam", fold(name))


def parse_cq(text: str, radio: RadioProfile) -> float:
    """Parse a CQ: an efficiency, a modulation's name or, under a profile of CQIs, the index.

    0 stands for out of coverage.
    """
    if (cq := _find_cq(text, radio)) is None:
        allowed = ", ".join(
            f"{cq:g} ({name})"
            for cq, name in zip(radio.efficiencies, radio.modulations, strict=True)
        )
        others = [name for name, other in RADIOS.items() if _find_cq(text, other) is not None]
        advice = f"; --radio {others[0]} would read it" if others else ""
        raise InputError(f"unknown CQ {text[:60]!r}; radio {radio.name!r} allows {allowed}{advice}")
    return cq


def parse_cqi(text: str, radio: RadioProfile) -> float:
    """The CQ in a column titled CQI, where a number is an index and never bits per symbol."""
    if not (numbers := possible_numbers(text)):
        return parse_cq(text, radio)
    if "cqi1" not in map(_modulation_key, radio.modulations):
        raise InputError(
            f"the column holds CQI indices, which radio {radio.name!r} does not have; read it with "
            "--radio 3gpp (or nr), or title it CQ if it holds bits per symbol"
        )
    if numbers[0] not in range(len(radio.efficiencies) + 1):
        raise InputError(
            f"unknown CQI {text[:60]!r}; allowed: whole numbers from 0 to {len(radio.efficiencies)}"
        )
    return parse_cq(f"CQI {int(numbers[0])}", radio)


def _find_cq(text: str, radio: RadioProfile) -> float | None:
    named = dict(zip(map(_modulation_key, radio.modulations), radio.efficiencies, strict=True))
    named = {"cqi0": 0.0, "outofcoverage": 0.0, "outofrange": 0.0} | named
    if not (numbers := possible_numbers(text)):
        return named.get(_modulation_key(text[:100]))
    if float(numbers[0]) in radio.efficiencies:
        return float(numbers[0])
    is_index = abs(numbers[0]) < 100 and numbers[0] == numbers[0].to_integral_value()
    return named.get(f"cqi{int(numbers[0])}") if is_index else None
