"""`wimax paper`."""

from dataclasses import dataclass
from pathlib import Path

from agents.runs.folder import numbered_folder
from wimax_env.files.writing import write_atomically
from wimax_env.progress import progress_bar


@dataclass(frozen=True, kw_only=True)
class Paper:
    """Redraw the paper's Figures 9 to 13, write their data, and judge its claims."""

    cells: int = 500
    """Test cells at each point."""
    seed: int = 0
    """Of the cells."""
    optimum: bool = False
    """Draw the optimum in every figure, not only in Figure 9."""
    throughput_agent: str | None = None
    """A policy to add to the throughput panels, such as the pretrained `throughput`."""
    users_agent: str | None = None
    """A policy to add to the users panels, such as the pretrained `users`."""
    out: Path | None = None
    """A folder for the figures. Unset: the next free name under results/."""

    def run(self) -> None:
        from baselines.paper.claims import claims_markdown, judge_claims
        from baselines.paper.experiments import run_experiments
        from baselines.paper.figures import write_figures

        given = {"throughput": self.throughput_agent, "users": self.users_agent}
        agents = {f"agent: {name}": (name, goal) for goal, name in given.items() if name}
        if len(agents) < sum(map(bool, given.values())):
            agents = {f"agent: {name} ({goal})": (name or "", goal) for goal, name in given.items()}
        if self.out is not None:
            self.out.mkdir(parents=True, exist_ok=True)
        with progress_bar("Experiments") as progress:
            measurements = run_experiments(self.cells, self.seed, agents, progress)
        folder = self.out or numbered_folder(Path("results"), "paper")
        write_figures(measurements, folder, self.optimum)
        claims = claims_markdown(judge_claims(measurements))
        write_atomically(folder / "claims.md", claims.encode())
        print(f"{claims}\nSaved in {folder}")
