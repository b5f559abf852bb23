"""The flags that say how to read a cell file."""

from dataclasses import dataclass
from pathlib import Path

from agents.runs.flags import flag
from agents.runs.scenario_settings import (
    BUILT_IN_ARGUMENTS,
    COLUMNS_HELP,
    LADDER_COLUMNS_HELP,
    argument_help,
    read_ladders,
)
from wimax_env.checks import import_object
from wimax_env.files.cells.storage import load_cell
from wimax_env.files.columns import parse_columns
from wimax_env.model.broadcast import AnyCell
from wimax_env.model.ladder import Ladder
from wimax_env.model.objective import Objective

_FILE = "the cell"
_HELP = {name: argument_help(argument) for name, argument in BUILT_IN_ARGUMENTS.items()}


@dataclass(frozen=True, kw_only=True)
class CellFileFlags:
    bandwidth_khz: float | None = flag(
        None,
        "KHZ",
        "The budget. A table needs it; for JSON it overrides the file's.",
        _FILE,
        alias="--bandwidth",
    )
    objective: str = flag("throughput", "NAME", _HELP["objective"], _FILE)
    radio: str | None = flag(None, "NAME", _HELP["radio"], _FILE)
    encoding: str | None = flag(
        None,
        "NAME",
        "The code page of a file that is not Unicode, such as cp1251. Unset: cp1252.",
        _FILE,
    )
    columns: tuple[str, ...] = flag(
        (),
        "ROLE=COLUMN",
        COLUMNS_HELP.replace("time=1:ms snr=SINR:ratio", "id=1 rate=Load:Mbit/s"),
        _FILE,
    )
    ladders: str | None = flag(None, "FILE", _HELP["ladders"], _FILE)
    ladder_columns: tuple[str, ...] = flag((), "ROLE=COLUMN", LADDER_COLUMNS_HELP, _FILE)
    seed: int = flag(0, "N", "For whatever is random.")

    def read(self, path: Path) -> AnyCell:
        return load_cell(
            path,
            self.bandwidth_khz,
            radio=self.radio,
            encoding=self.encoding,
            columns=parse_columns(self.columns),
            ladders=self.ladder_source(),
        )

    def ladder_source(self) -> str | tuple[Ladder, ...] | None:
        """What --ladders names, already read if --ladder-columns says how."""
        if self.ladder_columns:
            return read_ladders(self.ladders, self.ladder_columns)
        return self.ladders

    def goal(self) -> Objective:
        return import_object(self.objective) if ":" in self.objective else self.objective
