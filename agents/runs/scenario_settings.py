"""The scenario of a training run or an evaluation, as flags that can be stored."""

from dataclasses import dataclass, fields
from typing import Any

from agents.runs.flags import flag
from wimax_env.checks import InputError
from wimax_env.envs.kinds import KINDS, Kind, find_kind
from wimax_env.envs.scenario import Scenario
from wimax_env.files.cells.storage import load_cells
from wimax_env.files.columns import parse_columns
from wimax_env.files.logs.traces import load_traces

COLUMNS_HELP = (
    "Name a file's columns, by title or number, and their units: time=1:ms snr=SINR:ratio."
)
RADIO_HELP = "paper, 802.16e, 3gpp, nr, or a JSON file."
OBJECTIVE_HELP = "throughput, users, or module:name of a function from a cell to one value per SS."
LADDERS_HELP = "A file of the programmes' ladders, or built-in genres: sports,news,tv_shows."

_CELLS, _FILES, _TIME, _BROADCAST = "the cells", "your own files", "over time", "broadcast"
_READING = ("env", "columns", "cqi_table")  # no arguments of an environment


@dataclass(frozen=True, kw_only=True)
class ScenarioSettings:
    env: str = flag("WimaxMulticast-v0", "ID", "multicast, stream, broadcast, or an id.", _CELLS)
    objective: str = flag("throughput", "NAME", OBJECTIVE_HELP, _CELLS)
    subscribers: tuple[int, ...] = flag(
        (),
        "N",
        "SSs in a cell: one number or a range. Unset: 10 150; stream 50; broadcast 100.",
        _CELLS,
    )
    relays: tuple[int, ...] = flag((), "N", "One number or a range. Unset: 5.", _CELLS)
    bandwidth_khz: tuple[float, ...] = flag(
        (),
        "KHZ",
        "The budget: one value or a log-uniform range. "
        "Unset: 1000 10000; stream 2000; broadcast 8000.",
        _CELLS,
        alias="--bandwidth",
    )
    generator: str | None = flag(
        None,
        "NAME",
        "uniform, path_loss, or module:name of a function from a NumPy Generator to a cell.",
        _CELLS,
    )
    radio: str | None = flag(None, "NAME", RADIO_HELP, _CELLS)
    cells: str | None = flag(None, "FOLDER", "Cell files to use in place of a generator.", _FILES)
    frames: int | None = flag(
        None, "N", "Frames in an episode. Unset: stream 100; broadcast 50.", _TIME
    )
    interruption_penalty: float | None = flag(
        None, "X", "The cost of cutting a viewer off, in frames of their value. Unset: 5.", _TIME
    )
    fairness: bool = flag(False, "", "Weight SSs by proportional fairness.", _TIME)
    traces: str | None = flag(None, "PATH", "CQI or SNR logs that drive the channels.", _FILES)
    columns: tuple[str, ...] = flag((), "ROLE=COLUMN", COLUMNS_HELP, _FILES)
    cqi_table: int | None = flag(None, "N", "The logs' CQI table: 1, or NR's 2. Unset: 1.", _FILES)
    programmes: int | None = flag(None, "N", "How many. Unset: 5.", _BROADCAST)
    ladders: str | None = flag(None, "FILE", LADDERS_HELP, _BROADCAST)
    report_delay: int | None = flag(
        None, "N", "Frames until a report arrives. Unset: 1.", _BROADCAST
    )
    report_share: float | None = flag(
        None, "X", "Of the viewers, each frame. Unset: 1.", _BROADCAST
    )
    drop_penalty: float | None = flag(None, "X", "Per unit of fall in worth. Unset: 1.", _BROADCAST)
    outage_penalty: float | None = flag(None, "X", "For losing the picture. Unset: 1.", _BROADCAST)

    @property
    def kind(self) -> Kind:
        return find_kind(self.env)

    @property
    def env_id(self) -> str:
        return self.kind.env_id

    @property
    def is_stream(self) -> bool:
        """Whether a case is an episode of many frames."""
        return not self.kind.single_frame

    def scenario_flags(self) -> dict[str, Any]:
        """Those that were set, and that the environment takes as they are."""
        own = [each for each in fields(ScenarioSettings) if each.name not in _READING]
        given = {each.name: getattr(self, each.name) for each in own}
        given = {each.name: given[each.name] for each in own if given[each.name] != each.default}
        for name in given.keys() - _argument_names(self.kind):
            takers = [kind.env_id for kind in KINDS.values() if name in _argument_names(kind)]
            raise InputError(
                f"--{name.replace('_', '-')} is allowed only with --env {' or '.join(takers)}"
            )
        if "cells" in given and (unused := {"generator", "subscribers", "relays"} & set(given)):
            raise InputError(f"--{unused.pop()} is not allowed with --cells, which fixes the cells")
        return given

    def cell_file_options(self) -> dict[str, Any]:
        """How to read cell files. With --traces, --columns names the logs' columns."""
        return {"columns": parse_columns(self.columns)} if self.columns and not self.traces else {}

    def env_arguments(self) -> dict[str, Any]:
        """The arguments that were set, as the environment takes them, with their files read."""
        given = self.scenario_flags()
        if self.traces is not None:
            columns = parse_columns(self.columns)
            given["traces"] = load_traces(
                self.traces, columns=columns, cqi_table=self.cqi_table or 1
            )
        elif self.cqi_table is not None or (self.columns and self.cells is None):
            raise InputError("--columns needs --traces or --cells, and --cqi-table needs --traces")
        if self.cells is not None:
            budget = self.bandwidth_khz[0] if self.bandwidth_khz else None
            ladders: dict[str, Any] = {"ladders": self.ladders} if self.ladders else {}
            given["cells"] = load_cells(
                self.cells, budget, radio=self.radio, **self.cell_file_options(), **ladders
            )
        return given

    def scenario(self) -> Scenario:
        return self.kind.batch_class.scenario_class.from_arguments(self.env_arguments())


def _argument_names(kind: Kind) -> set[str]:
    return {each.name for each in fields(kind.batch_class.scenario_class)}
