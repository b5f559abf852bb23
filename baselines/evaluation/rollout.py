"""From one prepared policy and a chunk of cases to its scores. Every score comes from `play`."""

import math
import random
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import gymnasium as gym
import numpy as np

from baselines.evaluation.cases import Cases, Chunk, chunk_size
from baselines.evaluation.records import Columns, columns_of
from baselines.exact.bound import episode_bounds
from baselines.models.actors import FunctionPolicy
from baselines.models.matching import PreparedPolicy
from baselines.models.resolving import Player, build, is_maker, reference_class
from baselines.models.stepping import CaseBatch, WrappedEnv
from baselines.policies.reference import Proof, Reference, schedule
from baselines.policies.tuning import TunedRule
from wimax_env.checks import InputError
from wimax_env.envs.kinds import Kind
from wimax_env.model.allocation import Objective
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.types import Arguments

_TIMED_FRAMES, _TIMED_SECONDS = 30, 1.0
_SAMPLE_SEED_STEP = 1_000_003  # more than the most cases, so that no two plays share a seed


@dataclass
class RolloutResult:
    """What a policy scored on some cases. Episodes may have sources and a timeline."""

    names: list[str]
    metrics: dict[str, np.ndarray]
    proof: Proof
    by_source: np.ndarray | float = 0.0  # for each log: its viewer-frames, and their value
    timeline: np.ndarray | None = None  # of the first case of all, as a report shows no other
    stuck_cases: int = 0  # those in which illegal picks used up a frame's steps
    has_built_in_reward: bool = True
    clipped: bool = False  # whether its illegal picks are actions outside a continuous space
    sizes: list[tuple[int, float]] = field(default_factory=list)  # by case: its viewers and kHz
    records: list[Columns] = field(default_factory=list)  # by case, if they are kept
    samples_differ: bool = False  # whether any sampled play came out otherwise than the first
    constants: dict[str, float] = field(default_factory=dict)  # of a rule that has any

    @property
    def bounds(self) -> np.ndarray:
        """By case: the value where that is proven best, and otherwise what caps the best."""
        return np.where(self.proof.unproven, self.proof.bounds, self.metrics["value"])


def join(parts: Sequence[RolloutResult]) -> RolloutResult:
    """Return the result of a policy on all the cases of some parts."""
    first = parts[0]
    return RolloutResult(
        [name for part in parts for name in part.names],
        {name: np.concatenate([part.metrics[name] for part in parts]) for name in first.metrics},
        Proof(*map(np.concatenate, zip(*(part.proof for part in parts), strict=True))),
        sum(part.by_source for part in parts),
        first.timeline,
        sum(part.stuck_cases for part in parts),
        all(part.has_built_in_reward for part in parts),
        first.clipped,
        [size for part in parts for size in part.sizes],
        [columns for part in parts for columns in part.records],
        any(part.samples_differ for part in parts),
        first.constants,
    )


def play(
    prepared: PreparedPolicy, cases: Cases, chunk: Chunk, seed: int = 0
) -> Iterator[RolloutResult]:
    """Play a chunk, in as many batches as the policy's padding or its wrappers call for."""
    # A rule's plan for a cell is measured as it stands. That is quicker than stepping through it,
    # and it counts the kHz that `naive` wastes, which an environment would give back.
    if cases.can_be_planned and not prepared.form and (rule := standalone_rule(prepared.player)):
        result = _plan_cells(rule, cases, chunk)
        if cases.keeps_records:  # a plan has no outcome
            result.records = join(list(_step_cases(prepared, cases, chunk, seed))).records
        yield result
    else:
        yield from _step_cases(prepared, cases, chunk, seed)


def find_bounds(
    prepared: PreparedPolicy, cases: Cases, chunk: Chunk, seed: int = 0
) -> Iterator[RolloutResult]:
    """Like `play`, but give each episode's upper bound as its value. The policy takes no step."""
    batch = Rollout(prepared, cases, chunk, seed).batch
    metrics = {"value": episode_bounds(batch) / batch.scenario.frame_count}
    yield RolloutResult(chunk.names, metrics, _no_proof(batch.copies))


