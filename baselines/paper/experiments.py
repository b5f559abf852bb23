"""The three parameter sweeps behind the paper's Figures 9 to 13."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from baselines.evaluation.curves import Curve, curve
from baselines.evaluation.pool import Progress
from baselines.heuristics.gwa import bgwa_bound
from baselines.models.resolving import PolicySource
from wimax_env.checks import check_count
from wimax_env.envs.sampling import draw_cells
from wimax_env.types import Arguments

# The text gives no fixed values for Figures 10 to 13; these two are our reading.
BANDWIDTH_KHZ, SUBSCRIBERS = 3000, 100

# For each sweep: the argument that varies, and its values.
SWEEPS = {
    "small": ("subscribers", range(10, 31, 5)),
    "subscribers": ("subscribers", range(10, 151, 20)),
    "bandwidth": ("bandwidth_khz", range(1000, 10001, 1000)),
}
MAX_CELLS = 20_000  # at each point
OPTIMAL = {"throughput": "optimal_nt", "users": "optimal_su"}
PAPERS_POLICIES = ("bgwa_nt", "bgwa_su", "naive")
_VARIANTS = {"throughput": ("gwa_nt", "bgwa_reserved_nt"), "users": ("gwa_su", "bgwa_reserved_su")}


@dataclass(frozen=True)
class Measurements:
    """The results of all sweeps. Every array is shaped (points, cells)."""

    scores: dict[str, dict[str, dict[str, np.ndarray]]]  # by sweep, policy and metric
    bounds: dict[str, dict[int, np.ndarray]]  # by sweep and theorem
    agents: dict[str, str]  # the objective of each, by label
    curves: dict[tuple[str, str], Curve]  # by sweep and objective


def run_experiments(
    cells: int,
    seed: int = 0,
    agents: Mapping[str, tuple[PolicySource, str]] | None = None,
    progress: Progress | None = None,
    generator: str = "uniform",
) -> Measurements:
    """Play `cells` test cells at each point. `agents` maps labels to (policy, objective)."""
    check_count("cells", cells, 2, MAX_CELLS)
    agents = agents or {}
    found = Measurements({}, {}, {label: goal for label, (_, goal) in agents.items()}, {})
    for sweep, (argument, points) in SWEEPS.items():
        fixed: Arguments = {"subscribers": SUBSCRIBERS, "bandwidth_khz": BANDWIDTH_KHZ}
        fixed |= {"generator": generator, "seed": seed}
        del fixed[argument]
        settings: list[Arguments] = [fixed | {argument: point} for point in points]
        drawn = [draw_cells(cells, **each) for each in settings]
        found.bounds[sweep] = {
            theorem: np.array([[bgwa_bound(c, reserved=theorem == 3) for c in at] for at in drawn])
            for theorem in (2, 3)
        }
        found.scores[sweep] = {}
        for goal in OPTIMAL:
            policies = {label: source for label, (source, own) in agents.items() if own == goal}
            policies |= {name: name for name in (*PAPERS_POLICIES, *_VARIANTS[goal])}
            played = curve(
                policies,
                "multicast",
                {argument: points},
                cells,
                objective=goal,
                timed=False,
                **fixed,
            )
            found.curves[sweep, goal] = played
            found.scores[sweep] = _by_policy(played, goal) | found.scores[sweep]
            if progress:
                progress(len(found.curves), len(SWEEPS) * len(OPTIMAL))
    return found


def _by_policy(played: Curve, goal: str) -> dict[str, dict[str, np.ndarray]]:
    """Return a curve's scores by policy and metric, with its optimum named for its objective."""
    points = [report.scores for report in played.comparisons.values()]
    scores = {
        policy: {metric: np.array([at[policy][metric][0] for at in points]) for metric in metrics}
        for policy, metrics in points[0].items()
    }
    scores[OPTIMAL[goal]] = scores.pop("optimal")
    return scores
