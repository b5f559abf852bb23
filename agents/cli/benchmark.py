"""`wimax benchmark`."""

import math
from dataclasses import dataclass
from pathlib import Path

from agents.cli.evaluate import RESULTS, JobsFlag, group_policies
from baselines.evaluation.benchmark import benchmark
from wimax_env.arguments import argument, check_arguments
from wimax_env.files.writing import check_writable, numbered_folder
from wimax_env.model.allocation import OBJECTIVES
from wimax_env.progress import progress_bar


@dataclass(frozen=True, kw_only=True)
class Benchmark(JobsFlag):
    """Play policies on every suite of an environment, beside the scores that the package ships.

    Examples:
      wimax benchmark runs/mine                          your own run, on single frames
      wimax benchmark my_module:policy --env broadcast   any policy, on broadcasts

    For a model that needs evaluate's --play, --form, --wrappers or --normalization, name a
    baselines.Model(model, play=..., ...) as module:name, or pass it to baselines.benchmark.
    """

    positional = "policies"

    policies: tuple[str, ...] = argument(
        (), "as for wimax evaluate. Unset: just show the shipped scores.", metavar="POLICY"
    )
    env: str | None = argument(
        None,
        "multicast, reuse, stream, broadcast, or an id. Unset: that of --suites, or multicast.",
    )
    suites: tuple[str, ...] = argument(
        (), "only these. Unset: all of the environment's.", alias="--suite"
    )
    objective: str = argument("throughput", "throughput or users.", choices=OBJECTIVES)
    seed: int = argument(0, "seeds whatever is random in a policy.", limits=(0, math.inf))
    out: Path | None = argument(
        None, "for the tables; earlier ones move aside. Unset: under results/.", metavar="FOLDER"
    )

    def run(self) -> None:
        check_arguments(self)
        check_writable(self.out or RESULTS)
        with progress_bar("Suites") as progress:
            result = benchmark(
                group_policies(self.policies),
                self.env,
                suites=self.suites,
                objective=self.objective,
                seed=self.seed,
                progress=progress,
                jobs=self.jobs,
            )
        result.print()
        folder = self.out or numbered_folder(RESULTS, "benchmark")
        result.save(folder)
        print(f"Saved in {folder}")
