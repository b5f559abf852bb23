"""The reference algorithms that need no more than one frame, as policies."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from baselines.exact.optimum import best_plan
from baselines.heuristics import gwa, simple
from baselines.heuristics.greedy import greedy
from baselines.heuristics.plan import Plan
from baselines.policies.reference import Reference, register_references
from wimax_env.checks import check_amount, check_count
from wimax_env.envs.batch import Batch
from wimax_env.envs.frame import Frame
from wimax_env.envs.shortlist import DEFAULT_LENGTH
from wimax_env.envs.stream.step import MIN_SERVED_SHARE
from wimax_env.model.cell import Cell


class Weighted(Reference):
    """One of the paper's algorithms, which pursues its `goal` whatever the objective."""

    goal: ClassVar[str]
    algorithm: ClassVar[Callable[[Cell, str], Plan]]

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return type(self).algorithm(cell, self.goal)


class GWA_NT(Weighted):
    """The greedy weighted algorithm (Algorithm 1), by throughput per kHz."""

    name, goal, algorithm = "gwa_nt", "throughput", gwa.gwa


class GWA_SU(Weighted):
    """The greedy weighted algorithm (Algorithm 1), by satisfied users per kHz."""

    name, goal, algorithm = "gwa_su", "users", gwa.gwa


class BGWA_NT(Weighted):
    """The bounded greedy weighted algorithm (Algorithm 2), by throughput per kHz."""

    name, goal, algorithm = "bgwa_nt", "throughput", gwa.bgwa


class BGWA_SU(Weighted):
    """The bounded greedy weighted algorithm (Algorithm 2), by satisfied users per kHz."""

    name, goal, algorithm = "bgwa_su", "users", gwa.bgwa


class BGWA_Reserved_NT(Weighted):
    """`BGWA_NT` after Theorem 3's reserve for the relay links."""

    name, goal, algorithm = "bgwa_reserved_nt", "throughput", gwa.bgwa_reserved


class BGWA_Reserved_SU(Weighted):
    """`BGWA_SU` after Theorem 3's reserve for the relay links."""

    name, goal, algorithm = "bgwa_reserved_su", "users", gwa.bgwa_reserved


class Naive(Reference):
    """The paper's naive algorithm, which consults no table."""

    name = "naive"

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return simple.naive(cell)


class Random(Reference):
    """A uniform legal SS each step.

    Args:
        env: the environment that it plays.
        seed: the same seed and cell give the same picks.
    """

    name = "random"

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        self.seed = check_count("seed", seed)

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return simple.random(cell, self.seed)


class RandomOffer(Reference):
    """A uniform action on the default shortlist: the floor for what a learner gets from it."""

    name = "random_offer"
    form: ClassVar[dict[str, Any]] = {"shortlist": DEFAULT_LENGTH}

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        self._rng = np.random.default_rng(check_count("seed", seed))

    def next_action(self, copy: int, batch: Batch, row: int) -> Any:
        return self._rng.integers(batch.mask_length)


class Greedy(Reference):
    """The best marginal gain per marginal kHz.

    Args:
        env: the environment that it plays.
        starts: keep the best of this many runs, from different first picks.
    """

    name = "greedy"

    def __init__(self, env: Any, starts: int = 1) -> None:
        super().__init__(env)
        self.starts = check_count("starts", starts, 1)

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return greedy(cell, values, self.starts)


class Optimal(Reference):
    """The exact optimum of each frame, blind to the penalties of a stream or a broadcast.

    Args:
        env: the environment that it plays.
        time_limit_s: seconds for each frame, after which the best found stands in.
    """

    name = "optimal"

    def __init__(self, env: Any, time_limit_s: float | None = None) -> None:
        super().__init__(env)
        self.time_limit_s = time_limit_s and check_amount("time_limit_s", time_limit_s)

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return best_plan(cell, values, time_limit_s=self.time_limit_s)[0]


class Myopic(Optimal):
    """The optimum of each frame, counting that frame's penalties."""

    name = "myopic"

    def weigh(self, frame: Frame) -> np.ndarray:
        return frame.values * (1 + frame.interruption_penalty * frame.was_satisfied)


class ProportionalFair(Optimal):
    """Each frame, the most of: rate over mean rate received, summed over the satisfied SSs."""

    name = "proportional_fair"

    def cell_values(self, values: np.ndarray) -> np.ndarray:
        return np.ones(len(values))

    def weigh(self, frame: Frame) -> np.ndarray:
        return 1 / frame.served_share.clip(min=MIN_SERVED_SHARE)


register_references(GWA_NT, GWA_SU, BGWA_NT, BGWA_SU, BGWA_Reserved_NT, BGWA_Reserved_SU)
register_references(Naive, Greedy, Random, RandomOffer, Optimal, Myopic, ProportionalFair)