def _step_cases(
    prepared: PreparedPolicy, cases: Cases, chunk: Chunk, seed: int
) -> Iterator[RolloutResult]:
    size = 1 if prepared.is_wrapped else chunk_size(prepared.form.get("max_subscribers", 0))
    size = min(size, prepared.model.batch_size or size)
    for start in range(0, len(chunk.names), size):
        part = chunk.part(start, start + size)
        yield reduce(
            _better, (each.result() for each in roll_out(prepared, cases, part, seed + start))
        )


def roll_out(
    prepared: PreparedPolicy, cases: Cases, chunk: Chunk, seed: int
) -> Iterator["Rollout"]:
    """Play one batch of cases to its end, and then again for each of the policy's `samples`."""
    for number in range((prepared.model.samples or 0) + 1):
        each, own_seed = replace(prepared, is_sample=number > 0), seed + number * _SAMPLE_SEED_STEP
        with _seed_global_generators(own_seed, each):
            rollout = Rollout(each, cases, chunk, own_seed)
            while np.count_nonzero(rollout.scorer.playing):
                rollout.step()
        yield rollout


def _better(first: RolloutResult, other: RolloutResult) -> RolloutResult:
    """Return, for each case, the metrics of the play that earned more."""
    wins = other.metrics["value"] > first.metrics["value"]
    metrics = {
        name: np.where(wins, other.metrics[name], own) for name, own in first.metrics.items()
    }
    records = [(other if wins[at] else first).records[at] for at in range(len(first.records))]
    differs = any((other.metrics[name] != own).any() for name, own in first.metrics.items())
    return replace(
        first, metrics=metrics, records=records, samples_differ=first.samples_differ or differs
    )


def milliseconds_per_frame(prepared: PreparedPolicy, cases: Cases, chunk: Chunk) -> np.ndarray:
    """The time inside a policy, alone on one environment, in each of the cases' first frames.

    The first call may count compiling and tuning.
    """
    seconds, ends = 0.0, [0.0]  # the time so far, and what it was at the end of each frame
    for index in range(len(chunk.names)):
        with _seed_global_generators(index, prepared):
            rollout = Rollout(prepared, cases, chunk.part(index, index + 1), index)
            serials = rollout.batch.state.cells["serial"]
            while rollout.scorer.playing.any() and len(ends) <= _TIMED_FRAMES:
                serial = serials[0]
                seconds += rollout.step()
                if serials[0] != serial or not rollout.scorer.playing.any():
                    ends.append(seconds)
        if len(ends) > _TIMED_FRAMES or seconds > _TIMED_SECONDS:
            break
    milliseconds = 1000 * np.diff(ends)
    if prepared.model.samples and not prepared.is_sample:
        sample = replace(prepared, is_sample=True)
        milliseconds += prepared.model.samples * milliseconds_per_frame(sample, cases, chunk).mean()
    return milliseconds


