"""The one runner behind every comparison: the same cases, checks and timing for all policies."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from baselines.evaluation import caveats
from baselines.evaluation.cases import Cases
from baselines.evaluation.comparison import Comparison, Unproven
from baselines.evaluation.rollout import RolloutResult, milliseconds_per_frame, play
from baselines.models.matching import PreparedPolicy, prepare_policy
from baselines.models.resolving import Player, Policies, name_players, reference_class
from baselines.policies.hindsight import Hindsight
from baselines.policies.reference import REFERENCES, Proof, Reference, register_references
from baselines.policies.single_frame import Optimal
from wimax_env.checks import InputError, check_amount, check_choice
from wimax_env.envs.scorer import ratio
from wimax_env.model.objective import Objective, bgwa_for
from wimax_env.types import Arguments

Progress = Callable[[int, int], object]


def run(
    policies: Policies,
    cases: Cases,
    *,
    seed: int = 0,
    progress: Progress | None = None,
    time_limit_s: float | None = None,
    optimum: bool = True,
    hindsight_time_limit_s: float | None = None,
    preset: Arguments | None = None,
) -> Comparison:
    """Play the policies, and the references that their kind of environment always adds.

    `preset` holds the arguments of an id such as a shortlist's. A user's model plays that form,
    unless its `form` or its spaces name another.
    """
    kind = cases.check().kind
    scenario = cases.probe.scenario
    against = reference_names(kind.references.against, scenario.objective)
    also = reference_names(kind.references.also, scenario.objective)
    if not optimum:
        against = [name for name in against if not is_exact(name)]
        also = [name for name in also if not is_exact(name)]
    against = against or [bgwa_for(scenario.objective)]
    players = _with_references(name_players(policies, seed), [*against, *also], time_limit_s)
    if hindsight_time_limit_s is not None:
        Hindsight.check(scenario, hindsight_time_limit_s)
        players["hindsight"] = [partial(Hindsight, time_limit_s=hindsight_time_limit_s)]
    prepared = {
        label: [prepare_policy(player, kind, cases.probe, seed, preset) for player in group]
        for label, group in players.items()
    }

    names, results = _play_all(prepared, cases, seed, progress)
    comparison = Comparison(names, {}, against, scenario.unit, scorer=kind.scorer)
    first = next(cases.chunks())
    for label, group in prepared.items():
        runs = [_join(parts) for parts in results[label]]
        for each, one in zip(group, runs, strict=True):
            one.metrics["decision_ms"] = np.full(
                len(names), milliseconds_per_frame(each, cases, first)
            )
        _add_scores(comparison, label, runs, scenario.frame_count)
    best = _optimum_name(cases)
    if best is not None and best in comparison.scores:
        _add_shares(comparison, results[best][0])
    _annotate(comparison, prepared, results, cases)
    return comparison


def reference_names(references: Sequence[str | type], objective: Objective) -> list[str]:
    """Name some of a kind's references. One that is a class becomes known by its name."""
    names = []
    for reference in references:
        if isinstance(reference, str):
            names.append(bgwa_for(objective) if reference == "bgwa" else reference)
        elif issubclass(reference, Reference):
            register_references(reference)
            names.append(reference.name)
        else:
            raise InputError(f"{reference.__name__} is no subclass of baselines.Reference")
    return [check_choice("reference", name, REFERENCES) for name in names]


def _optimum_name(cases: Cases) -> str | None:
    optimum = cases.kind.references.optimum
    return (
        None if optimum is None else reference_names([optimum], cases.probe.scenario.objective)[0]
    )


def is_exact(name: str) -> bool:
    return issubclass(REFERENCES[name], Optimal)


def _with_references(
    players: dict[str, list[Player]], names: list[str], time_limit_s: float | None
) -> dict[str, list[Player]]:
    """Add the named references. No other policy may take one of their names."""
    for name in names:
        if any(reference_class(player) is not REFERENCES[name] for player in players.get(name, ())):
            raise InputError(f"the label {name!r} belongs to a reference; choose another")
    players = players | {name: [REFERENCES[name]] for name in names if name not in players}
    if time_limit_s is None:
        return players
    check_amount("time_limit_s", time_limit_s)
    exact = [REFERENCES[name] for name in REFERENCES if is_exact(name)]
    return {
        label: [partial(p, time_limit_s=time_limit_s) if p in exact else p for p in group]
        for label, group in players.items()
    }


