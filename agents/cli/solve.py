"""The `wimax solve` command, which schedules one cell file."""

import json
from dataclasses import MISSING, dataclass
from pathlib import Path

import baselines
from agents.cli.cell_file import CellFileFlags
from agents.runs.flags import POSITIONAL, flag
from baselines.evaluation.cases import given_cells
from baselines.evaluation.caveats import task_mismatch
from baselines.models.resolving import resolve
from wimax_env.envs.kinds import kind_of_cell
from wimax_env.files.folders import check_writable
from wimax_env.files.text import file_error
from wimax_env.files.writing import write_csv
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.notices import notice

FORMAT, VERSION = "wimax-allocation", 1
_OUTPUT = "output"


@dataclass(frozen=True, kw_only=True)
class Solve(CellFileFlags):
    """Schedule one cell file: print who is served, and the multicast tables."""

    file: Path = flag(MISSING, "FILE", "A cell, as CSV, JSON or a workbook.", POSITIONAL)
    policy: str = flag(
        "optimal",
        "NAME",
        "A reference or pretrained name, a run folder, module:name, or an SB3 zip (runs pickle).",
    )
    time_limit: float | None = flag(
        None, "SECONDS", "For optimal, which then gives the best found."
    )
    json: bool = flag(False, "", "Print one JSON object.", _OUTPUT)
    plot: Path | None = flag(None, "FILE", "Draw the result into this PNG, SVG or PDF.", _OUTPUT)
    csv: Path | None = flag(None, "FILE", "Write one row per SS to this file.", _OUTPUT)

    def run(self) -> None:
        self._check_targets()
        cell = self.read(self.file)
        kind = kind_of_cell(cell)
        allocation, bound = self._solve(cell)
        kind.scorer.check(cell, allocation)
        visualizer = kind.visualizer_class()
        scene = visualizer.still(cell, allocation, f"{self.policy} on {cell.name}")
        solution = visualizer.solution(scene)
        if self.plot:
            from wimax_env.pictures import canvas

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

    def _check_targets(self) -> None:
        for target in filter(None, (self.plot, self.csv)):
            if target.exists() and self.file.exists() and target.samefile(self.file):
                raise file_error(target, "this is the cell file; write somewhere else")
            check_writable(target, is_file=True)
        if self.plot:
            from wimax_env.pictures.canvas import picture_format

            picture_format(self.plot)
