"""The reference algorithms that need no more than one frame, as policies."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from baselines.exact.optimum import best_plan
from baselines.heuristics import gwa
from baselines.heuristics.greedy import PRICES, Prices, greedy
from baselines.heuristics.plan import Plan, random
from baselines.policies.reference import Reference, register_references
from wimax_env.checks import check_amount, check_choice, check_count
from wimax_env.envs.batch import Batch
from wimax_env.envs.frame import Frame
from wimax_env.envs.shortlist import DEFAULT_LENGTH
from wimax_env.envs.stream.step import MIN_SERVED_SHARE
from wimax_env.model.cell import Cell
from wimax_env.types import Arguments, GymEnv


class Weighted(Reference):
    """One of the paper's algorithms, which pursues its `goal` whatever the objective."""

    goal: ClassVar[str]
    algorithm: ClassVar[Callable[[Cell, str], Plan]]

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return type(self).algorithm(cell, self.goal)


class GWA_NT(Weighted):
    """The greedy weighted algorithm (Algorithm 1), by throughput per kHz."""

    name = "gwa_nt"
    goal = "throughput"
    algorithm = gwa.gwa


class GWA_SU(Weighted):
    """The greedy weighted algorithm (Algorithm 1), by satisfied users per kHz."""

    name = "gwa_su"
    goal = "users"
    algorithm = gwa.gwa


class BGWA_NT(Weighted):
    """The bounded greedy weighted algorithm (Algorithm 2), by throughput per kHz."""

    name = "bgwa_nt"
    goal = "throughput"
    algorithm = gwa.bgwa


class BGWA_SU(Weighted):
    """The bounded greedy weighted algorithm (Algorithm 2), by satisfied users per kHz."""

    name = "bgwa_su"
    goal = "users"
    algorithm = gwa.bgwa


class BGWA_Reserved_NT(Weighted):
    """`BGWA_NT` after Theorem 3's reserve for the relay links."""

    name = "bgwa_reserved_nt"
    goal = "throughput"
    algorithm = gwa.bgwa_reserved


class BGWA_Reserved_SU(Weighted):
    """`BGWA_SU` after Theorem 3's reserve for the relay links."""

    name = "bgwa_reserved_su"
    goal = "users"
    algorithm = gwa.bgwa_reserved


class Naive(Reference):
    """The paper's naive algorithm, which consults no table."""

    name = "naive"

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return gwa.naive(cell)


class Random(Reference):
    """Picks a legal SS at random each step.

    Args:
        env: the environment that it plays.
        seed: the same seed and cell give the same picks.
    """

    name = "random"

    def __init__(self, env: GymEnv, seed: int = 0) -> None:
        super().__init__(env)
        self.seed = check_count("seed", seed)

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return random(cell, self.seed)


class RandomOffer(Reference):
    """Picks at random from the default shortlist: the least that a learner should earn on it."""

    name = "random_offer"
    form: ClassVar[Arguments] = {"shortlist": DEFAULT_LENGTH}

    def __init__(self, env: GymEnv, seed: int = 0) -> None:
        super().__init__(env)
        self._rng = np.random.default_rng(check_count("seed", seed))

    def next_action(self, copy: int, batch: Batch, row: int) -> int:
        return int(self._rng.integers(batch.mask_length))


class Greedy(Reference):
    """Picks the SS of most marginal gain per marginal kHz each step.

    Args:
        env: the environment that it plays.
        starts: keep the best of this many runs, from different first picks.
    """

    name = "greedy"

    def __init__(self, env: GymEnv, starts: int = 1) -> None:
        super().__init__(env)
        self.starts = check_count("starts", starts, 1)

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return greedy(cell, values, self.starts)


class Priced(Reference):
    """Like `greedy`, but the first relay to widen a band does not pay for all the others.

    It ranks a relayed pick by its gain over `own` times its kHz in its relay's table, shared among
    the relays of that band, plus `widening` times the band's growth, plus `feed` times the BS's.

    Args:
        env: the environment that it plays.
        constants: "own", "widening" and "feed". None: those tuned on the default scenario.
    """

    name = "priced"

    def __init__(self, env: GymEnv, constants: dict[str, float] | None = None) -> None:
        super().__init__(env)
        for name, price in (constants or {}).items():
            check_amount(check_choice("constant", name, PRICES), price)
        self.constants = PRICES | (constants or {})

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        prices = Prices(*(float(self.constants[name]) for name in Prices._fields))
        return greedy(cell, values, prices=prices)


class Optimal(Reference):
    """The exact optimum of each frame, blind to the penalties of a stream or a broadcast.

    Args:
        env: the environment that it plays.
        time_limit_s: seconds for each frame, after which the best found stands in.
    """

    name = "optimal"
    replans = True

    def __init__(self, env: GymEnv, time_limit_s: float | None = None) -> None:
        super().__init__(env)
        self.time_limit_s = time_limit_s
        if time_limit_s:
            self.time_limit_s = check_amount("time_limit_s", time_limit_s)

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return best_plan(cell, values, time_limit_s=self.time_limit_s)[0]


class Myopic(Optimal):
    """The optimum of each frame, counting that frame's penalties."""

    name = "myopic"

    def weigh(self, frame: Frame) -> np.ndarray:
        return frame.values * (1 + frame.interruption_penalty * frame.was_satisfied)


class ProportionalFair(Optimal):
    """Maximises, each frame, the sum over satisfied SSs of rate over mean rate received."""

    name = "proportional_fair"

    def cell_values(self, values: np.ndarray) -> np.ndarray:
        return np.ones(len(values))

    def weigh(self, frame: Frame) -> np.ndarray:
        return 1 / frame.served_share.clip(min=MIN_SERVED_SHARE)


register_references(GWA_NT, GWA_SU, BGWA_NT, BGWA_SU, BGWA_Reserved_NT, BGWA_Reserved_SU)
register_references(Naive, Greedy, Priced, Random, RandomOffer, Optimal, Myopic, ProportionalFair)
