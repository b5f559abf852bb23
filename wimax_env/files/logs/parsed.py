"""A log's rows once they are parsed: a few arrays, and why a row is dropped."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wimax_env.files.logs.header import Header
from wimax_env.files.logs.timestamps import TimestampParser

REASONS = (
    "",  # a row that is kept
    "on 2G or 3G",
    "on the uplink",
    "while not attached",
    "with no CQI",
    "with no CQI or SNR",
    "with no timestamp",
    "with no phone id",
    "on a further carrier",
    "malformed",
    "with a bad timestamp",
    "with a bad value",
)
KEPT, BEFORE_LTE, UPLINK, UNATTACHED, NO_CQI, NO_QUALITY, NO_TIME, NO_PHONE, CARRIER = range(9)
BAD = MALFORMED, BAD_TIME, BAD_VALUE = 9, 10, 11

Fields = list[str] | dict[int, str]  # by position
# A row before it is parsed: its line's number, and its fields or why it has none.
Row = tuple[int, Fields | str]


class CutFields(list[str]):
    """The fields of a row that stops short in a used column, so its last may be cut or moved."""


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

    header: Header
    scale: str  # "cqi" or "snr": the column that is used
    clock: TimestampParser
    period_s: float | None  # the time between a phone's rows, in a log with no clock
    seconds: np.ndarray
    values: np.ndarray  # a CQI, or an SNR in dB
    reasons: np.ndarray  # why each is dropped: an index into REASONS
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
        return f"{header.tool.name}: {text}" if header.tool.name else text

    def drop(self, indices: np.ndarray, reason: int) -> None:
        """Drop those of these rows that are still kept."""
        self.reasons[indices[self.reasons[indices] == KEPT]] = reason
