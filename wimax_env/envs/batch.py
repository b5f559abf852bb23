"""The abstract base that steps many copies of an environment. The Gymnasium classes wrap one."""

import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from wimax_env.checks import MAX_BATCH_SLOTS, InputError, check_count, check_limit, check_memory
from wimax_env.core import threads
from wimax_env.core.generators import begin_episodes
from wimax_env.core.outcome import FINISHED_FRAME, FRAME_FIELDS, Finished, viewer_record
from wimax_env.core.state import STEP_REPORT, StepOutput, empty_state, pad_to
from wimax_env.envs import generation
from wimax_env.envs.frame import Frame, Outcome, Reward
from wimax_env.envs.layout import Layout
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.step import EndedEpisodes, SingleStep, VectorStep, vector_step
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.types import Arguments, Unchecked

CellType = TypeVar("CellType", bound=AnyCell)
AllocationType = TypeVar("AllocationType", bound=AnyAllocation)

# For each number observed: two outputs, a last one, and the bounds of the batched space.
_BYTES_PER_OBSERVED = 3 * 4 + 10


class Batch(ABC, Generic[CellType]):
    """The state of some copies of an environment. Each copy is a row of every array.

    A kind of environment supplies the abstract methods, and may extend the others.
    """

    scenario_class: ClassVar[type[Scenario]] = Scenario
    full_form: ClassVar[Arguments] = {}  # the arguments that undo any other form
    uses_chance = True  # something is still drawn once the cell is known
    outcome_fields: ClassVar[dict[str, str]] = {}  # of each viewer, if the kind keeps outcomes

    layout: Layout
    observation_space: gym.spaces.Box
    action_space: gym.spaces.Discrete | gym.spaces.Box
    mask_length: int

    def __init__(
        self, copies: int, thread_count: int | None = None, **arguments: Unchecked
    ) -> None:
        self.scenario = scenario = self.scenario_class.from_arguments(arguments)
        if scenario.own_reward is not None and not self.outcome_fields:
            raise InputError(f"{type(self).__name__} keeps no outcomes, so it allows no reward=")
        self.arguments = arguments | scenario.loaded_arguments()
        self.copies = check_count("num_envs", copies, 1)
        self.slots = scenario.slots
        check_limit("num_envs times max_subscribers", copies * self.slots, MAX_BATCH_SLOTS)
        self.make_spaces()
        check_memory(f"{copies:,} copies of {self.slots:,} SSs", copies * self.bytes_per_copy())
        self.thread_count = threads.choose_count(thread_count, copies * self.slots)
        radio = scenario.profile
        self.state = empty_state(radio, copies, self.slots, 0, len(radio.rates_kbps))
        self.reseed(np.frombuffer(secrets.token_bytes(8 * copies), np.uint64))
        self.world = generation.empty_world(scenario, copies)
        self.started = False
        self._given: dict[int, Unchecked] = {}  # by row: the user's cell
        self.allocate()
        self.apply_scenario()

    @abstractmethod
    def make_spaces(self) -> None:
        """Set the layout, the spaces and the length of the mask."""

    @abstractmethod
    def allocate(self) -> None:
        """Make the kind's own arrays."""

    @abstractmethod
    def prepare_cell(self, cell: CellType) -> tuple[CellType, np.ndarray]:
        """Return a user's cell with the value of each of its SSs. Must change nothing."""

    @abstractmethod
    def start_episodes(
        self, rows: np.ndarray, supplied: dict[int, tuple[CellType, np.ndarray]], out: StepOutput
    ) -> None:
        """Open the first frame in some rows, of each one's supplied or drawn cell."""

    @abstractmethod
    def observe(self, rows: np.ndarray, out: StepOutput) -> None:
        """Write the observations of some rows, without stepping."""

    @abstractmethod
    def step_rows(self, actions: np.ndarray, out: StepOutput, turn: threads.Worker | None) -> None:
        """Step the rows that `threads.next_row` hands to this thread's `turn`."""

    @abstractmethod
    def action_masks(self) -> np.ndarray:
        """Return a bool for each copy and action: whether it is legal now."""

    @abstractmethod
    def cell(self, row: int) -> CellType:
        """Return the cell that a row is scheduling now."""

    @abstractmethod
    def allocation(self, row: int) -> AnyAllocation:
        """Return what a row has allocated so far in this frame."""

    @abstractmethod
    def frame(self, row: int) -> Frame:
        """Return what a rule may know of a row's frame."""

    def reset(
        self,
        rows: np.ndarray,
        out: StepOutput,
        seeds: Sequence[int | None] | None = None,
        cells: Sequence[CellType | None] | None = None,
    ) -> None:
        """Start new episodes in some rows. `seeds` and `cells` have one entry per row given."""
        new_seeds = generation.seeds_by_row(rows, seeds)
        # Whatever the user supplies is called and checked before anything changes.
        own_cells = generation.own_cells(self.scenario, self.state, rows, new_seeds, cells)
        supplied = {row: self.prepare_cell(cell) for row, cell in own_cells}
        for row, seed in new_seeds.items():
            self.state.cells["seed"][row], self.state.cells["episode"][row] = seed, 0
        if self.scenario.draws_cells or self.uses_chance:
            begin_episodes(self.state, self.world, rows, generation.path_loss_switch(self.scenario))
        else:  # spares compiling the generators
            self.state.cells["episode"][rows] += np.uint64(1)
        self.start_episodes(rows, supplied, out)
        if supplied:
            self._make_room_for_stations()
        self.started = True

    def step(self, actions: np.ndarray) -> StepOutput:
        """Apply one action per row, as `check_actions` returned them."""
        self.check_started()
        out = self.new_output()
        threads.run_in_threads(self.copies, self.thread_count, self.step_rows, actions, out)
        if self.scenario.reward is not None:
            self._pay_own_reward(out)
        return out

    @cached_property
    def last_frames(self) -> Finished:
        """The arrays that hold each copy's last finished frame."""
        return Finished(
            np.zeros(self.copies, FINISHED_FRAME),
            np.zeros((self.copies, self.slots), viewer_record(**self.outcome_fields)),
            np.zeros(self.state.tables.shape[:2]),
        )

    def _make_room_for_stations(self) -> None:
        shape = self.state.tables.shape[:2]
        if self.last_frames.station_khz.shape != shape:
            station_khz = pad_to(self.last_frames.station_khz, shape)
            self.last_frames = self.last_frames._replace(station_khz=station_khz)

    def last_outcome(self, row: int) -> Outcome | None:
        """Return the last frame that a row finished, if there is one."""
        frame, slots = self.last_frames.frames[row], self.last_frames.viewers[row]
        if not frame["count"]:
            return None
        viewers = slots[slots["present"]]
        arrays = {name: viewers[name].copy() for name in self.outcome_fields}
        arrays["station_khz"] = self.last_frames.station_khz[row, : frame["stations"]].copy()
        for array in arrays.values():
            array.flags.writeable = False
        return Outcome(**{name: frame[name].item() for name in FRAME_FIELDS}, **arrays)

    @classmethod
    def changes_rewards(cls) -> bool:
        """Whether a subclass has a step of its own, and so perhaps rewards of its own."""
        steps = cls.step, cls.step_rows, getattr(cls, "advance_kernel", cls.step)
        return not all(str(step.__module__).startswith("wimax_env.") for step in steps)

    @property
    def has_built_in_reward(self) -> bool:
        """Whether the steps earn what the exact solvers maximise."""
        return self.scenario.own_reward is None and not self.changes_rewards()

    def _pay_own_reward(self, out: StepOutput) -> None:
        """Under `reward=`, give a step that ended a frame that frame's reward, and others 0."""
        function = self.scenario.own_reward
        if function is None:
            return
        rewards, unpaid = out.reports["reward"], self.last_frames.frames["unpaid"]
        rows = np.flatnonzero(unpaid).tolist()
        rewards[:], unpaid[:] = 0.0, False
        for row in rows:
            rewards[row] = _own_reward(function, self.last_outcome(row))

    def step_and_restart(self, actions: np.ndarray) -> VectorStep:
        """Step, and start a new episode wherever one ends."""
        return self.restart_ended(self.step(actions))

    def restart_ended(self, out: StepOutput) -> VectorStep:
        """Start a new episode wherever a step ended one, and return that step's results."""
        infos = self.infos(out)
        rows = np.flatnonzero(out.reports["terminated"] | out.reports["truncated"])
        if not rows.size:
            return vector_step(out, infos)
        last_infos = {key: np.zeros_like(array) for key, array in infos.items()}
        for key, array in infos.items():
            last_infos[key][rows] = array[rows]
        ended, reports = EndedEpisodes(rows, out.observations[rows], last_infos), out.reports.copy()
        self.reset(rows, out)
        return vector_step(out, self.infos(out), reports, ended)

    def observe_all(self) -> StepOutput:
        """Return the present observation and mask of every row, without stepping."""
        self.check_started()
        out = self.new_output()
        self.observe(np.arange(self.copies), out)
        return out

    def new_output(self) -> StepOutput:
        """Return unfilled arrays for the results of one step."""
        return StepOutput(
            np.empty((self.copies, self.observation_space.shape[0]), np.float32),
            np.empty((self.copies, self.mask_length), np.int8),
            np.empty((self.copies, self.slots), np.bool_),
            np.empty(self.copies, STEP_REPORT),
        )

    def infos(self, out: StepOutput) -> dict[str, np.ndarray]:
        """Return the info of every row, as one new array per key."""
        reports = out.reports
        return {
            "spent_khz": reports["spent_khz"].copy(),
            "reclaimed_khz": reports["reclaimed_khz"].copy(),
            "remaining_khz": reports["remaining_khz"].copy(),
            "illegal_action": reports["illegal_action"].copy(),
            "action_mask": out.masks,
            "newly_satisfied": out.newly_satisfied,
        }

    def single_step_result(self, out: StepOutput) -> SingleStep:
        """Return the output of a batch of one as a single environment's `step` does."""
        reward, spent, reclaimed, remaining, illegal, terminated, truncated = out.reports.item()
        info = {
            "action_mask": out.masks[0],
            "illegal_action": illegal,
            "spent_khz": spent,
            "reclaimed_khz": reclaimed,
            "remaining_khz": remaining,
            "newly_satisfied": out.newly_satisfied[0],
        }
        return out.observations[0], reward, terminated, truncated, info

    def check_actions(self, actions: ArrayLike) -> np.ndarray:
        """Return one action per row as `step` takes them, or raise `InputError`."""
        array = np.asarray(actions)
        if array.shape != (self.copies,) or array.dtype.kind not in "iu":
            raise InputError(f"actions must be {self.copies} whole numbers, got {actions!r:.80}")
        whole = array.astype(np.int64)
        outside = whole.view(np.uint64) >= self.mask_length  # unsigned, a negative one is huge
        if np.count_nonzero(outside):
            raise self.action_error(int(array[outside][0]))
        return whole

    def action_error(self, action: object) -> InputError:
        """Return the error to raise for an action outside the action space."""
        last = self.mask_length - 1
        allowed = f"whole numbers from 0 to {last}"
        if self.has_stop:
            allowed += f" ({last} is stop)"
        return InputError(f"action {action!r} is outside the action space; allowed: {allowed}")

    @property
    def has_stop(self) -> bool:
        """Whether the last action ends the frame."""
        return True

    def check_started(self) -> None:
        """Raise Gymnasium's `ResetNeeded` if the batch has never been reset."""
        if not self.started:
            raise ResetNeeded("the environment has no cell yet: call reset() before anything else")

    def configure(self, **changes: Unchecked) -> None:
        """Change arguments for the episodes to come. Those in play go on as they were."""
        self.scenario_class.check_changeable(changes)
        arguments = {**self.arguments, **changes, "max_subscribers": self.slots}
        radio = {"radio": self.scenario.profile}
        if self.can_add_slots and changes.keys() & {"subscribers", "cells"}:
            needed = self.scenario_class.from_arguments(
                arguments | radio | {"max_subscribers": None}
            )
            arguments |= needed.loaded_arguments()
            arguments["max_subscribers"] = max(self.slots, needed.slots)
        new = self.scenario_class.from_arguments(arguments | radio)
        self.check_change(new)
        if new.slots > self.slots:
            self.add_slots(new.slots)
        self.scenario, self.arguments = new, arguments | new.loaded_arguments()
        self.apply_scenario()

    @property
    def can_add_slots(self) -> bool:
        """Whether the spaces are the same at any number of SSs."""
        return False

    def add_slots(self, slots: int) -> None:
        """Raise the number of SS slots to `slots`, and keep the episodes in play."""
        arguments = self.arguments | {"radio": self.scenario.profile, "max_subscribers": slots}
        for name, blank in vars(type(self)(self.copies, 1, **arguments)).items():
            setattr(self, name, _grow(getattr(self, name, blank), blank))
        self.slots = slots

    def check_change(self, new: Scenario) -> None:
        """Refuse a scenario that the arrays or the spaces cannot hold."""
        if new.source_names != self.scenario.source_names:
            raise InputError("with traces the split cannot change; make another environment")

    def apply_scenario(self) -> None:
        """Make the episodes to come follow `scenario`."""
        self.state, self.world = generation.set_generator(self.scenario, self.state, self.world)
        self._make_room_for_stations()

    def reseed(self, seeds: np.ndarray) -> None:
        """Seed each copy's episodes to come."""
        self.state.cells["seed"], self.state.cells["episode"] = seeds, 0

    def redraw_future(self, seeds: Sequence[int]) -> None:
        """Keep what a scheduler may know, and draw the rest anew, by one seed for each copy.

        A kind that hides more than its random numbers extends this.
        """
        self.check_started()
        # Hashed, so that the seed of a `reset` does not bring that episode's numbers back.
        words = np.array([np.random.SeedSequence(s).generate_state(2, np.uint64) for s in seeds])
        self.state.cells["random"] = words[:, 0]
        self.reseed(words[:, 1])

    def copy_rows(self, source: slice, target: slice) -> None:
        """Fork episodes: the target rows go on exactly as the source rows would."""
        for array in self.row_arrays():
            array[target] = array[source]
        origins = np.arange(self.copies)
        origins[target] = origins[source]
        self._copy_objects(origins.tolist())

    def _copy_objects(self, origins: list[int]) -> None:
        """Give each row what is kept outside the arrays for the row `origins[row]`."""
        self._given = {row: self._given[at] for row, at in enumerate(origins) if at in self._given}

    def row_arrays(self) -> list[np.ndarray]:
        """Return every array that holds a part of each copy's state."""
        return [*self.state.row_arrays(), *self.world.row_arrays(), *self.last_frames]

    def bytes_per_copy(self) -> float:
        """Estimate the memory that one copy takes."""
        observed = self.observation_space.shape[0]
        outcome = 8 * len(self.outcome_fields) * self.slots
        return generation.bytes_per_cell(self.scenario) + outcome + _BYTES_PER_OBSERVED * observed


