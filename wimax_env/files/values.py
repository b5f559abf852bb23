"""Reading numbers, rates and channel qualities as people type them.

Each parser raises `InputError` with the cause alone; its caller adds the file and the row.
"""

import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal

from wimax_env.checks import InputError, check_amount
from wimax_env.files.table import fold
from wimax_env.model.radio import MIN_RATE_KBPS, RadioProfile

_RATE_UNIT = re.compile(r"([kmg]?)(?:bits?|b)\s*(?:/\s*s(?:ec)?|ps|s)?$|([kmg])$", re.IGNORECASE)
_KBPS_PER_UNIT = {"": Decimal("0.001"), "k": Decimal(1), "m": Decimal(1000), "g": Decimal(10**6)}
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(
    r"([+-]?[1-9]\d{0,2}([,. '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?", re.ASCII
)


def readings(text: str) -> list[Decimal]:
    """What a number could mean. `2,048` has two readings: the decimal one, then the grouped."""
    text = unicodedata.normalize("NFKC", text[:100]).replace("\u2212", "-").strip()
    text = text.removeprefix("=").strip("'\"")  # how spreadsheets keep a number as text
    found = []
    if _PLAIN.fullmatch(text):
        found.append(Decimal(text.replace(",", ".")))
    if grouped := _GROUPED.fullmatch(text):
        found.append(Decimal(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"))
    return found


def parse_decimal(what: str, text: str) -> float:
    """A quantity that never reaches the thousands, so that a comma or point is decimal."""
    if not (found := readings(text)):
        raise InputError(f"{what} {text[:60]!r} is not a number")
    return float(found[0])


def kbps_per_unit(title: str) -> Decimal:
    """The unit that a rate column's title states; kbit/s if it states none."""
    unit = re.search(r"([kmg]?)(bps|bits?|bits?ps|bitsec|bs)$", fold(title))
    return _KBPS_PER_UNIT[unit[1] if unit else "k"]


def parse_rate(text: str, unit: Decimal, usual: Collection[float], delimiter: str) -> float:
    """A rate in kbit/s. Of two readings, one of the `usual` rates wins."""
    number = text
    if stated := _RATE_UNIT.search(text[:100]):
        if re.search(r"B(?![iI])", stated[0]) and not stated[0].endswith("S"):
            raise InputError(f"rate {text[:60]!r} may be in bytes; write it in kbit/s")
        number, unit = (
            text[: stated.start()],
            _KBPS_PER_UNIT[(stated[1] or stated[2] or "").lower()],
        )
    options = [float(reading * unit) for reading in readings(number)]
    if not options:
        raise InputError(f"rate {text[:60]!r} is not a number of kbit/s")
    if len(options) == 2:
        known = [option for option in options if option in usual]
        if len(known) == 1:
            options = known
        elif delimiter == ",":  # such files write decimals with a point
            options = [options["," in number]]
        else:
            raise InputError(
                f"rate {text!r} may be {options[0]:g} or {options[1]:g} kbit/s; "
                "write it without a thousands separator, or with another number of decimals"
            )
    return check_amount("a rate in kbit/s", options[0], low=MIN_RATE_KBPS)


def _modulation_key(name: str) -> str:
    return re.sub(r"^qam(16|64|256)", r"\1qam", fold(name))


def parse_cq(text: str, radio: RadioProfile) -> float:
    """An efficiency, a modulation's name or, under a profile of CQIs, the bare index."""
    named = dict(zip(map(_modulation_key, radio.modulations), radio.efficiencies, strict=True))
    if numbers := readings(text):
        if float(numbers[0]) in radio.efficiencies:
            return float(numbers[0])
        key = f"cqi{int(numbers[0])}" if numbers[0] == numbers[0].to_integral_value() else None
    else:
        key = _modulation_key(text[:100]) or None
    if key is None or key not in named:
        allowed = ", ".join(
            f"{cq:g} ({name})"
            for cq, name in zip(radio.efficiencies, radio.modulations, strict=True)
        )
        raise InputError(f"unknown CQ {text[:60]!r}; radio {radio.name!r} allows {allowed}")
    return named[key]
