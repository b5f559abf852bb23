"""Letting one prepared policy play a chunk of cases."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.evaluation.cases import Cases, Chunk, chunk_size
from baselines.models.actors import FunctionPolicy
from baselines.models.matching import PreparedPolicy
from baselines.models.model import Model
from baselines.models.recorder import Recorder
from baselines.models.resolving import Player, build, is_maker, reference_class
from baselines.models.wrapped import WrappedEnv
from baselines.policies.reference import Proof, Reference, schedule
from wimax_env.checks import InputError
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.kinds import Kind
from wimax_env.envs.scorer import Scorer
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.model.objective import Objective
from wimax_env.types import Arguments, GymEnv

_TIMED_FRAMES, _TIMED_SECONDS = 30, 1.0


@dataclass
class RolloutResult:
    """What a policy scored. Cells have allocations; episodes may have sources and a timeline."""

    metrics: dict[str, np.ndarray]
    proof: Proof
    allocations: list[AnyAllocation] = field(default_factory=list)
    by_source: np.ndarray | float = 0.0
    timeline: np.ndarray | None = None
    stuck_cases: int = 0  # those in which illegal picks used up a frame's steps
    clipped: bool = False  # whether its illegal picks are actions outside a continuous space


def play(
    prepared: PreparedPolicy, cases: Cases, chunk: Chunk, seed: int = 0
) -> Iterator[RolloutResult]:
    """Play a chunk, in as many parts as the policy's padding or its wrappers call for."""
    if chunk.cells is not None and not prepared.form and (rule := standalone_rule(prepared.player)):
        yield _plan_cells(rule, cases, chunk.cells)
        return
    size = 1 if prepared.is_wrapped else chunk_size(prepared.form.get("max_subscribers", 0))
    for start in range(0, len(chunk.names), size):
        with _seed_global_generators(seed + start, prepared.model):
            rollout = Rollout(prepared, cases, chunk.part(start, start + size), seed + start)
            while np.count_nonzero(rollout.scorer.playing):
                rollout.step()
        yield rollout.result()


def milliseconds_per_frame(prepared: PreparedPolicy, cases: Cases, chunk: Chunk) -> float:
    """The time inside a policy, alone on one environment, over the first frames of the cases.

    Call it once the policy has played, so that nothing is left to compile or to tune.
    """
    seconds, frames = 0.0, 0
    for index in range(len(chunk.names)):
        with _seed_global_generators(index, prepared.model):
            rollout = Rollout(prepared, cases, chunk.part(index, index + 1), index)
            serials = rollout.batch.state.cells["serial"]
            while rollout.scorer.playing.any() and frames < _TIMED_FRAMES:
                serial = serials[0]
                seconds += rollout.step()
                frames += int(serials[0] != serial or not rollout.scorer.playing.any())
        if frames >= _TIMED_FRAMES or seconds > _TIMED_SECONDS:
            break
    return 1000 * seconds / frames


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
        self.kind, self.cells = cases.kind, chunk.cells
        arguments: Arguments = (
            cases.arguments_for(chunk) | prepared.form | {"render_mode": render_mode}
        )
        self.env: GymEnv
        self.wrapped: WrappedEnv | None = None
        if prepared.is_wrapped:
            self.wrapped = WrappedEnv(prepared.model, self.kind.name, arguments)
            self.env = self.wrapped.case_env
            self.action_space = self.wrapped.action_space
            self.policy, self.act = prepared.start(self.wrapped.env, self.action_space, seed)
            cell = chunk.cells[0] if chunk.cells else None
            self.observations = self.wrapped.reset(chunk.seeds[0], cell)
            self.recorder = self.env.recorder
        else:
            copies = len(chunk.names)
            self.env = VectorEnv(
                self.kind.name, copies, AutoresetMode.DISABLED, threads=1, **arguments
            )
            self.action_space = self.env.single_action_space
            self.policy, self.act = prepared.start(self.env, self.action_space, seed)
            self.observations, _ = self.env.reset(seed=chunk.seeds, options={"cell": chunk.cells})
            self.recorder = Recorder(self.env)
        self.batch = self.env.batch
        self.scorer = self.recorder.scorer

    def step(self) -> float:
        """Take one step in every case, and return the seconds that the policy took."""
        masks = (self.wrapped or self.batch).action_masks()
        start = time.perf_counter()
        actions = self.act(self.observations, masks)
        seconds = time.perf_counter() - start
        shape = self.batch.copies, *self.action_space.shape
        if actions.size != math.prod(shape):
            raise InputError(
                f"the actions here are {self.action_space}, but the policy gave an array of shape "
                f"{actions.shape} for {shape[0]} observation(s); name the form that it plays "
                "with baselines.Model(..., form=...) or --form"
            )
        if self.wrapped is not None:
            self.observations = self.wrapped.step(actions.reshape(shape))
        else:
            self.observations = self.recorder.step(actions.reshape(shape)).observations
        return seconds

    def result(self) -> RolloutResult:
        copies = self.batch.copies
        scorer = self.scorer
        proof = (
            self.policy.proof(copies) if isinstance(self.policy, Reference) else _no_proof(copies)
        )
        if self.cells is None:
            result = RolloutResult(
                scorer.metrics(), proof, [], scorer.by_source, np.array(scorer.timeline)
            )
        else:
            allocations = [self.batch.allocation(row) for row in range(copies)]
            metrics = _check_and_measure(
                self.kind.scorer, self.cells, allocations, scorer.illegal_picks
            )
            result = RolloutResult(metrics, proof, allocations)
        result.stuck_cases = int(self.recorder.stuck.sum())
        result.clipped = isinstance(self.batch.action_space, gym.spaces.Box)
        return result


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


def _plan_cells(rule: Reference, cases: Cases, cells: list[AnyCell]) -> RolloutResult:
    plans = [plan_cell(rule, cases.kind, cell, cases.objective) for cell in cells]
    allocations = [allocation for allocation, _ in plans]
    bounds = np.array([bound for _, bound in plans])
    metrics = _check_and_measure(cases.kind.scorer, cells, allocations, np.zeros(len(cells)))
    return RolloutResult(metrics, Proof(~np.isnan(bounds), bounds), allocations)


def _check_and_measure(
    scorer: type[Scorer],
    cells: list[AnyCell],
    allocations: list[AnyAllocation],
    illegal: np.ndarray,
) -> dict[str, np.ndarray]:
    for cell, allocation in zip(cells, allocations, strict=True):
        scorer.check(cell, allocation)
    covered = np.array([cell.share_covered for cell in cells])
    return scorer.measure(allocations) | {"illegal_picks": illegal, "share_covered": covered}


def _no_proof(copies: int) -> Proof:
    return Proof(np.zeros(copies, np.bool_), np.full(copies, np.nan))


@contextmanager
def _seed_global_generators(seed: int, model: Model) -> Iterator[None]:
    """Seed the generators that libraries sample from, and restore them afterwards."""
    if model.play != "sampled" and not isinstance(model.policy, FunctionPolicy):
        yield
        return
    with ExitStack() as restore:
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            restore.enter_context(torch.random.fork_rng(devices=[]))
            torch.manual_seed(seed % 2**63)
        space = getattr(model.policy, "action_space", None)  # DQN explores with it
        if isinstance(space, gym.Space):
            restore.callback(setattr, space, "_np_random", space.np_random)
            space.seed(seed % 2**63)
        yield
