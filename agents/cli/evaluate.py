"""`wimax evaluate`."""

from dataclasses import dataclass
from pathlib import Path

import tyro

import baselines
from agents.learning.task import budgeted_cells
from agents.runs.folder import numbered_folder
from agents.runs.scenario_settings import ScenarioSettings
from baselines.evaluation.resolving import name_players
from baselines.evaluation.suites import SEED
from wimax_env.checks import InputError, check_count
from wimax_env.envs.sampling import draw_cells
from wimax_env.files.text import file_error
from wimax_env.model.cell import Cell
from wimax_env.progress import progress_bar

_STREAM_REFERENCES = ("bgwa_nt", "bgwa_su", "greedy", "proportional_fair", "optimal", "myopic")
_CELL_REFERENCES = ("bgwa_nt", "bgwa_su", "greedy", "naive", "random")


@dataclass(frozen=True, kw_only=True)
class Evaluate(ScenarioSettings):
    """Compare policies on the same test cases, beside BGWA, greedy and the optimum."""

    policies: tyro.conf.Positional[tuple[str, ...]] = ()
    """Reference names, pretrained names, run folders, module:name, or SB3 zips (loading one runs
    pickle). NAME@K gives K starts; LABEL=A,B,C pools training seeds. Unset: the references."""
    suite: str | None = None
    """default-v1, paper-v1, scarce-v1, large-v1 or path-loss-v1, in place of scenario flags."""
    cases: int | None = None
    """How many cells or episodes. Unset: a whole suite or folder, 2,000 cells, or 100 episodes."""
    seed: int = 0
    """Draws other test cases, and seeds `random`. A suite's cells do not depend on it."""
    starts: int = 1
    """Also play greedy and each agent with this many starts."""
    hindsight: float | None = None
    """Short streams: add the optimum in hindsight, with this many seconds for each episode."""
    out: Path | None = None
    """A folder for the CSV, JSON and plots. Unset: the next free name under results/."""

    def run(self) -> None:
        check_count("seed", self.seed)
        if self.cases is not None:
            check_count("cases", self.cases, 1)
        if self.out is not None and (self.out.is_file() or (self.out / "settings.json").exists()):
            raise file_error(self.out, "is a file or a run's folder; choose another --out")
        scenario = self.scenario()
        players = name_players(self._groups(), self.seed)
        if self.is_stream:
            if self.suite or self.starts > 1:
                raise InputError("--suite and --starts are allowed only for WimaxMulticast-v0")
            with progress_bar("Playing") as progress:
                comparison: baselines.Comparison = baselines.compare_streams(
                    players,
                    self.cases or 100,
                    seed=self.seed << 32,  # episode i takes seed + i, so keep seeds far apart
                    hindsight_time_limit_s=self.hindsight,
                    progress=progress,
                    **self.env_arguments(),
                )
        else:
            if self.hindsight is not None:
                raise InputError("--hindsight is allowed only with --env WimaxStream-v0")
            cells = self._cells()
            with progress_bar("Playing") as progress:
                comparison = baselines.compare(
                    players, cells, scenario.objective, progress=progress
                )
        comparison.print()
        folder = self.out or numbered_folder(Path("results"), "evaluation")
        comparison.save(folder)
        print(f"Saved in {folder}")

    def _groups(self) -> dict[str, list[str]]:
        groups = {}
        for entry in self.policies or (_STREAM_REFERENCES if self.is_stream else _CELL_REFERENCES):
            label, pooled, sources = entry.partition("=")
            if not pooled or Path(entry).exists():
                groups[entry] = [entry]
            elif groups.setdefault(label, sources.split(",")) != sources.split(","):
                raise InputError(f"the label {label!r} is used twice")
        if check_count("starts", self.starts, 1) > 1:
            for label, members in {**groups, "greedy": ["greedy"]}.items():
                if all(map(_takes_starts, members)):
                    groups[f"{label}@{self.starts}"] = [f"{each}@{self.starts}" for each in members]
        return groups

    def _cells(self) -> list[Cell]:
        scenario = self.scenario()
        if self.suite is not None:
            if unused := set(self.env_arguments()) - {"objective"}:
                raise InputError(
                    f"--suite fixes the cells, so {min(unused)} is not allowed with it"
                )
            return baselines.suite(self.suite)[: self.cases]
        if scenario.pool:
            return budgeted_cells(scenario, scenario.pool, self.seed)[: self.cases]
        return draw_cells(self.cases or 2000, SEED + self.seed, **self.env_arguments())


def _takes_starts(source: str) -> bool:
    return source in ("greedy", "throughput", "users") or (Path(source) / "agent.json").exists()
