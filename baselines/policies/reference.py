"""The base of the reference policies, and of a user's own rules."""

import copy
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import singledispatch
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from baselines.heuristics.plan import Plan, first_fit, outweighing
from baselines.policies.replay import (
    next_planned_action,
    planned_actions,
    sent_off_plan,
    translate_plan,
)
from wimax_env.checks import InputError
from wimax_env.core.state import make_state
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.frame import BroadcastFrame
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

    To choose the layers and modulations of a broadcast, write `transmissions`.

    Args:
        env: the environment that it plays: single or vector, Gymnasium's or SB3's, and wrapped.
    """

    name: ClassVar[str] = "reference"  # labels it in reports; by default the class's name
    form: ClassVar[Arguments] = {}  # the arguments of the form that it is compared on
    is_tuned: ClassVar[bool] = False  # whether it tunes its constants when it first plays
    replans: ClassVar[bool] = False  # whether it plans anew once the allocation has left its plan

    def __init_subclass__(cls) -> None:
        own = vars(cls)
        cls.name = own.get("name", cls.__name__)
        methods = {name for name, member in own.items() if callable(member)}
        # A rule that plans in its own way must not go on with its parent's plan.
        if methods & {"order", "transmissions", "tables", "plan_row"} and "replan_row" not in own:
            cls.replans = own.get("replans", False)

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

    def transmissions(self, frame: BroadcastFrame) -> Iterable[Sequence[int]]:
        """What to send in a broadcast, in order, as `(station, programme, modulation)` triples.

        Each sends one more layer, as that action would, and is skipped if that does not fit. With
        a fourth number, it sends whatever is missing of that many layers, or else nothing.
        """
        levels = schedule.dispatch(BroadcastFrame)(frame, self, inherited=True).picks
        added = np.diff(levels, prepend=0).swapaxes(0, 1)  # the BS first, as it feeds the relays
        return np.repeat(np.argwhere(added), added[added != 0], axis=0).tolist()

    def weigh(self, frame: Frame) -> np.ndarray:
        """What `plan` should take each SS to be worth."""
        return self.cell_values(frame.values)

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        """Schedule a cell whose SSs have these values. A rule with its own `order` needs none."""
        if type(self).transmissions is not Reference.transmissions:
            raise InputError(f"{self.name} has no method order(), so it plays only broadcasts")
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
        copies = self._batch_rows()
        part = next(iter(observation.values())) if isinstance(observation, dict) else observation
        own = getattr(getattr(self._env, "observation_space", None), "shape", None)
        axes = len(own) if own and not hasattr(self._env, "num_envs") else 1  # 2 in a frame stack
        shape = np.shape(part)[:-axes][:1]  # (copies,) for a batch, and () for one observation
        if (shape or (1,)) != (len(copies),):
            raise InputError(
                f"{self.name} was built on {len(copies)} environment(s), but got observations "
                f"for {shape or (1,)}; build it on the environment that it plays"
            )
        actions = np.array([self.next_action(copy, *at) for copy, at in enumerate(copies)])
        return actions.reshape(shape + actions.shape[1:]), None

    def best_actions(self) -> np.ndarray:
        """Mark the picks in a best way to finish the frame, from the allocation as it stands.

        They may be taken in any order, and stop is marked when none is left. The result has the
        shape of the action masks. On a shortlist that offers none, it marks what `predict` takes.
        """
        if not self.replans:
            raise InputError(
                f"{self.name} has no best_actions(), as it does not plan from any state; "
                "use Optimal, Myopic or a rule built on them"
            )
        masks = []
        for index, (batch, row) in enumerate(self._batch_rows()):
            if not row and not batch.has_built_in_reward:
                warnings.warn("these actions are best for the built-in reward only", stacklevel=2)
            plan = self._present_plan(index, batch, row)
            masks.append(planned_actions(batch, row, plan))
            if not masks[-1].any():
                masks[-1][next_planned_action(batch, row, plan)] = True
        return np.array(masks) if hasattr(self._env, "num_envs") else masks[0]

    def plan_row(self, batch: Batch, row: int) -> np.ndarray:
        """The plan for a row's frame, as `next_planned_action` takes it."""
        return self._note_and_translate(batch, row, schedule(batch.frame(row), self))

    def replan_row(self, batch: Batch, row: int, sent: np.ndarray) -> np.ndarray:
        """The same, for a frame that has left its plan. It includes what was `sent`."""
        return self._note_and_translate(batch, row, schedule(batch.frame(row), self, sent))

    def _note_and_translate(self, batch: Batch, row: int, plan: FramePlan) -> np.ndarray:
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

    def next_action(self, copy: int, batch: Batch, row: int) -> int:
        """Return one copy's next action, after planning its frame if that is new."""
        return next_planned_action(batch, row, self._present_plan(copy, batch, row))

    def _batch_rows(self) -> list[tuple[Batch, int]]:
        return [(batch, row) for batch in self.batches() for row in range(batch.copies)]

    def _present_plan(self, copy: int, batch: Batch, row: int) -> np.ndarray:
        batch.check_started()
        self.current_copy, serial = copy, batch.state.cells["serial"][row]
        planned_serial, plan = self._plans.get(copy, (None, None))
        if plan is None or planned_serial != serial:
            plan = self.plan_row(batch, row)
        if self.replans and (sent := sent_off_plan(batch, row, plan)) is not None:
            plan = self.replan_row(batch, row, sent)
        self._plans[copy] = serial, plan
        return plan


@singledispatch
def schedule(frame: Frame, reference: Reference, satisfied: np.ndarray | None = None) -> FramePlan:
    """A reference's plan for a frame. A type of frame with other tables registers its own.

    `satisfied` marks the SSs that are so already, and that the plan must keep.
    """
    if satisfied is not None:
        values = reference.weigh(frame)
        plan = reference.plan(frame.cell, values + satisfied * outweighing(values))
        return replace(plan, picks=np.append(plan.picks, np.flatnonzero(satisfied)))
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
