"""Copies of `WimaxStream-v0` stepped together."""

from typing import Any, ClassVar

import numpy as np

from wimax_env.core.state import Outcome
from wimax_env.envs.batch import Batch
from wimax_env.envs.layout import STREAM, Layout
from wimax_env.envs.scenario import Scenario, StreamScenario
from wimax_env.envs.stream.step import (
    CLOCK,
    FIXED,
    MOVING,
    SAMPLE,
    TRACED,
    VIEWER,
    Stream,
    observe_streams,
    open_streams,
    reopen_frames,
    step_streams,
)
from wimax_env.files.traces import Traces, load_traces
from wimax_env.model.cell import Cell


class StreamBatch(Batch):
    layout: ClassVar[Layout] = STREAM
    scenario_class: ClassVar[type[Scenario]] = StreamScenario
    scenario: StreamScenario

    def __init__(self, copies: int, thread_count: int | None = None, **arguments: Any) -> None:
        super().__init__(copies, thread_count, **arguments)
        scenario = self.scenario
        clocks = np.zeros(copies, CLOCK)
        clocks["frames"], clocks["fairness"] = scenario.frames, scenario.fairness
        clocks["interruption_penalty"] = scenario.interruption_penalty
        self.traces: Traces | None = None
        if scenario.traces is not None:
            given = scenario.traces
            traces = given if isinstance(given, Traces) else load_traces(given)
            self.traces = traces.split(scenario.split)
        viewers = np.zeros((copies, self.slots), VIEWER)
        middles_db = np.array(scenario.profile.snr_middles_db)
        self.stream = Stream(clocks, viewers, _samples(self.traces), middles_db)

    def step(self, actions: np.ndarray) -> Outcome:
        out = super().step(actions)
        if callable(self.scenario.objective):
            over = out.reports["terminated"] | out.reports["truncated"]
            self._revalue(np.flatnonzero(self.stream.clocks["frame_ended"] & ~over), out)
        return out

    def infos(self, out: Outcome) -> dict[str, np.ndarray]:
        infos = super().infos(out)
        for name in ("frame", "frame_ended", "interruptions"):
            infos[name] = self.stream.clocks[name].copy()
        return infos

    def _open(self, rows: np.ndarray, supplied_rows: list[int], out: Outcome) -> None:
        modes = self.stream.clocks["mode"]
        if self.traces is not None:
            modes[rows] = TRACED
        else:
            modes[rows] = MOVING if self.scenario.generator == "path_loss" else FIXED
            modes[supplied_rows] = FIXED
        open_streams(self.state, self.world, self.stream, rows)
        self._observe(rows, out)
        if self.traces is not None and callable(self.scenario.objective):
            self._revalue(rows, out)

    def cell(self, row: int) -> Cell:
        if self.traces is not None:
            self._given.pop(row, None)  # the traces replace a given cell's channel qualities
        return super().cell(row)

    def _observe(self, rows: np.ndarray, out: Outcome) -> None:
        observe_streams(self.state, self.world, self.stream, rows, self.scales, out)

    def _step_rows(self, actions: np.ndarray, out: Outcome, start: int, stop: int) -> None:
        step_streams(self.state, self.world, self.stream, actions, start, stop, self.scales, out)

    def _revalue(self, rows: np.ndarray, out: Outcome) -> None:
        """Ask the user's objective about new frames. An SS out of coverage keeps its last value."""
        for row in rows:
            slots, values = self._own_values(row)
            self.stream.viewers["base_value"][row, slots] = values
        reopen_frames(self.state, self.world, self.stream, rows, self.scales, out)


def _samples(traces: Traces | None) -> np.ndarray:
    stretches = [] if traces is None else [s for file in traces.files for s in file.stretches]
    samples = np.zeros(sum(map(len, stretches)), SAMPLE)
    if stretches:
        samples["snr_db"] = np.concatenate(stretches)
        samples["last"][np.cumsum([len(stretch) for stretch in stretches]) - 1] = True
    return samples
