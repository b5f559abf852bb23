"""The one runner behind every comparison: the same cases, checks and timing for all policies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np
from numba.core import event

from baselines.evaluation import caveats
from baselines.evaluation.cases import Cases, Chunk
from baselines.evaluation.comparison import Comparison, Unproven, add_shares
from baselines.evaluation.parts import Part, PolicyRun, pack, tune
from baselines.evaluation.pool import Pool, Progress, count_cores
from baselines.evaluation.records import check_records, join_records
from baselines.evaluation.rollout import RolloutResult, find_bounds, join, milliseconds_per_frame
from baselines.exact.bound import check_bound
from baselines.models.matching import prepare_policy
from baselines.models.resolving import Player, Policies, PolicySource, name_players, reference_class
from baselines.policies.link_adaptation import Clairvoyant
from baselines.policies.reference import REFERENCES, Reference, register_references
from baselines.policies.single_frame import Optimal
from baselines.policies.stream import Hindsight
from wimax_env.checks import InputError, check_amount, check_choice, check_count
from wimax_env.envs.kinds import Kind
from wimax_env.envs.scorer import ratio
from wimax_env.model.allocation import Objective, bgwa_for
from wimax_env.types import Arguments

_CHUNKS_AT_ONCE = 16  # with workers: enough to keep them busy, in bounded memory
_MAX_TIMINGS = 6
_LONG_TIMING_MS = 500  # a pause adds little to this, so a warm rule is not timed again


def compare_cases(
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
    bound: bool = False,
    records: bool = False,
    references: bool = True,
    timed: bool = True,
) -> Comparison:
    """Play the policies, and the references that their kind of environment always adds.

    `preset` holds the arguments of an id such as a shortlist's. A user's model plays that form,
    unless its `form` or its spaces name another. `jobs` is the most processes to use, or None for
    one for each core. With `references=False`, only the given policies play.
    """
    jobs = None if jobs is None else check_count("jobs", jobs, 1)
    kind = cases.check().kind
    scenario = cases.probe.scenario
    if bound:
        check_bound(cases.probe)
    against, also = (
        [
            name
            for name in reference_names(names, scenario.objective)
            if optimum or not is_optimum(name, kind)
        ]
        for names in (kind.references.against, kind.references.also)
    )
    against, also = (against or [bgwa_for(scenario.objective)], also) if references else ([], [])
    players = _with_references(name_players(policies, seed), [*against, *also], time_limit_s)
    if hindsight_time_limit_s is not None:
        Hindsight.check(scenario, hindsight_time_limit_s)
        _check_label(players, "hindsight", Hindsight)
        players["hindsight"] = [partial(Hindsight, time_limit_s=hindsight_time_limit_s)]
    if bound and "bound" in players:
        raise InputError("the label 'bound' belongs to the bound; choose another")
    if records:
        check_records(cases, sum(map(len, players.values())))
        cases = replace(cases, keeps_records=True)
    runs = {
        label: [
            PolicyRun(prepare_policy(player, kind, cases.probe, seed, preset), cases)
            for player in group
        ]
        for label, group in players.items()
    }

    bounding = []  # first, so that episodes that are too large for it are refused at once
    if bound:
        bounding.append(PolicyRun(prepare_policy("greedy", kind, cases.probe), cases, find_bounds))
    _play_all([*bounding, *chain(*runs.values())], cases, seed, progress, jobs)
    results = {label: [join(run.results) for run in group] for label, group in runs.items()}
    first = next(cases.chunks())
    for run, result in zip(chain(*runs.values()), chain(*results.values()), strict=True):
        milliseconds = _time(run, first) if timed else np.nan  # no worker is left to disturb it
        result.metrics["decision_ms"] = np.full(len(result.names), milliseconds)
    any_run = next(iter(results.values()))[0]
    comparison = Comparison(any_run.names, {}, against, scenario.unit, scorer=kind.scorer)
    limits = {"time_limit_s": time_limit_s, "hindsight_time_limit_s": hindsight_time_limit_s}
    comparison.origin = cases.origin() | {"seed": seed}
    comparison.origin |= {name: limit for name, limit in limits.items() if limit is not None}
    viewers, budgets = np.array(any_run.sizes, np.float64).T
    comparison.case_details = {"subscribers": viewers, "bandwidth_khz": budgets}
    is_built_in = all(run.has_built_in_reward for group in results.values() for run in group)
    best = optimum_name(cases)
    if not is_built_in:
        comparison.unit = "reward per frame" if scenario.has_many_frames else "reward"
        comparison.for_built_in_reward, best = _under_own_reward(runs, cases, best)
    for label, played in results.items():
        _add_scores(comparison, label, played, is_built_in)
    if best and best in runs:
        add_shares(comparison, "share_of_optimum", results[best][0].bounds)
    _annotate(comparison, runs, cases, is_built_in)
    for run in bounding:
        _add_bound(comparison, join(run.results).metrics["value"])
    if records:
        by_policy = {label: [run.records for run in group] for label, group in results.items()}
        comparison.records = join_records(comparison.cases, by_policy)
    return comparison


def measure(policy: PolicySource, cases: Cases) -> dict[str, np.ndarray]:
    """Return one policy's metrics, each by case. No reference plays, and nothing is timed."""
    run = PolicyRun(prepare_policy(policy, cases.kind, cases.probe), cases)
    _play_all([run], cases, 0, None, 1)
    return join(run.results).metrics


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


