"""What the environments of many frames share: their channels, simulated or measured."""

import os
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wimax_env.arguments import argument
from wimax_env.checks import InputError
from wimax_env.core.generators import URBAN
from wimax_env.core.mobility import CLOCK, FIXED, MOVING, SAMPLE, TRACED, VIEWER, Mobility
from wimax_env.core.propagation import World
from wimax_env.core.state import OUT_OF_COVERAGE, State
from wimax_env.envs.city_map import describe_city, label_viewers
from wimax_env.envs.scenario import Scenario
from wimax_env.files.logs.traces import Traces, as_traces
from wimax_env.model.radio import CQI_TABLES, RadioProfile
from wimax_env.types import Arguments

TraceSource = str | os.PathLike[str] | Traces | Arguments


@dataclass(kw_only=True)
class MultiFrameScenario(Scenario):
    """The arguments of an episode of many frames."""

    has_many_frames: ClassVar[bool] = True

    frames: int = argument(
        100, "the frames in an episode; a frame stands for one second.", limits=(1, 2**62)
    )
    traces: TraceSource | None = argument(
        None,
        "measured CQI or SNR logs: a folder, file or zip, or what load_traces gave.",
        fixed=True,
    )

    def read_files(self) -> None:
        self.logs = None if self.traces is None else as_traces(self.traces)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.split_logs = None if self.logs is None else self.logs.split(self.split)
        allowed = [radio.efficiencies for radio in CQI_TABLES.values()]
        if self.logs is not None and self.profile.efficiencies not in allowed:
            raise InputError(f"traces allow only radio '3gpp' or 'nr', got {self.profile.name!r}")

    def default_radio(self) -> RadioProfile:
        return super().default_radio() if self.logs is None else self.logs.radio

    @property
    def frame_count(self) -> int:
        return self.frames

    @property
    def source_names(self) -> list[str]:
        return [] if self.split_logs is None else [file.name for file in self.split_logs.files]

    def notes(self) -> list[str]:
        if self.split_logs is None:
            return []
        return [f"{self.split} split: {self.split_logs.summary()}"]

    def loaded_arguments(self) -> Arguments:
        return super().loaded_arguments() | ({} if self.logs is None else {"traces": self.logs})


def empty_mobility(scenario: MultiFrameScenario, copies: int) -> Mobility:
    return Mobility(
        np.zeros(copies, CLOCK),
        np.zeros(1, CLOCK),
        np.zeros((copies, scenario.slots), VIEWER),
        _join_traces(scenario.split_logs),
        np.array(scenario.profile.snr_middles_db),
    )


def set_clock(mobility: Mobility, scenario: MultiFrameScenario) -> None:
    """Set the length and the kind of channel of the episodes to come."""
    simulated = MOVING if scenario.generator in ("path_loss", "urban") else FIXED
    mobility.next_clock["mode"] = simulated if scenario.logs is None else TRACED
    mobility.next_clock["frames"] = scenario.frames


def describe_viewers(
    state: State, world: World, mobility: Mobility, row: int, viewers: np.ndarray
) -> Arguments:
    """Return the labels, and in a city the positions, of a row's records of viewers."""
    is_covered = viewers["quality"] != OUT_OF_COVERAGE
    covered = np.flatnonzero(viewers["present"] & is_covered)
    uncovered = np.flatnonzero(viewers["present"] & ~is_covered)
    if world.settings["generator"][row] == URBAN and mobility.clocks["mode"][row] == MOVING:
        return describe_city(world, row, state.cells["relays"][row], covered, uncovered)
    return label_viewers(covered, uncovered)


def viewer_sources(mobility: Mobility, rows: np.ndarray) -> np.ndarray:
    """Return which log each slot's viewer follows; 0 on simulated channels."""
    samples = mobility.viewers["sample"][rows]
    return mobility.samples["source"][samples] if len(mobility.samples) else np.zeros_like(samples)


def _join_traces(traces: Traces | None) -> np.ndarray:
    """Return the samples of all traces, end to end."""
    files = () if traces is None else traces.files
    stretches = [stretch for file in files for stretch in file.stretches]
    samples = np.zeros(sum(len(stretch) for stretch in stretches), SAMPLE)
    if stretches:
        samples["snr_db"] = np.concatenate(stretches)
        samples["source"] = np.repeat(np.arange(len(files)), [file.seconds for file in files])
        samples["last"][np.cumsum([len(stretch) for stretch in stretches]) - 1] = True
    return samples
