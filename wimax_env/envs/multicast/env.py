"""`WimaxMulticast-v0`: its arguments, its batch, and its single and vector environments."""

from dataclasses import dataclass
from typing import ClassVar

import gymnasium as gym
import numpy as np

from wimax_env.arguments import argument
from wimax_env.checks import InputError
from wimax_env.core.generators import PATH_LOSS, URBAN, USER_CELLS
from wimax_env.core.outcome import VIEWER_FIELDS
from wimax_env.core.state import StepOutput, covered, read_cell, write_cell
from wimax_env.core.step import OBSERVE, OPEN, CellArrays, play_cell
from wimax_env.core.threads import Worker, run_in_threads
from wimax_env.envs.api.single import Env
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.frame import Frame
from wimax_env.envs.generation import describe_city, path_loss_switch
from wimax_env.envs.layout import Layout
from wimax_env.envs.multicast.observation import (
    MULTICAST,
    SHORTLISTS,
    observe_cell,
    observe_shortlist,
)
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.shortlist import MAX_LENGTH, ORDERS, Shortlist, empty_shortlist
from wimax_env.envs.step import (
    NO_RESTART,
    Autoreset,
    EndedEpisodes,
    VectorStep,
    commands_for,
    empty_autoreset,
    step_kernel,
    vector_step,
)
from wimax_env.model.allocation import (
    OBJECTIVES,
    Allocation,
    Objective,
    allocation_of,
    subscriber_values,
    unit_of,
)
from wimax_env.model.cell import Cell
from wimax_env.types import Arguments, GymValue


@dataclass(kw_only=True)
class MulticastScenario(Scenario):
    """The arguments of one frame: a cell's, the objective, and the form of the actions."""

    objective: Objective = argument(
        "throughput",
        "what counts: throughput (Mbit/s), users, or a function (module:name) from a cell to a "
        "value per SS.",
        choices=OBJECTIVES,
    )
    shortlist: int | None = argument(
        None,
        "offer only this many SSs each step, so that no mask is needed.",
        limits=(1, MAX_LENGTH),
        fixed=True,
        flag=False,
    )
    shortlist_order: str = argument(
        "station",
        "station (by station, CQ and rate) or best_first.",
        choices=ORDERS,
        fixed=True,
        flag=False,
    )

    def ignored_arguments(self) -> dict[str, str]:
        unlisted = {"shortlist_order": "without a shortlist"} if self.shortlist is None else {}
        return super().ignored_arguments() | unlisted

    @property
    def unit(self) -> str:
        return unit_of(self.objective) if self.own_reward is None else super().unit


SuppliedCells = dict[int, tuple[Cell, np.ndarray]]  # by row: the user's cell, and its SSs' values
# A drawn cell keeps its SNRs under this name, so that it has the same outcome when played again.
_DRAWN_SNRS = "_snr_db"


