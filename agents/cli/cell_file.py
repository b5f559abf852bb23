"""The flags that say how to read a cell file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import tyro

from agents.runs.scenario_settings import imported
from wimax_env.files.cells import load_cell
from wimax_env.model.cell import Cell
from wimax_env.model.objective import Objective


@dataclass(frozen=True, kw_only=True)
class CellFileFlags:
    bandwidth_khz: Annotated[float | None, tyro.conf.arg(aliases=["--bandwidth"])] = None
    """The budget. CSV needs it; for JSON it overrides the file's."""
    objective: str = "throughput"
    """throughput, users, or module:name of a function from a cell to one value per SS."""
    radio: str | None = None
    """paper, 802.16e, 3gpp, or a JSON file."""
    encoding: str | None = None
    """The code page of a file that is not Unicode, such as cp1251. Unset: cp1252."""
    seed: int = 0
    """For whatever is random."""

    def read(self, path: Path) -> Cell:
        return load_cell(path, self.bandwidth_khz, radio=self.radio, encoding=self.encoding)

    def goal(self) -> Objective:
        return imported(self.objective) if ":" in self.objective else self.objective
