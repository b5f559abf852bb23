"""Cutting a comparison into parts, which give the same scores in whichever process they play."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from baselines.evaluation.cases import Cases, Chunk
from baselines.evaluation.packing import pack
from baselines.evaluation.rollout import RolloutResult, play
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
    packed: tuple[bytes, bytes] | None = None  # those two for a worker; None if they cannot go
    results: list[RolloutResult] = field(default_factory=list)
    has_played_here: bool = False  # in the main process

    @property
    def is_tuned(self) -> bool:
        rule = reference_class(self.prepared.player)
        return rule is not None and rule.is_tuned

    @property
    def is_divisible(self) -> bool:
        """Whether smaller batches give it the very same scores, so that a chunk may be cut.

        A network's rounding, random actions and the sums for each log all depend on the batch.
        """
        is_plain_rule = reference_class(self.prepared.player) and not self.prepared.form
        return bool(self.packed and is_plain_rule and not self.cases.probe.scenario.source_names)


@dataclass(eq=False)
class Part:
    """One policy on some cases of one chunk."""

    run: PolicyRun
    chunk: Chunk
    seed: int
    is_first: bool  # whether it starts at the comparison's first case
    waits_for: "Part | None" = None  # the part that tunes its rule
    results: list[RolloutResult] = field(default_factory=list)
    is_done: bool = False

    @property
    def tunes(self) -> bool:
        return self.is_first and self.run.is_tuned

    def play_here(self) -> Iterator[int]:
        """Play in this process, and yield the number of cases after each batch."""
        self.run.has_played_here = True
        for result in _play(self.run.prepared, self.run.cases, self.chunk, self.seed):
            self._keep(result)
            yield len(result.metrics["value"])

    def play_in(self, worker: Worker) -> bool:
        """Play in a worker, and return whether the part could be sent."""
        packed, chunk = self.run.packed, pack(self.chunk)
        if packed is None or chunk is None:
            return False
        results, tuned = worker.call(_play_packed, *packed, chunk, self.seed, list_tuned())
        add_tuned(tuned)
        for result in results:
            self._keep(result)
        return True

    def _keep(self, result: RolloutResult) -> None:
        if self.results or not self.is_first:  # a report shows only the first episode's
            result.timeline = None
        self.results.append(result)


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
    tuning_parts: dict[PolicyRun, Part] = {}
    plays_left = len(runs) * sum(len(chunk.names) for chunk in chunks)
    for chunk in chunks:
        count = len(chunk.names)
        for run in runs:
            least = _least_cases(run.cases) if run.is_divisible else count
            start = 0
            while start < count:
                is_first = first_case + start == 0
                # The part that tunes is small, as the rule's other parts must wait for it.
                wanted = 0 if is_first and run.is_tuned else plays_left // (2 * processes)
                stop = start + max(wanted, least)
                if stop + least > count:
                    stop = count
                part = Part(
                    run, chunk.part(start, stop), seed + first_case, is_first, tuning_parts.get(run)
                )
                if part.tunes:
                    tuning_parts[run] = part
                parts.append(part)
                plays_left -= stop - start
                start = stop
        first_case += count
    return parts


def _least_cases(cases: Cases) -> int:
    if cases.cells is not None:  # a rule plans them one by one anyway
        return 1
    viewer_frames = max(cases.probe.slots, 1) * cases.probe.scenario.frame_count
    return max(_MIN_VIEWER_FRAMES // viewer_frames, 1)


def _play(
    prepared: PreparedPolicy, cases: Cases, chunk: Chunk, seed: int
) -> Iterator[RolloutResult]:
    for result in play(prepared, cases, chunk, seed):
        result.allocations = []  # they are measured already, and would fill the memory
        yield result


_unpack_once = cache(pickle.loads)


def _play_packed(
    policy: bytes, cases: bytes, chunk: bytes, seed: int, tuned: TunedConstants
) -> tuple[list[RolloutResult], TunedConstants]:
    """The function that a worker runs. Tuned constants go both ways, so no rule is tuned twice."""
    add_tuned(tuned)
    results = list(_play(_unpack_once(policy), _unpack_once(cases), pickle.loads(chunk), seed))
    return results, list_tuned()
