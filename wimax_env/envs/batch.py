"""Copies of an environment stepped together. Every environment class is a view of one batch."""

import hashlib
import math
import secrets
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, ClassVar, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.core import threads
from wimax_env.core.generators import GENERATORS, OWN, PATH_LOSS, begin_episodes
from wimax_env.core.propagation import GENERATOR_SETTINGS, POSITION, World
from wimax_env.core.random import episode_key
from wimax_env.core.state import STEP_REPORT, SUBSCRIBER, StepOutput, empty_state, pad_to
from wimax_env.envs.frame import Frame
from wimax_env.envs.layout import Layout
from wimax_env.envs.scenario import SPLITS, Scenario
from wimax_env.limits import MAX_BATCH_SLOTS, check_limit, check_memory

_INFO_FIELDS = ("spent_khz", "reclaimed_khz", "remaining_khz", "illegal_action")
# For each number observed: two outcomes, a last one, and the bounds of the batched space.
_BYTES_PER_OBSERVED = 3 * 4 + 10
_BYTES_PER_SLOT = SUBSCRIBER.itemsize + 200


# The rows whose episodes ended, in any order; their last observations; and infos that are zero in
# the other rows.
EndedEpisodes = tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]


class VectorStep(NamedTuple):
    """A step as a vector environment returns it. After a restart, `out` and `infos` show that."""

    out: StepOutput
    rewards: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    infos: dict[str, np.ndarray]
    ended: EndedEpisodes | None