def _own_reward(function: Reward, outcome: Unchecked) -> float:
    """Call the user's reward function, and name the cause if it gives no finite number."""
    where = f"the reward {getattr(function, '__name__', function)}, in frame {outcome.frame},"
    try:
        reward = function(outcome)
    except Exception as error:
        cause = f"{where} raised {type(error).__name__}: {error}"
        if isinstance(error, TypeError | AttributeError):
            held = [name for name, field in vars(outcome).items() if field is not None]
            cause += f". This outcome holds {', '.join(held)}; only a broadcast's has quality"
        raise InputError(cause) from error
    number = np.asarray(reward)
    if number.shape or number.dtype.kind not in "biuf" or not math.isfinite(number):
        raise InputError(f"{where} gave {reward!s:.80}; it must give one finite number")
    return float(number)


def _grow(old: Unchecked, blank: Unchecked) -> Unchecked:
    """Pad an array, or those of a named tuple, with a larger blank one. All else stays as it is."""
    if isinstance(old, np.ndarray) and isinstance(blank, np.ndarray):
        grown = pad_to(blank, old.shape).copy()
        grown[tuple(slice(size) for size in old.shape)] = old
        return grown
    if hasattr(old, "_make") and type(old) is type(blank):
        return old._make(_grow(*pair) for pair in zip(old, blank, strict=True))
    return old