def optimum_name(cases: Cases) -> str | None:
    """Name the reference that is the optimum of these cases, if their kind has one."""
    optimum = cases.kind.references.optimum
    return reference_names([optimum], cases.probe.scenario.objective)[0] if optimum else None


def is_optimum(name: str, kind: Kind) -> bool:
    """Whether a reference is the one that `optimum=False` leaves out."""
    own = kind.references.optimum
    return name in (Optimal.name, getattr(own, "name", own))


def _under_own_reward(
    runs: dict[str, list[PolicyRun]], cases: Cases, best: str | None
) -> tuple[list[str], str | None]:
    """Return the rules that still solve for the built-in reward, and the optimum, if any is left.

    Only a class that a kind's author names as its optimum knows that kind's reward.
    """
    if cases.probe.scenario.own_reward or (
        best and REFERENCES[best].__module__.startswith("baselines.")
    ):
        best = None
    rules = {label: reference_class(group[0].prepared.player) for label, group in runs.items()}
    solvers = Optimal, Hindsight, Clairvoyant
    return [
        label
        for label, rule in rules.items()
        if rule and issubclass(rule, solvers) and label != best
    ], best


def _with_references(
    players: dict[str, list[Player]], names: list[str], time_limit_s: float | None
) -> dict[str, list[Player]]:
    """Add the named references, and give the exact ones their time limit."""
    for name in names:
        _check_label(players, name, REFERENCES[name])
    players = players | {name: [REFERENCES[name]] for name in names if name not in players}
    if time_limit_s is None:
        return players
    check_amount("time_limit_s", time_limit_s)
    exact = [rule for rule in REFERENCES.values() if issubclass(rule, Optimal)]
    return {
        label: [partial(p, time_limit_s=time_limit_s) if p in exact else p for p in group]
        for label, group in players.items()
    }


def _check_label(players: dict[str, list[Player]], name: str, reference: type[Reference]) -> None:
    if any(reference_class(player) is not reference for player in players.get(name, ())):
        raise InputError(f"the label {name!r} belongs to a reference; choose another")


def _play_all(
    runs: list[PolicyRun], cases: Cases, seed: int, progress: Progress | None, jobs: int | None
) -> None:
    """Give each run its results."""
    if jobs != 1:
        portable = cases.for_workers()
        for run in runs:
            run.packed = pack((run.prepared, portable))
    at_once = _CHUNKS_AT_ONCE if any(run.packed for run in runs) else 1
    all_chunks = cases.chunks()
    with Pool(jobs, cases.count * len(runs), progress) as pool:
        while chunks := list(islice(all_chunks, at_once)):
            parts: list[Part] = []
            for chunk in chunks:
                for run in runs:
                    parts += run.cut(chunk, seed, jobs or count_cores())
                seed += len(chunk.names)
            # One process tunes a rule while the others play. Then all of them can play that rule.
            tuned = [run for run in runs if run.is_tuned and not run.results]
            tunings = [Part(run, tune, chunks[0].part(0, 1), seed) for run in tuned]
            pool.play(tunings + [part for part in parts if part.run not in tuned])
            pool.play([part for part in parts if part.run in tuned])
            for part in parts:
                part.run.results += part.results


