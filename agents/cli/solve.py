"""The `wimax solve` command, which schedules one cell file."""

import json
from dataclasses import MISSING, dataclass
from pathlib import Path

import baselines
from agents.runs.scenario_settings import ScenarioSettings, read_ladders
from baselines.evaluation.cases import given_cells
from baselines.evaluation.caveats import task_mismatch
from baselines.models.resolving import resolve
from wimax_env.arguments import argument, declarations
from wimax_env.checks import import_object
from wimax_env.envs.kinds import kind_of_cell
from wimax_env.files.cells.storage import load_cell
from wimax_env.files.columns import parse_columns
from wimax_env.files.text import file_error
from wimax_env.files.writing import check_writable, write_csv
from wimax_env.model.allocation import Objective
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.progress import notice
from wimax_env.types import Unchecked

FORMAT, VERSION = "wimax-allocation", 1


def shared_flag(name: str) -> Unchecked:
    """Declare a flag that means the same as in `wimax train`."""
    flag = declarations(ScenarioSettings)[name]
    return argument(flag.default, flag.meaning, metavar=flag.metavar)


@dataclass(frozen=True, kw_only=True)
class CellFileFlags:
    """How to read a cell file."""

    bandwidth_khz: float | None = argument(
        None,
        "the budget. A table needs it; for JSON it overrides the file's.",
        metavar="KHZ",
        alias="--bandwidth",
    )
    objective: str = shared_flag("objective")
    radio: str | None = shared_flag("radio")
    encoding: str | None = argument(
        None, "the code page of a file that is not Unicode, such as cp1251. Unset: cp1252."
    )
    columns: tuple[str, ...] = argument(
        (),
        "name the file's columns, by title or number, and their units: id=1 rate=Load:Mbit/s.",
        metavar="ROLE=COLUMN",
    )
    ladders: str | None = shared_flag("ladders")
    ladder_columns: tuple[str, ...] = shared_flag("ladder_columns")
    seed: int = argument(0, "for whatever is random.")

    def read(self, path: Path) -> AnyCell:
        return load_cell(
            path,
            self.bandwidth_khz,
            radio=self.radio,
            encoding=self.encoding,
            columns=parse_columns(self.columns),
            ladders=read_ladders(self.ladders, self.ladder_columns),
        )

    def goal(self) -> Objective:
        return import_object(self.objective) if ":" in self.objective else self.objective


@dataclass(frozen=True, kw_only=True)
class Solve(CellFileFlags):
    """Schedule one cell file: print who is served, and the multicast tables."""

    positional = "file"
    common = ("bandwidth_khz", "policy", "objective", "plot")

    file: Path = argument(MISSING, "a cell, as CSV, JSON or a workbook.", metavar="FILE")
    policy: str = argument(
        "optimal",
        "a reference or pretrained name, a run folder, module:name, or an SB3 zip (runs pickle).",
    )
    time_limit: float | None = argument(
        None, "for optimal, which then gives the best found.", metavar="SECONDS"
    )
    json: bool = argument(False, "print one JSON object.")
    plot: Path | None = argument(None, "draw the result into this PNG, SVG or PDF.", metavar="FILE")
    csv: Path | None = argument(None, "write one row per SS to this file.", metavar="FILE")

    def run(self) -> None:
        for target in filter(None, (self.plot, self.csv)):
            if target.exists() and self.file.exists() and target.samefile(self.file):
                raise file_error(target, "this is the cell file; write somewhere else")
            check_writable(target, is_file=True)
        if self.plot:
            from wimax_env.pictures import canvas  # loads matplotlib

            canvas.picture_format(self.plot)
        cell = self.read(self.file)
        kind = kind_of_cell(cell)
        allocation, bound = self._solve(cell)
        kind.scorer.check(cell, allocation)
        visualizer = kind.visualizer_class()
        scene = visualizer.still(cell, allocation, f"{self.policy} on {cell.name}")
        solution = visualizer.solution(scene)
        if self.plot:
            with canvas.drawing():
                canvas.save(visualizer.figure(scene), self.plot)
        if self.csv:
            header, *rows = solution.rows()
            write_csv(self.csv, [[*header, "format_version"], *([*row, VERSION] for row in rows)])
        if self.json:
            document = {"format": FORMAT, "version": VERSION, "policy": self.policy}
            document |= {"objective": self.objective, "value": allocation.value}
            document |= {"used_khz": allocation.used_khz, "bandwidth_khz": cell.bandwidth_khz}
            proof = {} if bound is None else {"exact": False, "bound": bound}
            print(json.dumps(document | solution.document() | proof))
            return
        print(f"{scene.totals}; {scene.budget}")
        if bound is not None:
            print(
                f"Time limit: unproven, worth {allocation.value:g}; "
                f"the optimum is at most {bound:g}"
            )
        print("\n".join(solution.lines()))

    def _solve(self, cell: AnyCell) -> tuple[AnyAllocation, float | None]:
        """Return the allocation, and a bound on the optimum if the search for it was cut short."""
        if self.policy in ("optimal", "myopic"):  # the same, for a frame with no past
            best = baselines.optimum(cell, self.goal(), time_limit_s=self.time_limit)
            return best.allocation, None if best.exact else best.bound
        player = resolve(self.policy, self.seed)
        for warning in task_mismatch(self.policy, player, given_cells([cell], self.goal())):
            notice(f"note: {warning}")
        return baselines.solve(cell, player, self.goal(), seed=self.seed), None