class Rollout:
    """One batch of cases, played step by step."""

    def __init__(
        self,
        prepared: PreparedPolicy,
        cases: Cases,
        chunk: Chunk,
        seed: int,
        render_mode: str | None = None,
    ) -> None:
        self.names = chunk.names
        arguments: Arguments = (
            cases.arguments_for(chunk) | prepared.form | {"render_mode": render_mode}
        )
        self.played: CaseBatch | WrappedEnv
        if prepared.is_wrapped:
            self.played = WrappedEnv(prepared.model, cases.kind.name, arguments)
        else:
            self.played = CaseBatch(cases.kind.name, len(chunk.names), arguments)
        self.policy, self.act = prepared.start(self.played.env, self.played.action_space, seed)
        make_scorer = partial(cases.make_scorer, chunk)
        self.observations = self.played.reset(chunk.seeds, chunk.cells, make_scorer)
        recorder = self.played.recorder
        self.env, self.batch, self.scorer = recorder.env, recorder.env.batch, recorder.scorer
        rows = range(self.batch.copies)
        self.sizes = [_size_of(self.batch.cell(row)) for row in rows]
        if cases.keeps_records:
            self.scorer.kept_outcomes = {row: [] for row in rows}

    def step(self) -> float:
        """Take one step in every case, and return the seconds that the policy took."""
        masks = self.played.action_masks()
        start = time.perf_counter()
        actions = self.act(self.observations, masks, self.scorer.playing)
        seconds = time.perf_counter() - start
        space = self.played.action_space
        shape = self.batch.copies, *(space.shape or ())
        if actions.size != math.prod(shape):
            raise InputError(
                f"the actions here are {space}, but the policy gave an array of shape "
                f"{actions.shape} for {shape[0]} observation(s); name the form that it plays "
                "with baselines.Model(..., form=...) or --form"
            )
        self.observations = self.played.step(actions.reshape(shape))
        return seconds

    def result(self) -> RolloutResult:
        """Return the scores, once no case is playing."""
        copies, scorer = self.batch.copies, self.scorer
        return RolloutResult(
            self.names,
            scorer.metrics(),
            self.policy.proof(copies) if isinstance(self.policy, Reference) else _no_proof(copies),
            scorer.by_source / [[1], [self.batch.scenario.frame_count]],
            np.array(scorer.timeline) if scorer.timeline and self.names[0] == "0" else None,
            int(self.played.recorder.stuck.sum()),
            scorer.earned_built_in_reward(),
            isinstance(self.batch.action_space, gym.spaces.Box),
            self.sizes,
            [columns_of(outcomes) for outcomes in scorer.kept_outcomes.values()],
            constants=self.policy.constants if isinstance(self.policy, TunedRule) else {},
        )


def _no_proof(copies: int) -> Proof:
    return Proof(np.zeros(copies, np.bool_), np.full(copies, np.nan))


def _size_of(cell: AnyCell) -> tuple[int, float]:
    return cell.size + len(cell.out_of_coverage), cell.bandwidth_khz


def standalone_rule(player: Player) -> Reference | None:
    """A reference that can plan a cell with no environment: one that keeps `predict` as it is."""
    rule = reference_class(player) if is_maker(player) else None
    needs_none = rule and not rule.form and rule.predict is Reference.predict
    return build(player, None) if needs_none else None


def plan_cell(
    rule: Reference, kind: Kind, cell: AnyCell, objective: Objective
) -> tuple[AnyAllocation, float]:
    """The rule's allocation, and its bound on the optimum: NaN unless a search was cut short."""
    frame = kind.scenario_class.single_cell_frame(cell, objective)
    plan = schedule(frame, rule)
    allocation = plan.allocation(cell, frame.values)
    return allocation, np.nan if plan.bound is None else max(plan.bound, allocation.value)


def _plan_cells(rule: Reference, cases: Cases, chunk: Chunk) -> RolloutResult:
    cells = chunk.cells or []
    plans = [plan_cell(rule, cases.kind, cell, cases.objective) for cell in cells]
    allocations, bounds = zip(*plans, strict=True)
    metrics = cases.kind.scorer.measure_cells(cells, allocations, np.zeros(len(cells)))
    proof = Proof(~np.isnan(bounds), np.array(bounds))
    return RolloutResult(chunk.names, metrics, proof, sizes=[_size_of(cell) for cell in cells])


@contextmanager
def _seed_global_generators(seed: int, prepared: PreparedPolicy) -> Iterator[None]:
    """Seed the generators that libraries sample from, and restore them afterwards."""
    model = prepared.model
    is_sampled = prepared.is_sample or model.play == "sampled"
    if not is_sampled and not isinstance(model.policy, FunctionPolicy):
        yield
        return
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(int(seed))
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            # Not `torch.manual_seed`, which also seeds devices whose state is not restored.
            gpus = torch.cuda.default_generators if torch.cuda.is_initialized() else ()
            for generator in (torch.default_generator, *gpus):
                restore.callback(generator.set_state, generator.get_state())
                generator.manual_seed(seed % 2**63)
        space = getattr(model.policy, "action_space", None)  # DQN explores with it
        if isinstance(space, gym.Space):
            restore.callback(setattr, space, "_np_random", space.np_random)
            space.seed(seed % 2**63)
        yield
