"""The one runner behind every comparison: the same cases, checks and timing for all policies."""

import os
from collections.abc import Sequence
from functools import partial
from itertools import islice

import numpy as np

from baselines.evaluation import caveats
from baselines.evaluation.cases import Cases, Chunk
from baselines.evaluation.comparison import Comparison, Unproven
from baselines.evaluation.parts import PolicyRun, allow_sending, cut_into_parts
from baselines.evaluation.pool import Pool, Progress
from baselines.evaluation.rollout import RolloutResult, milliseconds_per_frame
from baselines.models.matching import prepare_policy
from baselines.models.resolving import Player, Policies, name_players, reference_class
from baselines.policies.hindsight import Hindsight
from baselines.policies.reference import REFERENCES, Proof, Reference, register_references
from baselines.policies.single_frame import Optimal
from wimax_env.checks import InputError, check_amount, check_choice, check_count
from wimax_env.envs.scorer import ratio
from wimax_env.model.objective import Objective, bgwa_for
from wimax_env.types import Arguments

_CHUNKS_AT_ONCE = 16  # with workers: enough to keep them busy, in bounded memory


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
    jobs: int | None = 1,
) -> Comparison:
    """Play the policies, and the references that their kind of environment always adds.

    `preset` holds the arguments of an id such as a shortlist's. A user's model plays that form,
    unless its `form` or its spaces name another. `jobs` is the most processes to use, or None for
    one for each core.
    """
    jobs = None if jobs is None else check_count("jobs", jobs, 1)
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
    runs = {
        label: [
            PolicyRun(prepare_policy(player, kind, cases.probe, seed, preset), cases)
            for player in group
        ]
        for label, group in players.items()
    }

    all_runs = [each for group in runs.values() for each in group]
    names = _play_all(all_runs, cases, seed, progress, jobs)
    comparison = Comparison(names, {}, against, scenario.unit, scorer=kind.scorer)
    first = next(cases.chunks())
    for label, group in runs.items():  # the workers are gone by now, so they disturb no timing
        results = [_measure(each, first) for each in group]
        _add_scores(comparison, label, results, scenario.frame_count)
    best = _optimum_name(cases)
    if best is not None and best in comparison.scores:
        _add_shares(comparison, runs[best][0].results)
    _annotate(comparison, runs, cases)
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
    runs: list[PolicyRun], cases: Cases, seed: int, progress: Progress | None, jobs: int | None
) -> list[str]:
    """Give each run its results, and return the names of the cases."""
    if jobs != 1:
        allow_sending(runs, cases)
    if not any(run.packed for run in runs):
        jobs = 1
    names: list[str] = []
    all_chunks = cases.chunks()
    with Pool(jobs, cases.count * len(runs), progress) as pool:
        while chunks := list(islice(all_chunks, 1 if jobs == 1 else _CHUNKS_AT_ONCE)):
            parts = cut_into_parts(runs, chunks, len(names), seed, jobs or os.cpu_count() or 1)
            pool.play(parts)
            for part in parts:
                part.run.results += part.results
            names += [name for chunk in chunks for name in chunk.names]
    return names


def _measure(run: PolicyRun, first: Chunk) -> RolloutResult:
    """Join a run's results, and add the time that its policy takes to decide."""
    if not run.has_played_here:  # so its code is still to be loaded in this process
        milliseconds_per_frame(run.prepared, run.cases, first)
    joined = _join(run.results)
    milliseconds = milliseconds_per_frame(run.prepared, run.cases, first)
    joined.metrics["decision_ms"] = np.full(len(joined.metrics["value"]), milliseconds)
    return joined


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


def _annotate(comparison: Comparison, runs: dict[str, list[PolicyRun]], cases: Cases) -> None:
    warnings: list[str] = []
    notes = [*cases.notes, *cases.probe.scenario.notes()]
    for label, group in runs.items():
        for each in (run.prepared for run in group):
            warnings += caveats.task_mismatch(label, each.player, cases)
            warnings += caveats.seen_in_training(label, each.player, cases)
            warnings += [f"{label} was played with {assumed}" for assumed in each.assumptions]
            if remarks := each.remarks():
                notes.append(f"{label}: {', '.join(remarks)}")
        warnings += caveats.illegal_picks(label, [part for run in group for part in run.results])
    for label, (count, bound) in comparison.unproven.items():
        note = f"{label} is unproven: {count} case(s) hit the time limit"
        if not np.isnan(bound):
            note += f"; the true optimum is at most {bound:.3f}"
        if label == _optimum_name(cases):
            note += ", and shares are of that bound"
        notes.append(note)
    if "hindsight" in runs and "hindsight" not in comparison.unproven:
        notes.append("hindsight: every episode was solved exactly")
    if logs := len(cases.probe.scenario.source_names):
        notes.append(
            f"intervals of the value allow for the {logs} logs that the episodes draw on"
            if logs > 1
            else "one log gives no interval, as it says nothing of other phones or routes"
        )
    comparison.warnings = list(dict.fromkeys(warnings))
    comparison.notes = comparison.warnings + list(dict.fromkeys(notes))
