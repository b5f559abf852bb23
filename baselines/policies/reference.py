"""The base of the reference policies, and of a user's own rules."""

import copy
from functools import singledispatch
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from baselines.heuristics.plan import Plan, first_fit
from baselines.policies.replay import next_planned_action, translate_plan
from wimax_env.checks import InputError
from wimax_env.core.state import make_state
from wimax_env.envs.batch import Batch
from wimax_env.envs.frame import Frame
from wimax_env.model.cell import Cell
from wimax_env.types import Arguments, GymEnv, GymValue, Unchecked

# A frame's plan, whose type depends on the kind of frame: a `Plan`, or a broadcast's tables.
FramePlan: TypeAlias = Any
# What a rule keeps from frame to frame. Each rule decides what it holds.
RuleMemory: TypeAlias = dict[Any, Any]

REFERENCES: dict[str, type["Reference"]] = {}


class Policy(Protocol):
    """Anything with SB3's `predict`: observations in, `(actions, state)` out."""

    def predict(
        self, observation: np.ndarray, *args: Unchecked, **kwargs: Unchecked
    ) -> tuple[GymValue, object]: ...


class Proof(NamedTuple):
    """For each case, whether the search for the optimum was cut short, and its bound or NaN."""

    unproven: np.ndarray
    bounds: np.ndarray


class Reference:
    """A rule that plans each frame once, then plays its plan and stops.

    A rule of your own is a subclass with one method, `order`::

        class BestLinkFirst(baselines.Reference):
            def order(self, frame):
                return np.argsort(-frame.cell.cqs)

    Args:
        env: the environment that it plays: single or vector, Gymnasium's or SB3's, and wrapped.
    """

    name: ClassVar[str] = "reference"  # labels it in reports; by default the class's name
    form: ClassVar[Arguments] = {}  # the arguments of the form that it is compared on
    is_tuned: ClassVar[bool] = False  # whether it tunes its constants when it first plays

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

    def __init__(self, env: GymEnv) -> None:
        self._env = env
        self._plans: dict[int, tuple[int, np.ndarray]] = {}  # by copy: a frame's serial, its plan
        self.memories: dict[int, RuleMemory] = {}  # by copy, for a rule that keeps any
        self.current_copy = 0  # the one that is being planned
        self._unproven: set[int] = set()  # the copies in which a search was cut short
        if env is not None:
            self.batches()

    def order(self, frame: Frame) -> ArrayLike:
        """Indices into `frame.cell`, in the order to serve. One that does not fit is skipped."""
        return self.plan(frame.cell, self.weigh(frame)).picks

    def weigh(self, frame: Frame) -> np.ndarray:
        """What `plan` should take each SS to be worth."""
        return self.cell_values(frame.values)

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        """Schedule a cell whose SSs have these values. A rule with its own `order` needs none."""
        raise NotImplementedError(f"{self.name} needs a method order(self, frame)")

    def cell_values(self, values: np.ndarray) -> np.ndarray:
        """What `plan` should take each SS of a lone cell to be worth."""
        return values

    def frame_values(self, batch: Batch, row: int) -> np.ndarray:
        """Return what `weigh` makes of the frame in one row of a batch."""
        return self.weigh(batch.frame(row))

    def check_order(self, frame: Frame) -> np.ndarray:
        """Return the result of `order` as an array of indices, or raise `InputError`."""
        given = self.order(frame)
        order = np.asarray([*given] if hasattr(given, "__next__") else given)  # type: ignore[misc]
        if order.dtype == np.bool_ and order.shape == (frame.cell.size,):
            return np.flatnonzero(order)
        whole = order.ndim == 1 and (order.dtype.kind in "iu" or not order.size)
        if not whole or ((order < 0) | (order >= frame.cell.size)).any():
            raise InputError(
                f"{self.name}.order() must return indices from 0 to {frame.cell.size - 1}, "
                f"got {given!r:.80}"
            )
        return order.astype(np.int64)

    def predict(
        self,
        observation: GymValue,
        state: object = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, None]:
        """Return actions as SB3 does. The rule reads its environment, not the observation."""
        copies = [(batch, row) for batch in self.batches() for row in range(batch.copies)]
        part = next(iter(observation.values())) if isinstance(observation, dict) else observation
        shape = np.shape(part)[:1] if np.ndim(part) > self._observation_axes() else ()
        if (shape or (1,)) != (len(copies),):
            raise InputError(
                f"{self.name} was built on {len(copies)} environment(s), but got observations "
                f"for {shape or (1,)}; build it on the environment that it plays"
            )
        actions = np.array([self.next_action(copy, *at) for copy, at in enumerate(copies)])
        return actions.reshape(shape + actions.shape[1:]), None

    def plan_row(self, batch: Batch, row: int) -> np.ndarray:
        """The plan for a row's frame, as `next_planned_action` takes it."""
        plan = schedule(batch.frame(row), self)
        if plan.bound is not None:
            self._unproven.add(self.current_copy)
        return translate_plan(batch, row, plan.picks)

    def proof(self, copies: int) -> Proof:
        """Return, for each copy, whether a search was cut short, and any bound that it left."""
        return Proof(np.isin(np.arange(copies), list(self._unproven)), np.full(copies, np.nan))

    def on(self, env: GymEnv) -> Self:
        """The same rule, with its settings, on another environment."""
        moved = copy.copy(self)
        Reference.__init__(moved, env)
        return moved

    def batches(self) -> list[Batch]:
        """Return the batches behind the environment that this rule plays."""
        inner: GymEnv = getattr(self._env, "unwrapped", self._env)
        try:
            found = [inner.batch] if hasattr(inner, "batch") else list(inner.get_attr("batch"))
        except AttributeError:
            found = []
        if not found or not all(isinstance(batch, Batch) for batch in found):
            raise InputError(f"a reference policy needs a wimax_env environment, got {inner!r:.80}")
        return found

    def _observation_axes(self) -> int:
        """Count the axes of one observation. A single environment's frame stack has two."""
        single = not hasattr(self._env, "num_envs")
        shape = getattr(getattr(self._env, "observation_space", None), "shape", None)
        return len(shape) if single and shape else 1

    def next_action(self, copy: int, batch: Batch, row: int) -> int:
        """Return one copy's next action, after planning its frame if that is new."""
        batch.check_started()
        serial = batch.state.cells["serial"][row]
        if copy not in self._plans or self._plans[copy][0] != serial:
            self.current_copy = copy
            self._plans[copy] = serial, self.plan_row(batch, row)
        return next_planned_action(batch, row, self._plans[copy][1])


@singledispatch
def schedule(frame: Frame, reference: Reference) -> FramePlan:
    """A reference's plan for a frame. A type of frame with other tables registers its own."""
    if type(reference).order is Reference.order:
        return reference.plan(frame.cell, reference.weigh(frame))
    return first_fit(make_state(frame.cell, frame.values), reference.check_order(frame))


def register_references(*references: type[Reference]) -> None:
    """Let comparisons and commands know these by their names."""
    for reference in references:
        known = REFERENCES.get(reference.name, reference)
        if known is not reference and known.__module__.startswith("baselines."):
            raise InputError(
                f"the name {reference.name!r} is a built-in reference's; choose another"
            )
        REFERENCES[reference.name] = reference
