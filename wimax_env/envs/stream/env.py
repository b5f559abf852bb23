"""`WimaxStream-v0`: its arguments, its batch, and its single and vector environments."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import gymnasium as gym
import numpy as np

from wimax_env.arguments import FloatRange, IntRange, argument
from wimax_env.compat.stored_envs import unpickle_stream
from wimax_env.core.mobility import redraw_places
from wimax_env.core.state import StepOutput
from wimax_env.core.step import OPEN
from wimax_env.core.threads import Worker
from wimax_env.envs.api.single import Env
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.frame import Frame
from wimax_env.envs.layout import Layout
from wimax_env.envs.multi_frame import (
    MultiFrameBatch,
    MultiFrameScenario,
)
from wimax_env.envs.multicast.env import (
    MulticastBatch,
    MulticastEnv,
    MulticastScenario,
    MulticastVectorEnv,
    SuppliedCells,
)
from wimax_env.envs.scenario import Generator, Scenario
from wimax_env.envs.step import NO_RESTART, clear_reports, step_kernel
from wimax_env.envs.stream.observation import SHORTLISTS, STREAM, observe_shortlist, observe_stream
from wimax_env.envs.stream.step import (
    begin_streams,
    play_stream,
    serve_frames,
)
from wimax_env.files.logs.traces import Traces
from wimax_env.model.allocation import Objective
from wimax_env.model.cell import Cell
from wimax_env.model.links import Links
from wimax_env.types import Arguments, GymValue


@dataclass(kw_only=True)
class StreamScenario(MultiFrameScenario, MulticastScenario):
    """The arguments of a stream: those of one frame, and the cost of cutting a viewer off."""

    default_bandwidth_khz: ClassVar[FloatRange] = 2000

    subscribers: IntRange = 50
    generator: Generator = "path_loss"
    interruption_penalty: float = argument(
        5.0, "the cost of cutting a viewer off, in frames of that viewer's value.", limits=(0, 1e6)
    )
    fairness: bool = argument(False, "weight each SS's value by proportional fairness.")

    @property
    def unit(self) -> str:
        return f"{super().unit} per frame"


class StreamBatch(MulticastBatch, MultiFrameBatch[Cell]):
    """Copies of a stream: when a frame ends, its viewers move and the next one opens."""

    scenario_class: ClassVar[type[Scenario]] = StreamScenario
    full_layout: ClassVar[Layout] = STREAM
    shortlist_layouts: ClassVar[dict[str, Layout]] = SHORTLISTS
    offers_stop: ClassVar[bool] = True
    advance_kernel = staticmethod(step_kernel(play_stream, observe_stream, observe_shortlist))
    uses_chance = True
    _restarts_in_kernel: ClassVar[bool] = False  # few steps end a stream
    scenario: StreamScenario
    __setstate__ = unpickle_stream

    def allocate(self) -> None:
        super().allocate()
        self.allocate_mobility()
        # The user's function that values each row's episode, or None.
        self._objectives = np.full(self.copies, None, object)

    def apply_scenario(self) -> None:
        super().apply_scenario()
        self.mobility.next_clock["fairness"] = self.scenario.fairness
        self.mobility.next_clock["interruption_penalty"] = self.scenario.interruption_penalty

    def cell_for_links(
        self, links: Links, relay_cq: np.ndarray, bandwidth_khz: float, rng: np.random.Generator
    ) -> Cell:
        radio, rates = self.scenario.profile, links.rates_kbps
        if rates is None:
            if links.programmes is not None:
                warnings.warn("a stream ignores the links' programmes", stacklevel=1)
            rates = rng.choice(radio.rates_kbps, links.viewers)
        subscribers = np.column_stack(np.broadcast_arrays(0, radio.efficiencies[0], rates))
        return Cell(relay_cq, bandwidth_khz, subscribers, radio=radio)

    def start_episodes(self, rows: np.ndarray, supplied: SuppliedCells, out: StepOutput) -> None:
        self._objectives[rows] = self._own_objective()
        super().start_episodes(rows, supplied, out)

    def open_frames(self, rows: np.ndarray, supplied: SuppliedCells, out: StepOutput) -> None:
        begin_streams(self.state, self.world, self.mobility, rows, np.isin(rows, list(supplied)))
        clear_reports(out, rows)
        self._apply_command(rows, OPEN, out)
        if self.scenario.replays_channels and callable(self.scenario.objective):
            self._revalue(rows, out)

    def step(self, actions: np.ndarray) -> StepOutput:
        out = super().step(actions)
        self._revalue_new_frames(out)
        return out

    def _advance(self, commands: np.ndarray, out: StepOutput, worker: Worker | None) -> None:
        with_penalties = self.shortlist is not None
        own = self.world[:], self.mobility[:], self.last_frames[:], with_penalties
        arguments = self.state[:], commands, worker, self.scales, self.shortlist, out[:]
        self.advance_kernel(*arguments, *NO_RESTART, own)

    def play_frames(self, chosen: np.ndarray) -> StepOutput:
        """Play a whole frame in each copy of the full form, given a bool for each slot to serve."""
        self.load_next_frames()
        out = self.new_output()
        own = self.world, self.mobility, self.last_frames, False  # the full form's gains
        serve_frames(self.state, own, chosen, self.scales, out)
        self._pay_own_reward(out)
        self._revalue_new_frames(out)
        return out

    def cell(self, row: int) -> Cell:
        if self.scenario.replays_channels:
            self._given.pop(row, None)
        return super().cell(row)

    def cell_details(self, row: int) -> Arguments:
        subscribers = self.state.subscribers[row, : self.state.cells["slots"][row]]
        return self._describe_viewers(row, subscribers)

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
        return [*super().row_arrays(), self._objectives]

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
        self._apply_command(rows, OPEN, out)


class StreamEnv(MulticastEnv, gym.Env[np.ndarray, GymValue]):
    """`WimaxStream-v0`: schedule frame after frame of a changing cell. See docs/stream.md."""

    batch_class: ClassVar[type[Batch]] = StreamBatch
    batch: StreamBatch
    __init__ = Env.constructor_for("stream", StreamScenario)

    @property
    def slots(self) -> np.ndarray:
        """For each SS of `cell`, which holds those in coverage now, its slot."""
        return self.batch.covered_slots(0)

    @property
    def traces(self) -> Traces | None:
        """The logs that this split plays; their `summary()` says what was dropped and filled."""
        return self.batch.traces


class StreamVectorEnv(MulticastVectorEnv, gym.vector.VectorEnv):
    """`num_envs` copies of `WimaxStream-v0`, stepped in one compiled call."""

    batch_class: ClassVar[type[Batch]] = StreamBatch
    batch: StreamBatch
    __init__ = VectorEnv.constructor_for("stream", StreamScenario)
