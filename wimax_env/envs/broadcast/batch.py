"""Copies of `WimaxBroadcast-v0` stepped together."""

import math
from collections.abc import Sequence
from typing import ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import InputError
from wimax_env.core.state import OUT_OF_COVERAGE, StepOutput, write_cell
from wimax_env.core.threads import Worker
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast import step
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.broadcast.observation import BROADCAST, MARGINS
from wimax_env.envs.broadcast.redraw import redraw_channels
from wimax_env.envs.broadcast.scenario import BroadcastScenario
from wimax_env.envs.broadcast.state import MESSAGE, empty_broadcast_state
from wimax_env.envs.multi_frame import describe_viewers, empty_mobility, set_clock
from wimax_env.envs.results import SingleStep, clear_reports
from wimax_env.envs.scenario import Scenario
from wimax_env.limits import check_memory
from wimax_env.model.broadcast import (
    BroadcastAllocation,
    BroadcastCell,
    broadcast_allocation,
    unicast_costs,
)
from wimax_env.model.ladder import Ladder, ladder_arrays
from wimax_env.types import Arguments

MARGINS_DB = (0.0, 12.0)
_CLOCK_INFOS = ("frame", "frame_ended")


class BroadcastBatch(Batch[BroadcastCell]):
    """Copies of a broadcast. A step gives a group a layer more or, with margins, fills a frame."""

    scenario_class: ClassVar[type[Scenario]] = BroadcastScenario
    full_form: ClassVar[Arguments] = {"margins": False}
    scenario: BroadcastScenario

    def make_spaces(self) -> None:
        scenario = self.scenario
        programmes, stations, _ = scenario.shape
        check_memory("the tables and reports", self.copies * self._own_bytes())
        if scenario.margins:
            entries, sizes = programmes * stations, {}
            self.layout, self.mask_length = MARGINS, 1
            self.action_space = gym.spaces.Box(*MARGINS_DB, (entries,), np.float32)
        else:
            entries, sizes = self.slots, scenario.table_sizes
            self.layout, self.mask_length = BROADCAST, math.prod(scenario.shape) + 1
            self.action_space = gym.spaces.Discrete(self.mask_length)
        self.observation_space = self.layout.space(entries, **sizes)
        self.scales = self.layout.scales(entries, **sizes)

    def bytes_per_copy(self) -> float:
        return super().bytes_per_copy() + self._own_bytes()

    def _own_bytes(self) -> int:
        """Estimate the memory of one copy's tables and reports."""
        tables = 8 * math.prod(self.scenario.shape) * (self.scenario.layers + 10)
        return tables + self.slots * (self.scenario.report_delay + 2) * MESSAGE.itemsize

    def allocate(self) -> None:
        scenario = self.scenario
        self.state = self.state.with_room(scenario.stations)
        self.mobility = empty_mobility(scenario, self.copies)
        self.broadcast = empty_broadcast_state(
            self.copies, self.slots, scenario.shape, scenario.layers, len(self.scales)
        )
        self._ladders: list[tuple[Ladder, ...]] = [scenario.programme_ladders] * self.copies
        self._given: dict[int, BroadcastCell] = {}
        self.unicast_khz = np.zeros(self.copies)  # spent in the frame in play, or just ended

    def __setstate__(self, attributes: Arguments) -> None:
        super().__setstate__(attributes)  # type: ignore[misc]  # wimax_env.compat adds it
        shared = self.broadcast.popularity
        if shared.ndim == 1:  # pickled by a release in which all rows shared one
            self._next_popularity = shared
            self.broadcast = self.broadcast._replace(popularity=np.tile(shared, (self.copies, 1)))

    @property
    def can_add_slots(self) -> bool:
        return self.scenario.margins

    def check_change(self, new: Scenario) -> None:
        super().check_change(new)
        assert isinstance(new, BroadcastScenario)
        if (new.shape, new.layers) != (self.scenario.shape, self.scenario.layers):
            raise InputError(
                "the most relays, programmes and layers shape the spaces, so they cannot change"
            )

    def apply_scenario(self) -> None:
        super().apply_scenario()
        scenario, settings = self.scenario, self.broadcast.next_settings
        set_clock(self.mobility, scenario)
        for name in ("report_delay", "report_share", "drop_penalty", "outage_penalty"):
            settings[name] = getattr(scenario, name)
        settings["min_layers"], settings["max_layers"] = scenario.range_of("device_layers")
        ranks = np.arange(1, len(scenario.programme_ladders) + 1)
        chances = ranks ** -float(scenario.zipf_exponent)
        self._next_popularity = np.append((chances.cumsum() / chances.sum())[:-1], 1.0)
        self._lengthen_ring(scenario.report_delay)
        self._own_arrays = ladder_arrays(scenario.programme_ladders, scenario.layers)

    def _lengthen_ring(self, delay: int) -> None:
        """Make room for reports of a longer delay, and keep those that are on their way."""
        old = self.broadcast.messages
        length = delay + 2
        if length > old.shape[2]:
            new = np.zeros((*old.shape[:2], length), MESSAGE)
            for row, frame in enumerate(self.mobility.clocks["frame"]):
                frames = frame - np.arange(old.shape[2])
                new[row][:, frames % length] = old[row][:, frames % old.shape[2]]
            self.broadcast = self.broadcast._replace(messages=new)

    def prepare_cell(self, cell: BroadcastCell) -> tuple[BroadcastCell, np.ndarray]:
        return cell, np.zeros(cell.size)  # the ladders say what a viewer is worth

    def start_episodes(
        self,
        rows: np.ndarray,
        supplied: dict[int, tuple[BroadcastCell, np.ndarray]],
        out: StepOutput,
    ) -> None:
        broadcast = self.broadcast
        broadcast.settings[rows] = broadcast.next_settings
        broadcast.popularity[rows] = self._next_popularity
        broadcast.rates[rows], broadcast.worths[rows], broadcast.counts[rows] = self._own_arrays
        for row in rows.tolist():
            self._ladders[row] = self.scenario.programme_ladders
            self._given.pop(row, None)
        for row, (cell, values) in supplied.items():
            self.state = write_cell(self.state, row, cell.requests, values)
            broadcast.settings["is_given"][row] = True
            broadcast.rates[row], broadcast.worths[row], broadcast.counts[row] = 0, 0, 0
            rates, ladder_worths, counts = ladder_arrays(cell.programmes, self.scenario.layers)
            programmes = len(cell.programmes)
            broadcast.rates[row, :programmes] = rates
            broadcast.worths[row, :programmes] = ladder_worths
            broadcast.counts[row, :programmes] = counts
            broadcast.known["programme"][row, : cell.size] = cell.watching
            broadcast.known["max_layers"][row, : cell.size] = cell.max_layers
            self._ladders[row] = cell.programmes
            self._given[row] = cell
        step.begin_broadcasts(self.state, self.world, self.mobility, broadcast, rows)
        self.observe(rows, out)

    def observe(self, rows: np.ndarray, out: StepOutput) -> None:
        clear_reports(out, rows)
        self._write_observations(rows, out)

    def step(self, actions: np.ndarray) -> StepOutput:
        out = super().step(actions)
        if self.scenario.margins:
            self._write_observations(np.arange(self.copies), out)
        return out

    def step_rows(self, actions: np.ndarray, out: StepOutput, turn: Worker | None) -> None:
        arrays = self.state, self.world, self.mobility, self.broadcast
        if self.scenario.margins:
            step.step_margins(*arrays, actions, turn, out)
        else:
            step.step_broadcasts(*arrays, actions, turn, self.scales, out)

    def play_frames(self, levels: np.ndarray, *, observed: bool = True) -> StepOutput:
        """Play a whole frame in each copy, given the layers by (programme, station, quality)."""
        out = self.new_output()
        self.broadcast.levels[:] = levels
        step.end_frames(self.state, self.world, self.mobility, self.broadcast, out)
        if observed:
            self._write_observations(np.arange(self.copies), out)
        return out

    def _write_observations(self, rows: np.ndarray, out: StepOutput) -> None:
        if self.scenario.margins:
            step.observe_groups(self.state, self.mobility, self.broadcast, rows, self.scales, out)
        else:
            step.observe_broadcasts(
                self.state, self.world, self.mobility, self.broadcast, rows, self.scales, out
            )

    def check_actions(self, actions: ArrayLike) -> np.ndarray:
        """Return the actions as `step` takes them. Margins are clipped, for Gaussian policies."""
        if not self.scenario.margins:
            return super().check_actions(actions)
        shape = (self.copies, *(self.action_space.shape or ()))
        try:
            margins_db = np.asarray(actions, np.float64)
        except (TypeError, ValueError):
            margins_db = np.zeros(())
        if margins_db.shape != shape or np.isnan(margins_db).any():
            raise InputError(
                f"an action is {shape[1]} margins in dB, one for each group; got {actions!r:.80}"
            )
        return np.ascontiguousarray(margins_db.clip(*MARGINS_DB))

    def action_masks(self) -> np.ndarray:
        self.check_started()
        masks = np.ones((self.copies, self.mask_length), np.bool_)
        if not self.scenario.margins:
            left = self.state.cells["budget"] - self.state.cells["used"]
            masks[:, :-1] = self.broadcast.costs.reshape(self.copies, -1) <= left[:, None]
        return masks

    def infos(self, out: StepOutput) -> dict[str, np.ndarray]:
        clocks = self.mobility.clocks
        infos = super().infos(out) | {name: clocks[name].copy() for name in _CLOCK_INFOS}
        return {key: array for key, array in infos.items() if key not in self._omitted_infos}

    def single_step_result(self, out: StepOutput) -> SingleStep:
        result = super().single_step_result(out)
        info = result[-1]
        info["frame"], _, info["frame_ended"], *_ = self.mobility.clocks.item()
        for key in self._omitted_infos:
            del info[key]
        return result

    @property
    def _omitted_infos(self) -> tuple[str, ...]:
        """The keys of the base class's info that mean nothing in a broadcast."""
        return ("newly_satisfied", "action_mask") if self.scenario.margins else ("newly_satisfied",)

    def row_arrays(self) -> list[np.ndarray]:
        own = [array for name, array in self.broadcast._asdict().items() if name != "next_settings"]
        return [*super().row_arrays(), self.mobility.clocks, self.mobility.viewers, *own]

    def redraw_future(self, seeds: Sequence[int]) -> None:
        super().redraw_future(seeds)
        redraw_channels(self.state, self.world, self.mobility, self.broadcast)

    def covered_slots(self, row: int) -> np.ndarray:
        """Return the slot of each viewer of `cell(row)`."""
        return _covered_slots(self.broadcast.known[row])

    def cell(self, row: int) -> BroadcastCell:
        """Return the cell as reported: the viewers who last reported coverage, at those CQs."""
        self.check_started()
        is_first_frame = self.mobility.clocks["frame"][row] == 0
        if row in self._given and is_first_frame and self.scenario.logs is None:
            return self._given[row]
        return self.cell_from_viewers(row, self.broadcast.known[row])

    def cell_from_viewers(self, row: int, known: np.ndarray) -> BroadcastCell:
        """Return a row's cell with the viewers that these KNOWN records describe."""
        state, efficiencies = self.state, self.state.efficiencies
        slots = _covered_slots(known)
        viewers = known[slots]
        cqs = efficiencies[viewers["quality"]]
        return BroadcastCell(
            efficiencies[state.relay_qualities[row, 1 : state.cells["relays"][row] + 1]],
            state.cells["bandwidth_khz"][row],
            np.column_stack([viewers["station"], cqs, viewers["programme"], viewers["max_layers"]]),
            self._ladders[row],
            radio=self.scenario.profile,
            **describe_viewers(state, self.world, self.mobility, row, known),
        )

    def allocation(self, row: int) -> BroadcastAllocation:
        """Return what the viewers of `cell(row)` get from the tables so far."""
        return broadcast_allocation(self.cell(row), self.broadcast.levels[row])

    def frame(self, row: int, known: np.ndarray | None = None) -> BroadcastFrame:
        cell = self.cell(row) if known is None else self.cell_from_viewers(row, known)
        if known is None:
            known = self.broadcast.known[row]
        settings = self.broadcast.settings[row]
        return BroadcastFrame.of(
            cell,
            known[known["present"]],
            interruption_penalty=float(settings["drop_penalty"]),
            outage_penalty=float(settings["outage_penalty"]),
            index=int(self.mobility.clocks["frame"][row]),
        )

    def true_viewers(self, row: int) -> np.ndarray:
        """Return a row's KNOWN records, as a scheduler that saw everything would have them."""
        known = self.broadcast.known[row].copy()
        known["quality"] = self.state.subscribers["quality"][row]
        known["had_layers"] = self.broadcast.hidden["layers"][row]
        return known

    def send_unicast(self, row: int, layers: np.ndarray) -> None:
        """Give each viewer of `cell(row)` a stream of its own, outside the tables."""
        cell, header = self.cell(row), self.state.cells[row]
        rates = self.broadcast.rates[row, cell.watching, layers]
        cost = (rates * unicast_costs(cell.requests)).sum()
        if cost > header["budget"] or self.broadcast.levels[row].any():
            raise InputError("copies must fit in the budget, and need empty tables")
        header["used"] = cost
        self.broadcast.hidden["copy_layers"][row, self.covered_slots(row)] = layers
        self.unicast_khz[row] = cost / header["units_per_khz"]


def _covered_slots(known: np.ndarray) -> np.ndarray:
    return np.flatnonzero(known["present"] & (known["quality"] != OUT_OF_COVERAGE))
