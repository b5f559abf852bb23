"""The reference algorithms as policies with SB3's `predict`."""

from typing import Any, ClassVar, Protocol

import numpy as np

from baselines.exact.optimum import optimal
from baselines.policies import gwa, simple
from baselines.policies.greedy import greedy
from baselines.policies.plan import Plan
from wimax_env.checks import InputError, check_count
from wimax_env.envs.batch import Batch
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.envs.stream.step import MIN_SERVED_SHARE
from wimax_env.model.cell import Cell


class Policy(Protocol):
    """Anything with SB3's `predict`: observations in, `(actions, state)` out."""

    def predict(self, observation: np.ndarray, *args: Any, **kwargs: Any) -> tuple[Any, Any]: ...


class Reference:
    """Plans each cell or frame of an environment once, then plays the plan and stops.

    `env` may be single or vector, Gymnasium's or SB3's, and wrapped.
    """

    name: ClassVar[str]

    def __init__(self, env: Any) -> None:
        self._env = env
        self._plans: dict[int, tuple[int, np.ndarray]] = {}  # by copy: the serial, and the slots
        if env is not None:
            self._batches()

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        raise NotImplementedError

    def cell_values(self, values: np.ndarray) -> np.ndarray:
        """What the plan should take each SS of a lone cell to be worth."""
        return values

    def frame_values(self, batch: StreamBatch, row: int) -> np.ndarray:
        """What the plan should take each SS of a stream's frame to be worth."""
        return batch.values(row)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, None]:
        copies = [(batch, row) for batch in self._batches() for row in range(batch.copies)]
        shape = np.shape(
            next(iter(observation.values())) if isinstance(observation, dict) else observation
        )[:-1]
        if (shape or (1,)) != (len(copies),):
            raise InputError(
                f"{self.name} was built on {len(copies)} environment(s), but got observations "
                f"for {shape or (1,)}; build it on the environment that it plays"
            )
        actions = [self._next_action(copy, *place) for copy, place in enumerate(copies)]
        return np.array(actions, np.int64).reshape(shape), None

    def _next_action(self, copy: int, batch: Batch, row: int) -> int:
        batch.check_started()
        serial = batch.state.cells["serial"][row]
        if copy not in self._plans or self._plans[copy][0] != serial:
            if isinstance(batch, StreamBatch):
                values = self.frame_values(batch, row)
            else:
                values = self.cell_values(batch.values(row))
            picks = self.plan(batch.cell(row), values).picks
            self._plans[copy] = serial, batch.covered_slots(row)[picks]
        slots = self._plans[copy][1]
        waiting = slots[batch.state.subscribers["legal"][row, slots]]
        return int(waiting[0]) if waiting.size else batch.slots

    def _batches(self) -> list[Batch]:
        inner = getattr(self._env, "unwrapped", self._env)
        try:
            found = [inner.batch] if hasattr(inner, "batch") else list(inner.get_attr("batch"))
        except AttributeError:
            found = []
        if not found or not all(isinstance(batch, Batch) for batch in found):
            raise InputError(f"a reference policy needs a wimax_env environment, got {inner!r:.80}")
        return found


class _Weighted(Reference):
    goal: ClassVar[str]

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        algorithm = {"gwa": gwa.gwa, "bgwa": gwa.bgwa, "bgwa_reserved": gwa.bgwa_reserved}
        return algorithm[self.name.rpartition("_")[0]](cell, self.goal)


class GWA_NT(_Weighted):
    """Algorithm 1, weighted by throughput per kHz."""

    name, goal = "gwa_nt", "throughput"


class GWA_SU(_Weighted):
    """Algorithm 1, weighted by satisfied users per kHz."""

    name, goal = "gwa_su", "users"


class BGWA_NT(_Weighted):
    """Algorithm 2, weighted by throughput per kHz."""

    name, goal = "bgwa_nt", "throughput"


class BGWA_SU(_Weighted):
    """Algorithm 2, weighted by satisfied users per kHz."""

    name, goal = "bgwa_su", "users"


class BGWA_Reserved_NT(_Weighted):
    """`BGWA_NT` after Theorem 3's reserve for the relay links."""

    name, goal = "bgwa_reserved_nt", "throughput"


class BGWA_Reserved_SU(_Weighted):
    """`BGWA_SU` after Theorem 3's reserve for the relay links."""

    name, goal = "bgwa_reserved_su", "users"


class Naive(Reference):
    """The paper's naive algorithm, which consults no table."""

    name = "naive"

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return simple.naive(cell)


class Random(Reference):
    """A uniform legal SS each step. The same seed and cell give the same picks."""

    name = "random"

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        self.seed = check_count("seed", seed)

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return simple.random(cell, self.seed)


class Greedy(Reference):
    """The best marginal gain per marginal kHz; with `starts`, from that many first picks."""

    name = "greedy"

    def __init__(self, env: Any, starts: int = 1) -> None:
        super().__init__(env)
        self.starts = check_count("starts", starts, 1)

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return greedy(cell, values, self.starts)


class Optimal(Reference):
    """The exact optimum of each cell. In a stream it is blind to the interruption penalty."""

    name = "optimal"

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        return optimal(cell, values)


class Myopic(Optimal):
    """The optimum of each frame of a stream, counting that frame's interruption penalty."""

    name = "myopic"

    def frame_values(self, batch: StreamBatch, row: int) -> np.ndarray:
        at_stake = batch.stream.viewers["was_satisfied"][row, batch.covered_slots(row)]
        return batch.values(row) * (1 + batch.scenario.interruption_penalty * at_stake)


class ProportionalFair(Optimal):
    """Each frame, the most of: rate over mean rate received, summed over the satisfied SSs."""

    name = "proportional_fair"

    def cell_values(self, values: np.ndarray) -> np.ndarray:
        return np.ones(len(values))

    def frame_values(self, batch: StreamBatch, row: int) -> np.ndarray:
        slots = batch.covered_slots(row)
        return 1 / batch.stream.viewers["served_share"][row, slots].clip(min=MIN_SERVED_SHARE)


REFERENCES: dict[str, type[Reference]] = {
    reference.name: reference
    for reference in (
        *(GWA_NT, GWA_SU, BGWA_NT, BGWA_SU, BGWA_Reserved_NT, BGWA_Reserved_SU),
        *(Naive, Greedy, Random, Optimal, Myopic, ProportionalFair),
    )
}
