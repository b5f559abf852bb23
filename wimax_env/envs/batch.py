"""Copies of `WimaxMulticast-v0` stepped together. Every environment class is a view of one."""

import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded

from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.core import threads
from wimax_env.core.generators import GENERATORS, OWN, PATH_LOSS, begin_episodes
from wimax_env.core.propagation import PLACE, RECIPE, World
from wimax_env.core.random import episode_key
from wimax_env.core.state import REPORT, Outcome, cell_of, covered_slots, empty_state, with_cell
from wimax_env.envs.layout import MULTICAST, Layout
from wimax_env.envs.multicast.step import observe_rows, open_frames, step_rows
from wimax_env.envs.scenario import SPLITS, Scenario
from wimax_env.model.allocation import Allocation, allocation_of
from wimax_env.model.cell import Cell
from wimax_env.model.objective import subscriber_values

_INFO_FIELDS = ("spent_khz", "reclaimed_khz", "remaining_khz", "illegal_action")


class Batch:
    """The state of some copies, and the calls into compiled code that change it."""

    layout: ClassVar[Layout] = MULTICAST
    scenario_class: ClassVar[type[Scenario]] = Scenario

    def __init__(self, copies: int, thread_count: int | None = None, **arguments: Any) -> None:
        for name in arguments:
            check_choice("argument", name, [field.name for field in fields(self.scenario_class)])
        self.scenario = scenario = self.scenario_class(**arguments)
        self.copies = check_count("num_envs", copies, 1)
        self.slots = scenario.slots
        self.thread_count = threads.choose_count(thread_count, copies * self.slots)
        radio = scenario.profile
        relays = scenario.relay_range[1]
        self.state = empty_state(radio, copies, self.slots, relays, len(radio.rates_kbps))
        self.state.cells["seed"] = [secrets.randbits(64) for _ in range(copies)]
        self.world = _world(scenario, copies)
        self.scales = self.layout.scales(self.slots)
        self.started = False
        self._given: dict[int, tuple[int, Cell]] = {}  # by row: the serial, and the user's cell

    def outcome(self) -> Outcome:
        return Outcome(
            np.empty((self.copies, len(self.scales)), np.float32),
            np.empty((self.copies, self.slots + 1), np.int8),
            np.empty((self.copies, self.slots), np.bool_),
            np.empty(self.copies, REPORT),
        )

    def reset(
        self,
        rows: np.ndarray,
        out: Outcome,
        seeds: Sequence[int | None] | None = None,
        cells: Sequence[Cell | None] | None = None,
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
                    values = subscriber_values(scenario.admit(cell), scenario.objective)
                    supplied[row] = cell, values
        for row, key in zip(rows, keys, strict=False):
            if key is not None:
                self.state.cells["seed"][row], self.state.cells["episode"][row] = key, 0
        begin_episodes(self.state, self.world, rows)
        for row, (cell, values) in supplied.items():
            self.state = with_cell(self.state, row, cell, values)
        if callable(scenario.objective):
            self.state.cells["terminated"][rows] = True  # unplayable, should the objective raise
            for row in set(rows.tolist()) - set(supplied):
                slots, values = self._own_values(row)
                self.state.subscribers["value"][row, slots] = values
        self._open(rows, list(supplied), out)
        for row, (cell, _) in supplied.items():
            self._given[row] = self.state.cells["serial"][row], cell
        self.started = True

    def step(self, actions: np.ndarray) -> Outcome:
        """Apply one action per row: int64, and known to lie in the action space."""
        self.check_started()
        out = self.outcome()
        if self.thread_count == 1:
            self._step_rows(actions, out, 0, self.copies)
        else:
            threads.split(self.copies, self.thread_count, self._step_rows, actions, out)
        return out

    def look(self) -> Outcome:
        """Observe every row without stepping."""
        self.check_started()
        out = self.outcome()
        self._observe(np.arange(self.copies), out)
        return out

    def infos(self, out: Outcome) -> dict[str, np.ndarray]:
        """The info of every row, one new array per key."""
        infos = {name: out.reports[name].copy() for name in _INFO_FIELDS}
        infos["action_mask"] = out.masks
        infos["newly_satisfied"] = out.newly_satisfied
        return infos

    def action_masks(self) -> np.ndarray:
        self.check_started()
        masks = np.ones((self.copies, self.slots + 1), np.bool_)
        masks[:, :-1] = self.state.subscribers["legal"]
        return masks

    def cell(self, row: int) -> Cell:
        """The cell, or the frame, that a row is scheduling."""
        self.check_started()
        serial, cell = self._given.get(row, (None, None))
        if cell is not None and serial == self.state.cells["serial"][row]:
            return cell
        return cell_of(self.state, row, self.scenario.profile)

    def covered_slots(self, row: int) -> np.ndarray:
        """For each SS of `cell(row)`, the action that picks it."""
        return covered_slots(self.state, row)

    def values(self, row: int) -> np.ndarray:
        return self.state.subscribers["value"][row, self.covered_slots(row)]

    def allocation(self, row: int) -> Allocation:
        cell = self.cell(row)
        tables = self.state.tables[row, : len(cell.relay_cq) + 1]
        return allocation_of(cell, tables, self.values(row))

    def check_started(self) -> None:
        if not self.started:
            raise ResetNeeded("the environment has no cell yet: call reset() before anything else")

    def _open(self, rows: np.ndarray, supplied_rows: list[int], out: Outcome) -> None:
        open_frames(self.state, rows)
        self._observe(rows, out)

    def _observe(self, rows: np.ndarray, out: Outcome) -> None:
        observe_rows(self.state, rows, self.scales, out)

    def _step_rows(self, actions: np.ndarray, out: Outcome, start: int, stop: int) -> None:
        step_rows(self.state, actions, start, stop, self.scales, out)

    def _own_cell(self, row: int, new_seed: int | None) -> Cell:
        header, scenario = self.state.cells[row], self.scenario
        seed, episode = (header["seed"], header["episode"]) if new_seed is None else (new_seed, 0)
        key = episode_key(np.uint64(seed), np.uint64(episode), SPLITS.index(scenario.split))
        rng = np.random.default_rng(key)
        if scenario.pool:
            return scenario.budgeted(scenario.pool[rng.integers(len(scenario.pool))], rng.random())
        assert callable(scenario.generator)
        return scenario.admit(scenario.generator(rng))

    def _own_values(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        cell = cell_of(self.state, row, self.scenario.profile)
        return self.covered_slots(row), subscriber_values(cell, self.scenario.objective)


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


def _world(scenario: Scenario, copies: int) -> World:
    radio = scenario.profile
    generator = GENERATORS.index(str(scenario.generator)) if scenario.draws_cells else OWN
    recipe = np.zeros(1, RECIPE)
    recipe["generator"], recipe["split"] = generator, SPLITS.index(scenario.split)
    recipe["min_subscribers"], recipe["max_subscribers"] = scenario.subscriber_range
    recipe["min_relays"], recipe["max_relays"] = scenario.relay_range
    recipe["min_bandwidth_khz"], recipe["max_bandwidth_khz"] = scenario.bandwidth_range
    # Relays are well sited: in the paper's profile this leaves them CQ 2, 4 and 6.
    recipe["min_relay_quality"] = np.searchsorted(radio.efficiencies, radio.efficiencies[-1] / 3)
    recipe["value_per_user" if scenario.objective == "users" else "value_per_mbps"] = 1
    for name, value in asdict(scenario.channel).items():
        recipe[name] = value
    stations = scenario.relay_range[1] + 1
    return World(
        recipe,
        np.array(radio.rates_kbps),
        np.array(radio.snr_thresholds_db),
        np.zeros((copies, stations), PLACE),
        np.zeros((copies, scenario.slots), PLACE),
        np.zeros((copies, scenario.slots, stations if generator == PATH_LOSS else 0)),
    )