def _play_all(
    prepared: dict[str, list[PreparedPolicy]], cases: Cases, seed: int, progress: Progress | None
) -> tuple[list[str], dict[str, list[list[RolloutResult]]]]:
    names: list[str] = []
    results: dict[str, list[list[RolloutResult]]] = {
        label: [[] for _ in group] for label, group in prepared.items()
    }
    done = 0
    total = cases.count * sum(len(group) for group in prepared.values())
    for chunk in cases.chunks():
        for label, group in prepared.items():
            for each, parts in zip(group, results[label], strict=True):
                for played in play(each, cases, chunk, seed + len(names)):
                    played.allocations = []
                    played.timeline = None if parts else played.timeline
                    parts.append(played)
                    done += len(played.metrics["value"])
                    if progress:
                        progress(done, total)
        names += chunk.names
    return names, results


def _join(parts: list[RolloutResult]) -> RolloutResult:
    first = parts[0]
    return RolloutResult(
        {name: np.concatenate([part.metrics[name] for part in parts]) for name in first.metrics},
        Proof(
            np.concatenate([part.proof.unproven for part in parts]),
            np.concatenate([part.proof.bounds for part in parts]),
        ),
        by_source=sum(part.by_source for part in parts),
        timeline=first.timeline,
    )


def _bounds(played: RolloutResult) -> np.ndarray:
    """By case: the value where that is proven best, and otherwise what caps the best."""
    return np.where(played.proof.unproven, played.proof.bounds, played.metrics["value"])


def _add_scores(comparison: Comparison, label: str, runs: list[RolloutResult], frames: int) -> None:
    first = runs[0]
    comparison.scores[label] = {
        name: np.array([run.metrics[name] for run in runs], np.float64) for name in first.metrics
    }
    if first.proof.unproven.any():
        count, bound = int(first.proof.unproven.sum()), float(_bounds(first).mean())
        comparison.unproven[label] = Unproven(count, bound)
    if first.timeline is not None and first.timeline.ndim == 2:
        comparison.timelines[label] = first.timeline
    if np.size(first.by_source) > 1:
        exposure, rewards = np.array([run.by_source for run in runs]).mean(axis=0)
        comparison.source_shares = ratio(exposure, exposure.sum(), empty=0.0)
        comparison.by_source[label] = rewards / (len(comparison.cases) * frames)


def _add_shares(comparison: Comparison, parts: list[RolloutResult]) -> None:
    best = _bounds(_join(parts))
    for metrics in comparison.scores.values():
        metrics["share_of_optimum"] = ratio(metrics["value"], best, empty=1.0)


def _annotate(
    comparison: Comparison,
    prepared: dict[str, list[PreparedPolicy]],
    results: dict[str, list[list[RolloutResult]]],
    cases: Cases,
) -> None:
    warnings: list[str] = []
    notes = [*cases.notes, *cases.probe.scenario.notes()]
    for label, group in prepared.items():
        for each in group:
            warnings += caveats.task_mismatch(label, each.player, cases)
            warnings += caveats.seen_in_training(label, each.player, cases)
            warnings += [f"{label} was played with {assumed}" for assumed in each.assumptions]
            if remarks := each.remarks():
                notes.append(f"{label}: {', '.join(remarks)}")
        warnings += caveats.illegal_picks(
            label, [part for parts in results[label] for part in parts]
        )
    for label, (count, bound) in comparison.unproven.items():
        note = f"{label} is unproven: {count} case(s) hit the time limit"
        if not np.isnan(bound):
            note += f"; the true optimum is at most {bound:.3f}"
        if label == _optimum_name(cases):
            note += ", and shares are of that bound"
        notes.append(note)
    if "hindsight" in prepared and "hindsight" not in comparison.unproven:
        notes.append("hindsight: every episode was solved exactly")
    if logs := len(cases.probe.scenario.source_names):
        notes.append(
            f"intervals of the value allow for the {logs} logs that the episodes draw on"
            if logs > 1
            else "one log gives no interval, as it says nothing of other phones or routes"
        )
    comparison.warnings = list(dict.fromkeys(warnings))
    comparison.notes = comparison.warnings + list(dict.fromkeys(notes))
