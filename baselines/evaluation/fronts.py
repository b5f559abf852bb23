"""Comparing policies on single cells."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from baselines.evaluation.comparison import Comparison, stack_runs
from baselines.evaluation.playing import Played, play_cells
from baselines.evaluation.resolving import Player, Policies, as_reference, name_players
from baselines.evaluation.statistics import ratio
from baselines.evaluation.suites import SUITES, suite
from baselines.policies.reference import REFERENCES
from wimax_env.checks import InputError
from wimax_env.files.cells import load_cells
from wimax_env.model.cell import Cell, check_cell
from wimax_env.model.objective import Objective, subscriber_values
from wimax_env.model.validity import check_allocation

Progress = Callable[[int, int], object]


def compare(
    policies: Policies,
    cells: str | os.PathLike[str] | Sequence[Cell] = "default-v1",
    objective: Objective = "throughput",
    *,
    seed: int = 0,
    progress: Progress | None = None,
) -> Comparison:
    """Play policies on the same cells, beside BGWA, `greedy` and the optimum.

    `policies` is a list of names, run folders, SB3 zips (whose loading runs pickle), `module:name`
    or objects, or a dict from labels to those; a list under one label holds several training
    seeds. `cells` is a suite's name, a folder, or cells. `progress(done, total)` counts plays.
    """
    against = [bgwa_for(objective), "greedy"]
    players = with_references(name_players(policies, seed), [*against, "optimal"])
    cases = _read_cells(cells)
    subscriber_values(cases[0], objective)
    total, done = len(cases) * sum(map(len, players.values())), 0

    def play(player: Player) -> dict[str, np.ndarray]:
        nonlocal done
        next(play_cells(player, cases[:1], objective))  # compiling is no part of a decision's time
        results = []
        for cell, played in zip(cases, play_cells(player, cases, objective), strict=True):
            check_allocation(cell, played.allocation)
            results.append(played)
            done += 1
            if progress:
                progress(done, total)
        return cell_metrics(results)

    scores = {label: stack_runs(list(map(play, group))) for label, group in players.items()}
    for metrics in scores.values():
        metrics["share_of_optimum"] = ratio(metrics["value"], scores["optimal"]["value"], empty=1.0)
    names = [cell.name or str(index) for index, cell in enumerate(cases)]
    return Comparison(names, scores, against, unit_of(objective))


def bgwa_for(objective: Objective) -> str:
    return "bgwa_su" if isinstance(objective, str) and objective == "users" else "bgwa_nt"


def unit_of(objective: Objective) -> str:
    if not isinstance(objective, str):
        return "value"
    return "users" if objective == "users" else "Mbit/s"


def with_references(players: dict[str, list[Player]], names: list[str]) -> dict[str, list[Player]]:
    """Add the references that every comparison needs. No other policy may take their names."""
    for name in names:
        for player in players.get(name, ()):
            if type(as_reference(player)) is not REFERENCES[name]:
                raise InputError(f"the label {name!r} belongs to a reference; choose another")
    return players | {name: [REFERENCES[name]] for name in names if name not in players}


def _read_cells(cells: str | os.PathLike[str] | Sequence[Cell]) -> list[Cell]:
    if isinstance(cells, str) and (cells in SUITES or not Path(cells).exists()):
        return suite(cells)
    if isinstance(cells, str | os.PathLike):
        return load_cells(cells)
    cases = [check_cell(cell) for cell in ([cells] if isinstance(cells, Cell) else cells)]
    if not cases:
        raise InputError("a comparison needs at least one cell, got none")
    return cases


def cell_metrics(results: list[Played]) -> dict[str, np.ndarray]:
    allocations = [played.allocation for played in results]
    throughput = np.array([allocation.throughput_kbps for allocation in allocations])
    users = np.array([len(allocation.satisfied) for allocation in allocations])
    used = np.array([allocation.used_khz for allocation in allocations])
    return {
        "value": np.array([allocation.value for allocation in allocations]),
        "throughput_kbps": throughput,
        "satisfied_users": users,
        "used_khz": used,
        "kbps_per_khz": ratio(throughput, used, empty=0.0),
        "users_per_mhz": ratio(1000 * users, used, empty=0.0),
        "illegal_picks": np.array([played.illegal_picks for played in results]),
        "decision_ms": np.array([1000 * played.seconds for played in results]),
    }