def _time(run: PolicyRun, first: Chunk) -> float:
    """Time the first frames twice, and return the mean of each frame's quickest time.

    A rule's frames take so little that one pause of the machine would outweigh them all.
    """
    # A rule that played in this process is warm. A model may compile anew for a single case.
    is_warm = not run.packed and reference_class(run.prepared.player)
    quickest = np.zeros(0)
    for number in range(_MAX_TIMINGS):  # again, if Numba still compiled or loaded anything
        with event.install_recorder("numba:compiler_lock") as compiling:
            times = milliseconds_per_frame(run.prepared, run.cases, first)
        both = min(len(times), len(quickest))  # a slow timing ends after fewer frames
        quickest = np.append(np.minimum(times[:both], quickest[:both]), times[both:])
        is_enough = number > 0 or (is_warm and times.sum() > _LONG_TIMING_MS)
        if is_enough and not compiling.buffer:
            break
    return float(quickest.mean())


def _add_scores(
    comparison: Comparison, label: str, runs: list[RolloutResult], is_built_in: bool
) -> None:
    first = runs[0]
    comparison.scores[label] = {
        name: np.array([run.metrics[name] for run in runs], np.float64) for name in first.metrics
    }
    if count := int(first.proof.unproven.sum()):
        bound = np.nan if label in comparison.for_built_in_reward else float(first.bounds.mean())
        comparison.unproven[label] = Unproven(count, bound)
    if first.timeline is not None:
        comparison.timelines[label] = first.timeline
    if np.size(first.by_source) > 1 and is_built_in:  # no other reward is a sum over the viewers
        exposure, values = np.array([run.by_source for run in runs]).mean(axis=0)
        comparison.source_shares = ratio(exposure, exposure.sum(), empty=0.0)
        comparison.by_source[label] = values / len(first.names)


def _add_bound(comparison: Comparison, bounds: np.ndarray) -> None:
    """Add the row `bound`, which has only a value, and each policy's share of it."""
    metrics = next(iter(comparison.scores.values()))
    unknown = {name: np.full((1, len(bounds)), np.nan) for name in metrics}
    comparison.scores["bound"] = unknown | {"value": bounds[None]}
    add_shares(comparison, "share_of_bound", bounds)
    if comparison.source_shares is not None:  # it cannot be split by log, so it has no interval
        comparison.by_source["bound"] = np.full_like(comparison.source_shares, np.nan)
    comparison.notes.append(
        "bound: no scheduler earns more, even one that knows the future; it may be out of reach"
    )
    if any(comparison.mean(name, "share_of_bound") < 0 for name in comparison.scores):
        comparison.notes.append("a share of the bound is negative where penalties exceed gains")


def _annotate(
    comparison: Comparison, runs: dict[str, list[PolicyRun]], cases: Cases, is_built_in: bool
) -> None:
    warnings = list(caveats.weak_comparison(comparison, cases))
    notes = [*cases.notes, *cases.probe.scenario.notes()]
    if solvers := ", ".join(comparison.for_built_in_reward):
        notes.append(f"{solvers}: solved for the built-in reward, so another policy may earn more")
    for label, group in runs.items():
        for each in (run.prepared for run in group):
            warnings += caveats.task_mismatch(label, each.player, cases)
            warnings += caveats.seen_in_training(label, each.player, cases)
            warnings += [f"{label} was played with {assumed}" for assumed in each.assumptions]
            if remarks := each.remarks():
                notes.append(f"{label}: {', '.join(remarks)}")
        played = join([part for run in group for part in run.results])
        warnings += caveats.illegal_picks(label, played)
        if constants := ", ".join(f"{name}={x:g}" for name, x in played.constants.items()):
            notes.append(f"{label}: {constants}")
        if group[0].prepared.model.samples and not played.samples_differ:
            warnings.append(
                f"every sample of {label} scored as its first play; to sample, act or predict "
                "must name the parameter deterministic"
            )
    for label, (count, bound) in comparison.unproven.items():
        note = f"{label} is unproven: {count} case(s) hit the time limit"
        if not np.isnan(bound):
            note += f"; the true optimum is at most {bound:.3f}"
        if label == optimum_name(cases) and "share_of_optimum" in comparison.scores[label]:
            note += ", and shares are of that bound"
        notes.append(note)
    if "hindsight" in runs and "hindsight" not in comparison.unproven:
        notes.append("hindsight: every episode was solved exactly")
    logs = len(cases.probe.scenario.source_names)
    if logs and not is_built_in:
        notes.append(
            f"intervals hold only for these {logs} log(s), as your reward is not by viewer"
        )
    notes += caveats.interval_notes(comparison)
    comparison.warnings = list(dict.fromkeys(warnings))
    comparison.notes = comparison.warnings + list(dict.fromkeys(notes))