class MulticastBatch(Batch[Cell]):
    """Copies of one frame. Each step picks an SS: by its slot, or by its place on the shortlist."""

    scenario_class: ClassVar[type[Scenario]] = MulticastScenario
    full_form: ClassVar[Arguments] = {"shortlist": None}
    full_layout: ClassVar[Layout] = MULTICAST
    shortlist_layouts: ClassVar[dict[str, Layout]] = SHORTLISTS
    offers_stop: ClassVar[bool] = False  # on a shortlist
    advance_kernel = staticmethod(step_kernel(play_cell, observe_cell, observe_shortlist))
    uses_chance = False
    _restarts_in_kernel: ClassVar[bool] = True
    outcome_fields: ClassVar[dict[str, str]] = VIEWER_FIELDS
    scenario: MulticastScenario
    _given: dict[int, tuple[int, Cell]]  # with the serial of the frame that it opened

    def make_spaces(self) -> None:
        length = self.scenario.shortlist
        if length is None:
            self.layout, entries = self.full_layout, self.slots
        else:
            self.layout, entries = self.shortlist_layouts[self.scenario.shortlist_order], length
        self.mask_length = entries + 1 if self.has_stop else entries
        self.observation_space = self.layout.space(entries)
        self.action_space = gym.spaces.Discrete(self.mask_length)
        self.scales = self.layout.scales(entries)

    def allocate(self) -> None:
        length, order = self.scenario.shortlist, self.scenario.shortlist_order
        self.shortlist: Shortlist | None = None
        if length is not None:
            self.shortlist = empty_shortlist(self.copies, length, order, self.layout)
        self._last_observations: np.ndarray | None = None

    @property
    def has_stop(self) -> bool:
        return self.scenario.shortlist is None or self.offers_stop

    @property
    def can_add_slots(self) -> bool:
        return self.shortlist is not None

    def add_slots(self, slots: int) -> None:
        old_stop = self.slots
        super().add_slots(slots)
        assert self.shortlist is not None
        offered = self.shortlist.offers["slot"]
        offered[offered == old_stop] = slots

    def prepare_cell(self, cell: Cell) -> tuple[Cell, np.ndarray]:
        return cell, subscriber_values(cell, self.scenario.objective)

    def start_episodes(self, rows: np.ndarray, supplied: SuppliedCells, out: StepOutput) -> None:
        for row, (cell, values) in supplied.items():
            self.state = write_cell(self.state, row, cell, values)
            self.world.settings["generator"][row] = USER_CELLS
        if callable(self.scenario.objective):
            self.state.cells["terminated"][rows] = True  # unplayable, should the objective raise
            for row in set(rows.tolist()) - set(supplied):
                slots, values = self.own_values(row)
                self.state.subscribers["value"][row, slots] = values
        self.open_frames(rows, supplied, out)
        for row, (cell, _) in supplied.items():
            self._given[row] = self.state.cells["serial"][row], cell

    def open_frames(self, rows: np.ndarray, supplied: SuppliedCells, out: StepOutput) -> None:
        """Open the first frame in rows whose cells are in place, and write their observations."""
        for row, (cell, _) in supplied.items():
            self.world.positions["snr_db"][row, : cell.size] = vars(cell).get(_DRAWN_SNRS, np.nan)
        self._apply_command(rows, OPEN, out)

    def observe(self, rows: np.ndarray, out: StepOutput) -> None:
        self._apply_command(rows, OBSERVE, out)

    def step_rows(self, actions: np.ndarray, out: StepOutput, turn: Worker | None) -> None:
        self._advance(actions, out, turn)

    def step_and_restart(self, actions: np.ndarray) -> VectorStep:
        """Restart within the compiled loop if that can do all, as it is faster and uses threads."""
        scenario, is_built_in = self.scenario, type(self).__module__.startswith("wimax_env.")
        calls_python = callable(scenario.objective) or scenario.reward is not None
        all_compiled = is_built_in and scenario.draws_cells and not calls_python
        if not (self._restarts_in_kernel and all_compiled):
            return super().step_and_restart(actions)
        self.check_started()
        out = self.new_output()
        if self._last_observations is None:
            self._last_observations = np.empty_like(out.observations)
        last, rows = autoreset = empty_autoreset(out, self._last_observations)
        run_in_threads(self.copies, self.thread_count, self._restart, actions, out, autoreset)
        ended = None
        if count := rows.item(-1):
            ended = EndedEpisodes(rows[:count], last.observations[:count].copy(), self.infos(last))
        return vector_step(out, self.infos(out), last.reports, ended)

    def _apply_command(self, rows: np.ndarray, command: int, out: StepOutput) -> None:
        self._advance(commands_for(self.copies, rows, command), out, None)

    def _own_arrays(self) -> CellArrays:
        return *self.last_frames, self.world.positions, self.world.settings

    def _advance(self, commands: np.ndarray, out: StepOutput, worker: Worker | None) -> None:
        kernel, middle = self.advance_kernel, (commands, worker, self.scales, self.shortlist)
        if kernel.__module__ == step_kernel.__module__:
            kernel(self.state[:], *middle, out[:], *NO_RESTART, self._own_arrays())
        elif self.scenario.own_reward is None:  # a subclass's kernel knows of no `own`
            kernel(self.state, *middle, out, *NO_RESTART)
        else:
            raise InputError("an own advance_kernel keeps no outcomes, so it allows no reward=")

    def _restart(
        self, actions: np.ndarray, out: StepOutput, autoreset: Autoreset, worker: Worker | None
    ) -> None:
        arguments = self.state[:], actions, worker, self.scales, self.shortlist, out[:]
        restart = (
            (autoreset.last[:], autoreset.rows),
            self.world[:],
            path_loss_switch(self.scenario),
        )
        self.advance_kernel(*arguments, *restart, self._own_arrays())

    def row_arrays(self) -> list[np.ndarray]:
        return super().row_arrays() + ([] if self.shortlist is None else [self.shortlist.offers])

    def action_masks(self) -> np.ndarray:
        self.check_started()
        masks = np.ones((self.copies, self.mask_length), np.bool_)
        if self.shortlist is None:
            masks[:, :-1] = self.state.subscribers["legal"]
        return masks

    def picked_slots(self) -> np.ndarray:
        """Return the slot that each action picks in each copy; `slots` stands for stop."""
        table = np.full((self.copies, self.mask_length), self.slots)
        if self.shortlist is None:
            table[:] = np.arange(self.mask_length)
        else:
            table[:, : self.shortlist.offers.shape[1]] = self.shortlist.offers["slot"]
        return table

    def cell(self, row: int) -> Cell:
        self.check_started()
        serial, cell = self._given.get(row, (None, None))
        if cell is not None and serial == self.state.cells["serial"][row]:
            return cell
        cell = read_cell(self.state, row, self.scenario.profile, **self.cell_details(row))
        if self.world.settings["generator"][row] in (PATH_LOSS, URBAN):
            vars(cell)[_DRAWN_SNRS] = self.world.positions["snr_db"][row, self.covered_slots(row)]
        return cell

    def cell_details(self, row: int) -> Arguments:
        """Return what a drawn cell holds beside its links, as arguments of `Cell`."""
        city, header = self.world.city, self.state.cells[row]
        if city is None or self.world.settings["generator"][row] != URBAN:
            return {}
        uncovered = np.arange(header["slots"], city.settings["viewers"][row])[::-1]
        return describe_city(
            self.world, row, header["relays"], np.arange(header["slots"]), uncovered
        )

    def covered_slots(self, row: int) -> np.ndarray:
        """Return the slot of each SS of `cell(row)`."""
        return covered(self.state.subscribers[row, : self.state.cells["slots"][row]])

    def values(self, row: int) -> np.ndarray:
        """Return the value of each SS of `cell(row)`."""
        return self.state.subscribers["value"][row, self.covered_slots(row)]

    def _objective_in_play(self, row: int) -> Objective:
        return self.scenario.objective

    def own_values(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the slots in coverage, and their values by the user's objective."""
        cell = read_cell(self.state, row, self.scenario.profile, **self.cell_details(row))
        return self.covered_slots(row), subscriber_values(cell, self._objective_in_play(row))

    def allocation(self, row: int) -> Allocation:
        cell = self.cell(row)
        tables = self.state.tables[row, : len(cell.relay_cq) + 1]
        return allocation_of(cell, tables, self.values(row))

    def frame(self, row: int) -> Frame:
        return Frame.without_past(self.cell(row), self.values(row))

    def caption(self, row: int) -> tuple[str, str]:
        """Return a picture's title, and what it says before the first step."""
        return self.cell(row).name, ""


class MulticastEnv(Env, gym.Env[np.ndarray, GymValue]):  # skrl looks for Gymnasium among the bases
    """`WimaxMulticast-v0`: schedule one frame, one SS per step. See docs/environment.md."""

    batch_class: ClassVar[type[Batch]] = MulticastBatch
    batch: MulticastBatch
    __init__ = Env.constructor_for("multicast", MulticastScenario)

    @property
    def picks(self) -> np.ndarray:
        """For each action, the slot of the SS that it serves now; `max_subscribers` for stop."""
        return self.batch.picked_slots()[0]


class MulticastVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """`num_envs` copies of `WimaxMulticast-v0`, stepped in one compiled call."""

    batch_class: ClassVar[type[Batch]] = MulticastBatch
    batch: MulticastBatch
    __init__ = VectorEnv.constructor_for("multicast", MulticastScenario)
