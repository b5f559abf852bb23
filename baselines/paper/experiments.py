"""The three parameter sweeps behind the paper's Figures 9 to 13."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from baselines.evaluation.cases import given_cells
from baselines.evaluation.rollout import play
from baselines.evaluation.runner import Progress
from baselines.heuristics.gwa import bgwa_bound
from baselines.models.matching import prepare_policy
from baselines.models.resolving import Player, PolicySource, name_players
from wimax_env.checks import check_count
from wimax_env.envs.sampling import draw_cells
from wimax_env.model.broadcast import AnyCell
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


@dataclass(frozen=True)
class Measurements:
    """The results of all sweeps. Every array is shaped (points, cells)."""

    scores: dict[str, dict[str, dict[str, np.ndarray]]]  # by sweep, policy and metric
    bounds: dict[str, dict[int, np.ndarray]]  # by sweep and theorem
    agents: dict[str, str]  # the objective of each, by label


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
    policies = list(_policies_to_play(agents))
    total = sum(len(points) for _, points in SWEEPS.values()) * len(policies)
    done = 0
    scores: dict[str, dict[str, dict[str, np.ndarray]]] = {}
    bounds = {}
    for sweep, (argument, points) in SWEEPS.items():
        fixed: Arguments = {"subscribers": SUBSCRIBERS, "bandwidth_khz": BANDWIDTH_KHZ}
        fixed["generator"] = generator
        # One seed throughout, so that neighbouring points differ only in what the sweep varies.
        drawn = [draw_cells(cells, seed, **{**fixed, argument: point}) for point in points]
        bounds[sweep] = {
            theorem: np.array(
                [[bgwa_bound(c, reserved=theorem == 3) for c in row] for row in drawn]
            )
            for theorem in (2, 3)
        }
        scores[sweep] = {}
        for label, player, objective in policies:
            rows = []
            for row in drawn:
                rows.append(_measure(player, row, objective))
                done += 1
                if progress:
                    progress(done, total)
            scores[sweep][label] = {name: np.array([r[name] for r in rows]) for name in rows[0]}
    return Measurements(scores, bounds, {label: goal for label, (_, goal) in agents.items()})


def _measure(player: Player, cells: Sequence[AnyCell], objective: str) -> dict[str, np.ndarray]:
    cases = given_cells(cells, objective)
    prepared = prepare_policy(player, cases.kind, cases.probe)
    parts = [played.metrics for chunk in cases.chunks() for played in play(prepared, cases, chunk)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _policies_to_play(
    agents: Mapping[str, tuple[PolicySource, str]],
) -> Iterator[tuple[str, Player, str]]:
    """Yield the label, policy and objective of each agent, then of each reference."""
    sources = {"naive": ("naive", "throughput")}
    for objective, suffix in (("throughput", "nt"), ("users", "su")):
        for name in (f"gwa_{suffix}", f"bgwa_{suffix}", f"bgwa_reserved_{suffix}"):
            sources[name] = name, objective
        sources[OPTIMAL[objective]] = "optimal", objective
    for label, (source, objective) in {**agents, **sources}.items():
        yield label, name_players({label: source})[label][0], objective
