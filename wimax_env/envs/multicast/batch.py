"""Copies of `WimaxMulticast-v0` stepped together."""

from typing import ClassVar

import gymnasium as gym
import numpy as np

from wimax_env.core.generators import URBAN, USER_CELLS
from wimax_env.core.state import StepOutput, covered_slots, read_cell, write_cell
from wimax_env.core.threads import Worker, run_in_threads
from wimax_env.envs.batch import Batch
from wimax_env.envs.city_map import describe_city
from wimax_env.envs.frame import Frame
from wimax_env.envs.generation import path_loss_switch
from wimax_env.envs.layout import Layout
from wimax_env.envs.multicast.autoreset import AutoresetOutput, collect_step, empty_autoreset_output
from wimax_env.envs.multicast.observation import MULTICAST, SHORTLISTS
from wimax_env.envs.multicast.scenario import MulticastScenario
from wimax_env.envs.multicast.step import OBSERVE, OPEN, SKIP, advance_rows
from wimax_env.envs.results import VectorStep
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.shortlist import Shortlist, empty_shortlist
from wimax_env.model.allocation import Allocation, allocation_of
from wimax_env.model.cell import Cell
from wimax_env.model.objective import Objective, subscriber_values
from wimax_env.types import Arguments

SuppliedCells = dict[int, tuple[Cell, np.ndarray]]  # by row: the user's cell, and its SSs' values


class MulticastBatch(Batch[Cell]):
    """Copies of one frame. Each step picks an SS: by its slot, or by its place on the shortlist."""

    scenario_class: ClassVar[type[Scenario]] = MulticastScenario
    full_form: ClassVar[Arguments] = {"shortlist": None}
    full_layout: ClassVar[Layout] = MULTICAST
    shortlist_layouts: ClassVar[dict[str, Layout]] = SHORTLISTS
    offers_stop: ClassVar[bool] = False  # on a shortlist
    advance_kernel = staticmethod(advance_rows)
    uses_chance = False
    scenario: MulticastScenario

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
        self._given: dict[int, tuple[int, Cell]] = {}  # by row: the serial, and the user's cell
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
        self._apply_command(rows, OPEN, out)

    def observe(self, rows: np.ndarray, out: StepOutput) -> None:
        self._apply_command(rows, OBSERVE, out)

    def step_rows(self, actions: np.ndarray, out: StepOutput, turn: Worker | None) -> None:
        self._advance(actions, out, None, turn)

    def step_and_restart(self, actions: np.ndarray) -> VectorStep:
        all_compiled = self.scenario.draws_cells and not callable(self.scenario.objective)
        # A subclass that brings no kernel of its own may add to a step in Python.
        has_own_kernel = "advance_kernel" in vars(type(self))
        if not has_own_kernel or not all_compiled:
            return super().step_and_restart(actions)
        self.check_started()
        out = self.new_output()
        if self._last_observations is None:
            self._last_observations = np.empty_like(out.observations)
        autoreset = empty_autoreset_output(out, self._last_observations)
        run_in_threads(self.copies, self.thread_count, self._advance, actions, out, autoreset)
        return collect_step(out, autoreset)

    def _apply_command(self, rows: np.ndarray, command: int, out: StepOutput) -> None:
        commands = np.full(self.copies, SKIP)
        commands[rows] = command
        self._advance(commands, out, None, None)

    def _advance(
        self,
        commands: np.ndarray,
        out: StepOutput,
        autoreset: AutoresetOutput | None,
        worker: Worker | None,
    ) -> None:
        world, path_loss = None, None  # only restarts need the generators compiled
        if autoreset is not None:
            world, path_loss = self.world, path_loss_switch(self.scenario)
        state, scales, shortlist = self.state, self.scales, self.shortlist
        self.advance_kernel(
            state, commands, worker, scales, shortlist, out, autoreset, world, path_loss
        )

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
        return read_cell(self.state, row, self.scenario.profile, **self.cell_details(row))

    def cell_details(self, row: int) -> Arguments:
        """Return what a drawn cell holds beside its links, as arguments of `Cell`."""
        city, header = self.world.city, self.state.cells[row]
        if city is None or self.world.settings["generator"][row] != URBAN:
            return {}
        covered = np.arange(header["slots"])
        uncovered = np.arange(header["slots"], city.settings["viewers"][row])[::-1]
        return describe_city(self.world, row, header["relays"], covered, uncovered)

    def covered_slots(self, row: int) -> np.ndarray:
        """Return the slot of each SS of `cell(row)`."""
        return covered_slots(self.state, row)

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
