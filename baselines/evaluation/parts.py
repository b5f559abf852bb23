"""Cutting a comparison into parts, which give the same scores in whichever process they play.

A user's own code is never sent to a worker. It may keep state, such as a count of its calls or a
random generator. A copy of that would be lost, and would make the scores depend on `jobs`.
"""

import inspect
import io
import math
import pickle
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cache
from types import NotImplementedType

from baselines.evaluation.cases import Cases, Chunk
from baselines.evaluation.rollout import Rollout, RolloutResult, play
from baselines.models.matching import PreparedPolicy
from baselines.models.resolving import reference_class
from baselines.policies.reference import Reference
from baselines.policies.tuning import TunedConstants, add_tuned, list_tuned
from wimax_env import BUILT_IN_KINDS, Kind

_KNOWN_PACKAGES = {
    *("wimax_env", "baselines", "agents"),
    *("gymnasium", "numpy", "sb3_contrib", "stable_baselines3", "torch"),
    *sys.stdlib_module_names,
}
_MAX_BYTES = 100_000_000  # a model may hold a replay buffer of many gigabytes

Score = Callable[[PreparedPolicy, Cases, Chunk, int], Iterator[RolloutResult]]


@dataclass(eq=False)
class PolicyRun:
    """One policy on all the cases."""

    prepared: PreparedPolicy
    cases: Cases
    score: Score = play  # or `find_bounds`, for which the policy only opens the episodes
    packed: bytes | None = None  # the policy and the cases for a worker, if they may go there
    results: list[RolloutResult] = field(default_factory=list)  # in the order of the cases

    @property
    def is_tuned(self) -> bool:
        """Whether it is a rule that tunes itself, and that several processes may play."""
        rule = reference_class(self.prepared.player)
        return self.packed is not None and rule is not None and rule.is_tuned

    def cut(self, chunk: Chunk, seed: int, processes: int) -> list["Part"]:
        """Return a chunk's parts: one for each process, where that leaves the scores the same."""
        count, pieces = len(chunk.names), 1
        # A network's rounding, and random actions, vary with the batch.
        if self.packed and reference_class(self.prepared.player) and not self.prepared.form:
            pieces = max(min(processes, count // self.cases.smallest_part()), 1)
        size = math.ceil(count / pieces) if self.score is play else 1  # a bound takes seconds
        return [
            Part(self, self.score, chunk.part(at, at + size), seed) for at in range(0, count, size)
        ]


@dataclass(eq=False)
class Part:
    """One policy on some cases of one chunk, as `score` plays them."""

    run: PolicyRun
    score: Score
    chunk: Chunk
    seed: int
    results: list[RolloutResult] = field(default_factory=list)
    is_done: bool = False  # by a worker

    @property
    def plays(self) -> int:
        return sum(len(result.names) for result in self.results)

    def play_here(self) -> Iterator[int]:
        """Play in this process, and yield the number of cases after each batch."""
        for result in self.score(self.run.prepared, self.run.cases, self.chunk, self.seed):
            self.results.append(result)
            yield len(result.names)

    def try_in(self, worker: Executor) -> None:
        """Let a worker play. If that fails, leave this policy to the main process."""
        try:
            run, part = self.run.packed, pack((self.score, self.chunk, self.seed))
            if run and part:
                self.results, tuned = worker.submit(_play_packed, run, part, list_tuned()).result()
                add_tuned(tuned)
                self.is_done = True
        except Exception:  # a real error comes up again in the main process, which raises it
            self.run.packed = None


def tune(
    prepared: PreparedPolicy, cases: Cases, chunk: Chunk, seed: int
) -> Iterator[RolloutResult]:
    """Like `play`, but with no results: take only the first step, on which a rule tunes itself."""
    Rollout(prepared, cases, chunk, seed).step()
    return iter(())


_unpack_once = cache(pickle.loads)


def _play_packed(
    run: bytes, part: bytes, tuned: TunedConstants
) -> tuple[list[RolloutResult], TunedConstants]:
    """Play a part in the worker. Tuned constants go both ways, so that no rule is tuned twice."""
    add_tuned(tuned)
    prepared, cases = _unpack_once(run)
    score, chunk, seed = pickle.loads(part)
    return list(score(prepared, cases, chunk, seed)), list_tuned()


def pack(item: object) -> bytes | None:
    """Return an item as a pickle, or None if it must stay in the main process."""
    buffer = _LimitedBuffer()
    try:
        _KnownCodePickler(buffer, protocol=5).dump(item)
    except Exception:  # an object can refuse to be pickled in any way
        return None
    return buffer.getvalue()


class _KnownCodePickler(pickle.Pickler):
    def reducer_override(self, item: object) -> NotImplementedType:
        if _belongs_to_user(item):
            raise pickle.PicklingError("a user's own code stays in the main process")
        return NotImplemented  # which asks for the usual pickle


class _LimitedBuffer(io.BytesIO):
    def write(self, data: bytes) -> int:  # type: ignore[override]
        if self.tell() + memoryview(data).nbytes > _MAX_BYTES:
            raise pickle.PicklingError("too large to copy")
        return super().write(data)


def _belongs_to_user(item: object) -> bool:
    if inspect.isclass(item) or inspect.isfunction(item):
        return item.__module__.partition(".")[0] not in _KNOWN_PACKAGES
    if isinstance(item, Kind):  # it is pickled by name, which a user's kind may have taken over
        return item not in BUILT_IN_KINDS
    return isinstance(item, Reference)  # a rule that is built already may have state too
