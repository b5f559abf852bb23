"""The `wimax paper` command, which reproduces the paper's figures."""

from dataclasses import dataclass
from pathlib import Path

from agents.cli.evaluate import RESULTS
from wimax_env.arguments import argument
from wimax_env.files.writing import check_writable, numbered_folder, set_aside, write_atomically
from wimax_env.progress import progress_bar


@dataclass(frozen=True, kw_only=True)
class Paper:
    """Redraw the paper's Figures 9 to 13, write their data, and judge its claims."""

    common = ("cells", "throughput_agent", "users_agent", "out")

    cells: int = argument(500, "test cells at each point.")
    seed: int = argument(0, "of the cells.")
    generator: str = argument("uniform", "of the cells: uniform, path_loss or urban.")
    optimum: bool = argument(False, "draw the optimum in every figure, not only in Figure 9.")
    throughput_agent: str | None = argument(
        None, "add it to the throughput panels; the pretrained one is throughput.", metavar="POLICY"
    )
    users_agent: str | None = argument(
        None, "add it to the users panels; the pretrained one is users.", metavar="POLICY"
    )
    out: Path | None = argument(
        None, "for the figures; earlier ones move aside. Unset: under results/.", metavar="FOLDER"
    )

    def run(self) -> None:
        from baselines.paper.claims import claims_markdown, judge_claims
        from baselines.paper.experiments import run_experiments
        from baselines.paper.figures import FIGURES, PICTURES, write_figures

        given = {"throughput": self.throughput_agent, "users": self.users_agent}
        serves_both = self.throughput_agent == self.users_agent
        agents = {}
        for goal, name in given.items():
            if name:
                label = f"agent: {name} ({goal})" if serves_both else f"agent: {name}"
                agents[label] = name, goal
        check_writable(self.out or RESULTS)
        with progress_bar("Experiments") as progress:
            measurements = run_experiments(self.cells, self.seed, agents, progress, self.generator)
        folder = self.out or numbered_folder(RESULTS, "paper")
        figures = [
            f"figure{number}.{suffix}" for number in FIGURES for suffix in (*PICTURES, "csv")
        ]
        set_aside(folder, ["claims.md", *figures])
        write_figures(measurements, folder, self.optimum)
        claims = claims_markdown(judge_claims(measurements))
        write_atomically(folder / "claims.md", claims.encode())
        print(f"{claims}\nSaved in {folder}")
