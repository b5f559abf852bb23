"""Cutting a comparison into parts, which give the same scores in whichever process they play."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from baselines.evaluation.cases import Cases, Chunk
from baselines.evaluation.packing import pack
from baselines.evaluation.rollout import Rollout, RolloutResult, play
from baselines.evaluation.worker import Worker
from baselines.models.matching import PreparedPolicy
from baselines.models.resolving import reference_class
from baselines.policies.tuning import TunedConstants, add_tuned, list_tuned

_MIN_VIEWER_FRAMES = 50_000  # in a part of episodes; a smaller batch wastes time on each step


@dataclass(eq=False)
class PolicyRun:
    """One policy on all the cases. It collects their results, in the order of the cases."""

    prepared: PreparedPolicy
    cases: Cases
    # The pickled policy and cases, or None if they must stay in the main process.
    packed: tuple[bytes, bytes] | None = None
    results: list[RolloutResult] = field(default_factory=list)
    has_played_here: bool = False  # in the main process

    @property
    def needs_tuning(self) -> bool:
        rule = reference_class(self.prepared.player)
        return rule is not None and rule.is_tuned and self.cases.cells is None

    def least_cases(self, chunk: Chunk) -> int:
        """Return the size of the smallest part that a chunk may be cut into."""
        scenario = self.cases.probe.scenario
        is_plain_rule = reference_class(self.prepared.player) and not self.prepared.form
        # Not cut: a network's rounding, random actions and the sums by log vary with the batch.
        if not self.packed or not is_plain_rule or scenario.source_names:
            return len(chunk.names)
        if chunk.cells is not None:  # a rule plans them one by one anyway
            return 1
        return max(_MIN_VIEWER_FRAMES // max(scenario.slots * scenario.frame_count, 1), 1)


@dataclass(eq=False)
class Part:
    """One policy on some cases of one chunk, or the tuning of a rule."""

    run: PolicyRun
    chunk: Chunk
    seed: int
    is_tuning: bool = False
    waits_for: "Part | None" = None  # the tuning of its rule
    keeps_timeline: bool = False  # a report shows only the first episode's
    results: list[RolloutResult] = field(default_factory=list)
    is_done: bool = False

    def play_here(self) -> Iterator[int]:
        """Play in this process, and yield the number of cases after each batch."""
        run = self.run
        for result in _play(run.prepared, run.cases, self.chunk, self.seed, self.is_tuning):
            run.has_played_here = True
            yield self._keep(result)

    def play_in(self, worker: Worker) -> int:
        """Play in a worker, and return the number of cases. Raises an error if that fails."""
        packed, chunk = self.run.packed, pack(self.chunk)
        if packed is None or chunk is None:
            raise pickle.PicklingError("this part cannot be sent to a worker")
        results, tuned = worker.call(
            _play_packed, *packed, chunk, self.seed, self.is_tuning, list_tuned()
        )
        add_tuned(tuned)
        return sum(self._keep(result) for result in results)

    def _keep(self, result: RolloutResult) -> int:
        if self.results or not self.keeps_timeline:
            result.timeline = None
        self.results.append(result)
        return len(result.metrics["value"])


def allow_sending(runs: Sequence[PolicyRun], cases: Cases) -> None:
    """Pack the policies that a worker can play. Do this before any of them has played."""
    packed_cases = pack(replace(cases, arguments=cases.probe.arguments, cells=None))
    for run in runs:
        if packed_cases and (packed_policy := pack(run.prepared)):
            run.packed = packed_policy, packed_cases


def cut_into_parts(
    runs: Sequence[PolicyRun], chunks: Sequence[Chunk], first_case: int, seed: int, processes: int
) -> list[Part]:
    """Return the parts of some chunks. They shrink towards the end, so all processes end together.

    `first_case` counts the cases before these chunks.
    """
    parts = []
    tunings: dict[PolicyRun, Part] = {}
    plays_left = len(runs) * sum(len(chunk.names) for chunk in chunks)
    for chunk in chunks:
        for run in runs:
            if first_case == 0 and run.packed and run.needs_tuning:
                tunings[run] = Part(run, chunk.part(0, 1), seed, is_tuning=True)
                parts.append(tunings[run])
            least = run.least_cases(chunk)
            start = 0
            while start < len(chunk.names):
                stop = start + max(plays_left // processes, least)
                if stop + least > len(chunk.names):  # what is left would be too small a part
                    stop = len(chunk.names)
                part = Part(run, chunk.part(start, stop), seed + first_case)
                part.waits_for = tunings.get(run)
                part.keeps_timeline = first_case + start == 0
                parts.append(part)
                plays_left -= stop - start
                start = stop
        first_case += len(chunk.names)
    return parts


def _play(
    prepared: PreparedPolicy, cases: Cases, chunk: Chunk, seed: int, is_tuning: bool
) -> Iterator[RolloutResult]:
    if is_tuning:  # a rule tunes itself on its first step
        Rollout(prepared, cases, chunk, seed).step()
        return
    for result in play(prepared, cases, chunk, seed):
        result.allocations = []  # they are measured already, and would fill the memory
        yield result


_unpack_once = cache(pickle.loads)


def _play_packed(
    policy: bytes, cases: bytes, chunk: bytes, seed: int, is_tuning: bool, tuned: TunedConstants
) -> tuple[list[RolloutResult], TunedConstants]:
    """Play a part in the worker. Tuned constants go both ways, so that no rule is tuned twice."""
    add_tuned(tuned)
    results = _play(_unpack_once(policy), _unpack_once(cases), pickle.loads(chunk), seed, is_tuning)
    return list(results), list_tuned()