class Batch:
    """The state of some copies, and the calls into compiled code that change it.

    A kind of environment supplies the methods that raise `NotImplementedError`.
    """

    scenario_class: ClassVar[type[Scenario]] = Scenario

    full_form: ClassVar[dict[str, Any]] = {}  # the arguments that undo any other form

    layout: Layout
    observation_space: gym.spaces.Box
    action_space: Any
    mask_length: int

    def __init__(self, copies: int, thread_count: int | None = None, **arguments: Any) -> None:
        self.scenario = scenario = self.scenario_class.from_arguments(arguments)
        self.arguments = arguments | scenario.loaded_arguments()
        self.copies = check_count("num_envs", copies, 1)
        self.slots = scenario.slots
        check_limit("num_envs times max_subscribers", copies * self.slots, MAX_BATCH_SLOTS)
        self.make_spaces()
        check_memory(f"{copies:,} copies of {self.slots:,} SSs", copies * self.bytes_per_copy())
        self.thread_count = threads.choose_count(thread_count, copies * self.slots)
        radio = scenario.profile
        self.state = empty_state(radio, copies, self.slots, 0, len(radio.rates_kbps))
        self.state.cells["seed"] = np.frombuffer(secrets.token_bytes(8 * copies), np.uint64)
        self.world = World(
            np.zeros(copies, GENERATOR_SETTINGS),
            np.zeros(1, GENERATOR_SETTINGS),
            np.array(radio.rates_kbps),
            np.array(radio.snr_thresholds_db),
            np.zeros((copies, 1), POSITION),
            np.zeros((copies, self.slots), POSITION),
            np.zeros((copies, self.slots, 0)),
        )
        self.started = False
        self.allocate()
        self.apply_scenario()

    def make_spaces(self) -> None:
        """Set the layout, the spaces and the length of the mask."""
        raise NotImplementedError

    def allocate(self) -> None:
        """Make the kind's own arrays."""

    def prepare_cell(self, cell: Any) -> Any:
        """Check a supplied cell, and return what `start_episodes` needs of it. Changes nothing."""
        raise NotImplementedError

    def start_episodes(self, rows: np.ndarray, supplied: dict[int, Any], out: StepOutput) -> None:
        """Open the first frame in some rows: of the drawn cell, or of the prepared one."""
        raise NotImplementedError

    def observe(self, rows: np.ndarray, out: StepOutput) -> None:
        raise NotImplementedError

    def step_rows(
        self, actions: np.ndarray, out: StepOutput, worker: threads.Worker | None
    ) -> None:
        """Step the rows that `threads.next_row` hands out."""
        raise NotImplementedError

    def action_masks(self) -> np.ndarray:
        raise NotImplementedError

    def cell(self, row: int) -> Any:
        """The cell, or the frame, that a row is scheduling."""
        raise NotImplementedError

    def allocation(self, row: int) -> Any:
        raise NotImplementedError

    def frame(self, row: int) -> Frame:
        """What a rule may know of a row's frame."""
        raise NotImplementedError

    def adopt(self, row: int, plan: np.ndarray) -> Any:
        """A reference's plan for `frame(row)`, in the form that `follow` takes."""
        return plan

    def follow(self, row: int, plan: Any) -> Any:
        """The action that carries a plan out, or ends the frame once it is."""
        raise NotImplementedError

    def forms_for(self, length: int, actions: int) -> list[dict[str, Any]]:
        """The arguments of each form that may have such observations, or so many actions."""
        return [{}]

    @staticmethod
    def lone_arguments(objective: Any) -> dict[str, Any]:
        """The arguments under which an episode schedules one given cell, known in full."""
        raise NotImplementedError

    @staticmethod
    def lone_frame(cell: Any, objective: Any) -> Frame:
        """What `frame` would give in that episode."""
        raise NotImplementedError

    def bytes_per_copy(self) -> float:
        scenario = self.scenario
        stations, radio = scenario.relay_range[1] + 1, scenario.profile
        tables = stations * len(radio.efficiencies) * (len(radio.rates_kbps) + 1)
        links = stations * self.slots * (scenario.generator == "path_loss")
        observed = math.prod(self.observation_space.shape)
        return 8 * (tables + links) + _BYTES_PER_SLOT * self.slots + _BYTES_PER_OBSERVED * observed

    def configure(self, **changes: Any) -> None:
        """Change arguments for the episodes to come. Those in play go on as they were."""
        known = {each.name: each for each in fields(self.scenario_class)}
        for name in changes:
            if known[check_choice("argument", name, known)].metadata.get("fixed"):
                raise InputError(
                    f"{name} shapes the environment, so it cannot change; make another"
                )
        old = self.scenario
        arguments = {**self.arguments, **changes, "max_subscribers": self.slots}
        new = self.scenario_class.from_arguments(arguments | {"radio": old.profile})
        self.check_change(new)
        self.scenario, self.arguments = new, arguments | new.loaded_arguments()
        self.apply_scenario()

    def check_change(self, new: Scenario) -> None:
        """Refuse a scenario that the arrays or the spaces cannot hold."""
        if new.source_names != self.scenario.source_names:
            raise InputError("with traces the split cannot change; make another environment")

    def apply_scenario(self) -> None:
        """Make the episodes to come follow `scenario`."""
        scenario, world, settings = self.scenario, self.world, self.world.next_settings
        efficiencies = scenario.profile.efficiencies
        generator = GENERATORS.index(str(scenario.generator)) if scenario.draws_cells else OWN
        self.placed = generator == PATH_LOSS or None
        settings["generator"], settings["split"] = generator, SPLITS.index(scenario.split)
        settings["min_subscribers"], settings["max_subscribers"] = scenario.subscriber_range
        settings["min_relays"], settings["max_relays"] = scenario.relay_range
        settings["min_bandwidth_khz"], settings["max_bandwidth_khz"] = scenario.bandwidth_range
        # Relays are well sited: in the paper's profile this leaves them CQ 2, 4 and 6.
        settings["min_relay_quality"] = np.searchsorted(efficiencies, efficiencies[-1] / 3)
        settings["value_per_user"] = counts_users = scenario.objective == "users"
        settings["value_per_mbps"] = not counts_users
        for name, value in vars(scenario.channel).items():
            settings[name] = value
        if generator != OWN:  # a supplied cell makes room for itself
            stations = scenario.relay_range[1] + 1
            self.state = self.state.with_room(stations)
            links = pad_to(world.shadowing_db, (0, 0, stations if generator == PATH_LOSS else 0))
            self.world = world._replace(
                stations=pad_to(world.stations, (0, stations)), shadowing_db=links
            )

    def new_output(self) -> StepOutput:
        return StepOutput(
            np.empty((self.copies, self.observation_space.shape[0]), np.float32),
            np.empty((self.copies, self.mask_length), np.int8),
            np.empty((self.copies, self.slots), np.bool_),
            np.empty(self.copies, STEP_REPORT),
        )

    def all_rows(self) -> np.ndarray:
        return np.arange(self.copies)

    def row_arrays(self) -> list[np.ndarray]:
        """Every array that holds a part of each copy's state."""
        state, world = self.state, self.world
        cells = [state.cells, state.subscribers, state.relay_qualities]
        frames = [state.tables, state.demand, state.queues]
        return [
            *cells,
            *frames,
            world.settings,
            world.stations,
            world.positions,
            world.shadowing_db,
        ]

    def copy_rows(self, source: slice, target: slice) -> None:
        """Fork episodes: the target rows go on exactly as the source rows would."""
        for array in self.row_arrays():
            array[target] = array[source]

    def reseed(self, seeds: np.ndarray) -> None:
        """Seed each copy's episodes to come."""
        self.state.cells["seed"], self.state.cells["episode"] = seeds, 0

    def reset(
        self,
        rows: np.ndarray,
        out: StepOutput,
        seeds: Sequence[int | None] | None = None,
        cells: Sequence[Any] | None = None,
    ) -> None:
        """Start new episodes in some rows. `seeds` and `cells` have one entry per row given."""
        scenario = self.scenario
        keys = [None if seed is None else _seed_bits(seed) for seed in seeds or ()]
        # Whatever the user supplies is called and checked before anything changes.
        supplied = {}
        if cells is not None or not scenario.draws_cells:
            for index, row in enumerate(rows.tolist()):
                cell = None if cells is None else cells[index]
                if cell is None and not scenario.draws_cells:
                    cell = self._own_cell(row, keys[index] if keys else None)
                if cell is not None:
                    supplied[row] = self.prepare_cell(scenario.check_cell(cell))
        for row, key in zip(rows, keys, strict=False):
            if key is not None:
                self.state.cells["seed"][row], self.state.cells["episode"][row] = key, 0
        if scenario.draws_cells or self.uses_chance:
            begin_episodes(self.state, self.world, rows, self.placed)
        else:  # spares compiling the generators
            self.state.cells["episode"][rows] += np.uint64(1)
        self.start_episodes(rows, supplied, out)
        self.started = True

    def step(self, actions: np.ndarray) -> StepOutput:
        """Apply one action per row, as `check_actions` returned them."""
        self.check_started()
        out = self.new_output()
        self.share_out(self.step_rows, actions, out)
        return out

    def step_and_restart(self, actions: np.ndarray) -> VectorStep:
        """Step, and start a new episode wherever one ends."""
        return self.restarted(self.step(actions))

    def restarted(self, out: StepOutput) -> VectorStep:
        """The results of a step, once each episode that it ended has a successor."""
        step = self.stepped(out)
        if not (rows := np.flatnonzero(step.terminated | step.truncated)).size:
            return step
        last = {key: np.zeros_like(array) for key, array in step.infos.items()}
        for key, array in step.infos.items():
            last[key][rows] = array[rows]
        ended = rows, out.observations[rows], last
        self.reset(rows, out)
        return step._replace(infos=self.infos(out), ended=ended)

    def stepped(self, out: StepOutput) -> VectorStep:
        reports = out.reports
        flags = reports["terminated"].copy(), reports["truncated"].copy()
        return VectorStep(out, reports["reward"].copy(), *flags, self.infos(out), None)

    def share_out(self, work: Callable[..., None], *arguments: Any) -> None:
        """Call `work(*arguments, worker)` in as many threads as pay."""
        if self.thread_count == 1:
            work(*arguments, None)
        else:
            threads.run_in_threads(self.copies, self.thread_count, work, *arguments)

    def observe_all(self) -> StepOutput:
        """Observe every row without stepping."""
        self.check_started()
        out = self.new_output()
        self.observe(self.all_rows(), out)
        return out

    def check_actions(self, actions: Any) -> np.ndarray:
        array, last = np.asarray(actions), self.mask_length - 1
        if array.shape != (self.copies,) or array.dtype.kind not in "iu":
            raise InputError(f"actions must be {self.copies} whole numbers, got {actions!r:.80}")
        whole = array.astype(np.int64)
        if np.count_nonzero(whole.view(np.uint64) > last):
            raise self.action_error(int(array[(array < 0) | (array > last)][0]))
        return whole

    def action_error(self, action: object) -> InputError:
        last = self.mask_length - 1
        return InputError(
            f"action {action!r} is outside the action space; allowed: whole numbers from 0 to "
            f"{last}" + f" ({last} is stop)" * self.has_stop
        )

    @property
    def has_stop(self) -> bool:
        """Whether the last action ends the frame."""
        return True

    @property
    def uses_chance(self) -> bool:
        """Whether anything is drawn once the cell is known."""
        return True

    def infos(self, out: StepOutput) -> dict[str, np.ndarray]:
        """The info of every row, one new array per key."""
        infos = {name: out.reports[name].copy() for name in _INFO_FIELDS}
        infos["action_mask"] = out.masks
        infos["newly_satisfied"] = out.newly_satisfied
        return infos

    def single_step_result(
        self, out: StepOutput
    ) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """The outcome of a batch of one, as a single environment's `step` returns it."""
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

    def check_started(self) -> None:
        if not self.started:
            raise ResetNeeded("the environment has no cell yet: call reset() before anything else")

    def _own_cell(self, row: int, new_seed: int | None) -> Any:
        header, scenario = self.state.cells[row], self.scenario
        seed, episode = (header["seed"], header["episode"]) if new_seed is None else (new_seed, 0)
        with np.errstate(over="ignore"):
            key = episode_key(np.uint64(seed), np.uint64(episode), SPLITS.index(scenario.split))
        rng = np.random.default_rng(int(key))
        if scenario.pool:
            return scenario.apply_budget(
                scenario.pool[rng.integers(len(scenario.pool))], rng.random()
            )
        assert callable(scenario.generator)
        return scenario.generator(rng)


def clear_reports(out: StepOutput, rows: np.ndarray) -> None:
    out.reports[rows], out.newly_satisfied[rows] = 0, False


def read_options(options: dict[str, Any] | None, *allowed: str) -> dict[str, Any]:
    for key in options or ():
        if key not in allowed:
            raise InputError(f"unknown reset option {key!r}; allowed: {', '.join(allowed)}")
    return options or {}


def _seed_bits(seed: int) -> int:
    seed = check_count("seed", seed)
    if seed < 2**64:
        return seed
    return int.from_bytes(hashlib.blake2b(hex(seed).encode(), digest_size=8).digest())
