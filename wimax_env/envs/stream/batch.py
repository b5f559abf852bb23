"""Copies of `WimaxStream-v0` stepped together."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from wimax_env.core.state import StepOutput
from wimax_env.core.threads import Worker
from wimax_env.envs.frame import Frame
from wimax_env.envs.layout import Layout
from wimax_env.envs.multi_frame import describe_viewers, empty_mobility, set_clock
from wimax_env.envs.multicast.batch import MulticastBatch, SuppliedCells
from wimax_env.envs.redraw import redraw_places
from wimax_env.envs.results import SingleStep, clear_reports
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.stream.observation import SHORTLISTS, STREAM
from wimax_env.envs.stream.scenario import StreamScenario
from wimax_env.envs.stream.step import begin_streams, observe_streams, serve_frames, step_streams
from wimax_env.files.logs.traces import Traces
from wimax_env.model.cell import Cell
from wimax_env.model.objective import Objective
from wimax_env.types import Arguments

_CLOCK_INFOS = ("frame", "interruptions", "frame_ended")  # the first fields of a clock


class StreamBatch(MulticastBatch):
    """Copies of a stream: when a frame ends, its viewers move and the next one opens."""

    scenario_class: ClassVar[type[Scenario]] = StreamScenario
    full_layout: ClassVar[Layout] = STREAM
    shortlist_layouts: ClassVar[dict[str, Layout]] = SHORTLISTS
    offers_stop: ClassVar[bool] = True
    uses_chance = True
    scenario: StreamScenario

    def allocate(self) -> None:
        super().allocate()
        self.mobility = empty_mobility(self.scenario, self.copies)
        # The user's function that values each row's episode, or None.
        self._objectives = np.full(self.copies, None, object)

    def __setstate__(self, attributes: Arguments) -> None:
        super().__setstate__(attributes)  # type: ignore[misc]  # wimax_env.compat adds it
        if "_objectives" not in attributes:  # pickled by a release in which all rows shared one
            self._objectives = np.full(self.copies, self._own_objective(), object)

    def apply_scenario(self) -> None:
        super().apply_scenario()
        set_clock(self.mobility, self.scenario)
        self.mobility.next_clock["fairness"] = self.scenario.fairness
        self.mobility.next_clock["interruption_penalty"] = self.scenario.interruption_penalty

    @property
    def traces(self) -> Traces | None:
        return self.scenario.split_logs

    def start_episodes(self, rows: np.ndarray, supplied: SuppliedCells, out: StepOutput) -> None:
        self._objectives[rows] = self._own_objective()
        super().start_episodes(rows, supplied, out)

    def open_frames(self, rows: np.ndarray, supplied: SuppliedCells, out: StepOutput) -> None:
        begin_streams(self.state, self.world, self.mobility, rows, np.isin(rows, list(supplied)))
        clear_reports(out, rows)
        self._write_observations(rows, out, opening=True)
        if self.traces is not None and callable(self.scenario.objective):
            self._revalue(rows, out)

    def observe(self, rows: np.ndarray, out: StepOutput) -> None:
        clear_reports(out, rows)
        self._write_observations(rows, out, opening=False)

    def step(self, actions: np.ndarray) -> StepOutput:
        out = super().step(actions)
        self._revalue_new_frames(out)
        return out

    def step_rows(self, actions: np.ndarray, out: StepOutput, turn: Worker | None) -> None:
        arrays = self.state, self.world, self.mobility
        step_streams(*arrays, actions, turn, self.scales, self.shortlist, out)

    def play_frames(self, chosen: np.ndarray) -> StepOutput:
        """Play a whole frame in each copy of the full form, given a bool for each slot to serve."""
        out = self.new_output()
        serve_frames(self.state, self.world, self.mobility, chosen, self.scales, out)
        self._revalue_new_frames(out)
        return out

    def infos(self, out: StepOutput) -> dict[str, np.ndarray]:
        clocks = self.mobility.clocks
        return super().infos(out) | {name: clocks[name].copy() for name in _CLOCK_INFOS}

    def single_step_result(self, out: StepOutput) -> SingleStep:
        step = super().single_step_result(out)
        step[-1].update(zip(_CLOCK_INFOS, self.mobility.clocks.item(), strict=False))
        return step

    def cell(self, row: int) -> Cell:
        if self.traces is not None:
            self._given.pop(row, None)  # the traces replace a given cell's channel qualities
        return super().cell(row)

    def cell_details(self, row: int) -> Arguments:
        subscribers = self.state.subscribers[row, : self.state.cells["slots"][row]]
        return describe_viewers(self.state, self.world, self.mobility, row, subscribers)

    def frame(self, row: int) -> Frame:
        slots = self.covered_slots(row)
        viewers = self.mobility.viewers[row, slots]
        penalty = float(self.mobility.clocks["interruption_penalty"][row])
        past = viewers["was_satisfied"], viewers["served_share"], self.margins_db(row)[slots]
        return Frame(self.cell(row), self.values(row), *past, penalty)

    def margins_db(self, rows: int | slice = slice(None)) -> np.ndarray:
        """Return each slot's SNR above the threshold of its CQ."""
        qualities = self.state.subscribers["quality"][rows].clip(min=0)
        return self.world.positions["snr_db"][rows] - self.world.thresholds_db[qualities]

    def row_arrays(self) -> list[np.ndarray]:
        own = [self.mobility.clocks, self.mobility.viewers, self._objectives]
        return [*super().row_arrays(), *own]

    def redraw_future(self, seeds: Sequence[int]) -> None:
        super().redraw_future(seeds)
        if self.traces is not None:
            redraw_places(self.state, self.world, self.mobility)

    def caption(self, row: int) -> tuple[str, str]:
        cell, clock = self.cell(row), self.mobility.clocks[row]
        uncovered = self.state.subscribers["present"][row].sum() - cell.size
        return (
            f"{cell.name} frame {clock['frame']}".strip(),
            f"{uncovered} out of coverage; {clock['interruptions']} cut off last frame",
        )

    def _write_observations(self, rows: np.ndarray, out: StepOutput, *, opening: bool) -> None:
        arrays = self.state, self.world, self.mobility
        observe_streams(*arrays, rows, opening, self.scales, self.shortlist, out)

    def _own_objective(self) -> Objective | None:
        return self.scenario.objective if callable(self.scenario.objective) else None

    def _objective_in_play(self, row: int) -> Objective:
        return self._objectives[row] or self.scenario.objective

    def _revalue_new_frames(self, out: StepOutput) -> None:
        if np.count_nonzero(self._objectives):
            over = out.reports["terminated"] | out.reports["truncated"]
            opened = self.mobility.clocks["frame_ended"] & ~over
            self._revalue(np.flatnonzero(opened & self._objectives.astype(bool)), out)

    def _revalue(self, rows: np.ndarray, out: StepOutput) -> None:
        """Ask the user's objective about new frames. An SS out of coverage keeps its last value."""
        for row in rows:
            slots, values = self.own_values(row)
            self.mobility.viewers["base_value"][row, slots] = values
        self._write_observations(rows, out, opening=True)
