"""The three sweeps behind Figures 9 to 13."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.evaluation.cases import given_cells
from baselines.evaluation.rollout import play
from baselines.evaluation.runner import Progress
from baselines.heuristics.gwa import bgwa_bound
from baselines.models.matching import prepare_policy
from baselines.models.resolving import Player, name_players
from wimax_env.checks import check_count
from wimax_env.envs.sampling import draw_cells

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
    """`scores[sweep][policy][metric]` and `bounds[sweep][theorem]` are shaped (points, cells)."""

    scores: dict[str, dict[str, dict[str, np.ndarray]]]
    bounds: dict[str, dict[int, np.ndarray]]
    agents: dict[str, str]  # the objective of each, by label


def run_experiments(
    cells: int,
    seed: int = 0,
    agents: Mapping[str, tuple[Any, str]] | None = None,
    progress: Progress | None = None,
) -> Measurements:
    """Play `cells` test cells at each point. `agents` maps labels to (policy, objective)."""
    check_count("cells", cells, 2, MAX_CELLS)
    agents = agents or {}
    contenders = list(_contenders(agents))
    total, done = sum(len(points) for _, points in SWEEPS.values()) * len(contenders), 0
    scores: dict[str, dict[str, dict[str, np.ndarray]]] = {}
    bounds = {}
    for sweep, (argument, points) in SWEEPS.items():
        fixed: dict[str, Any] = {"subscribers": SUBSCRIBERS, "bandwidth_khz": BANDWIDTH_KHZ}
        # One seed throughout, so that neighbouring points differ only in what the sweep varies.
        drawn = [draw_cells(cells, seed, **{**fixed, argument: point}) for point in points]
        bounds[sweep] = {
            theorem: np.array(
                [[bgwa_bound(c, reserved=theorem == 3) for c in row] for row in drawn]
            )
            for theorem in (2, 3)
        }
        scores[sweep] = {}
        for label, player, objective in contenders:
            rows = []
            for row in drawn:
                rows.append(_metrics(player, row, objective))
                done += 1
                if progress:
                    progress(done, total)
            scores[sweep][label] = {name: np.array([r[name] for r in rows]) for name in rows[0]}
    return Measurements(scores, bounds, {label: goal for label, (_, goal) in agents.items()})


def _metrics(player: Player, cells: list[Any], objective: str) -> dict[str, np.ndarray]:
    cases = given_cells(cells, objective)
    prepared = prepare_policy(player, cases.kind, cases.probe)
    parts = [played.metrics for chunk in cases.chunks() for played in play(prepared, cases, chunk)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _contenders(agents: Mapping[str, tuple[Any, str]]) -> Iterator[tuple[str, Player, str]]:
    sources = {"naive": ("naive", "throughput")}
    for objective, suffix in (("throughput", "nt"), ("users", "su")):
        for name in (f"gwa_{suffix}", f"bgwa_{suffix}", f"bgwa_reserved_{suffix}"):
            sources[name] = name, objective
        sources[OPTIMAL[objective]] = "optimal", objective
    for label, (source, objective) in {**agents, **sources}.items():
        yield label, name_players({label: source})[label][0], objective
