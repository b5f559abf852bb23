"""What the environments of many frames share: their channels, simulated, measured or given."""

import os
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import ClassVar, Self, cast

import numpy as np

from wimax_env.arguments import argument
from wimax_env.checks import InputError
from wimax_env.core.generators import URBAN, log_uniform_khz
from wimax_env.core.mobility import CLOCK, FIXED, LINKED, MOVING, SAMPLE, TRACED, VIEWER, Mobility
from wimax_env.core.state import OUT_OF_COVERAGE, StepOutput, pad_to
from wimax_env.envs.batch import Batch, CellType
from wimax_env.envs.generation import describe_city, episode_rng, label_viewers, seeds_by_row
from wimax_env.envs.own_links import (
    SIZES,
    LinkSource,
    LoadedLinks,
    draw_links,
    read_links,
    sizes_of,
)
from wimax_env.envs.scenario import SPLITS, Scenario
from wimax_env.envs.step import SingleStep
from wimax_env.files.logs.traces import Traces, as_traces
from wimax_env.model.channel import OVER_TIME, TURNOVER, Channel
from wimax_env.model.links import Links
from wimax_env.model.radio import CQI_TABLES, RadioProfile
from wimax_env.types import Arguments

TraceSource = str | os.PathLike[str] | Traces | Arguments

NO_SIGNAL_DB = -200.0  # stands for NaN in `Links`, and keeps observations finite
_CLOCK_INFOS = ("frame", "interruptions", "frame_ended")  # the first fields of a clock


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
        metavar="PATH",
    )
    links: LinkSource | None = argument(
        None,
        "your own SNRs over time: a file of them, a function (module:name) of a NumPy Generator, "
        "or one or more Links. They set subscribers and relays, and the most frames.",
        fixed=True,
        metavar="PATH",
    )

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self:
        if arguments.get("links") is not None:
            for name in ("generator", "cells", "traces"):
                if arguments.get(name) not in (None, getattr(cls, name)):
                    raise InputError(f"links and {name} both give the channels; leave out one")
            links = read_links(arguments["links"])
            arguments = arguments | {"links": links} | sizes_of(links, arguments)
        return super().from_arguments(arguments)

    def read_files(self) -> None:
        self.logs = None if self.traces is None else as_traces(self.traces)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.split_logs = None if self.logs is None else self.logs.split(self.split)
        allowed = [radio.efficiencies for radio in CQI_TABLES.values()]
        if self.logs is not None and self.profile.efficiencies not in allowed:
            raise InputError(f"traces allow only radio '3gpp' or 'nr', got {self.profile.name!r}")
        if isinstance(self.links, dict):
            for links in chain(*self.links.values()):
                self.check_links(links)

    def check_links(self, links: Links) -> None:
        """Refuse links that an environment with these arguments cannot play."""
        stations = self.relay_range[1] + 1
        if links.frames < self.frames or links.viewers > self.slots or links.stations > stations:
            raise InputError(
                f"got {links}, but there must be at least {self.frames} frames (see frames=), at "
                f"most {self.slots} viewers (see max_subscribers=) and at most {stations} stations"
            )

    def default_radio(self) -> RadioProfile:
        return super().default_radio() if self.logs is None else self.logs.radio

    @property
    def frame_count(self) -> int:
        return self.frames

    @property
    def source_names(self) -> list[str]:
        return [] if self.split_logs is None else [file.name for file in self.split_logs.files]

    @property
    def draws_cells(self) -> bool:
        return super().draws_cells and self.links is None

    @property
    def replays_channels(self) -> bool:
        """Whether data replaces the channel qualities of the cell that an episode starts from."""
        return self.logs is not None or self.links is not None

    @property
    def _source(self) -> str:
        if self.links is not None:
            return "links"
        return super()._source + ("" if self.logs is None else " and traces")

    def used_constants(self) -> set[str]:
        if self.links is not None:
            return {"handover_margin_db"}
        if self.logs is not None:
            return super().used_constants() | TURNOVER
        if self._places_viewers:
            return super().used_constants() | OVER_TIME
        used = TURNOVER | {"shadowing_db", "correlation"}
        if isinstance(self.channel, Channel) and self.channel.speed_m_per_frame == 0:
            used.add("speed_m_per_frame")  # viewers without positions do stand still
        return used

    def notes(self) -> list[str]:
        if isinstance(self.links, dict):
            train, validation, test = (set(map(Links.checksum, self.links[s])) for s in SPLITS)
            count = len(self.links[self.split])
            notes = [
                f"{self.split} split: {count} episode(s) of links; intervals hold only for those"
            ]
            if test & (train | validation):
                notes.append("the test links are in another split too, so rules were tuned on them")
            return notes
        if self.split_logs is None:
            return []
        return [f"{self.split} split: {self.split_logs.summary()}"]

    def loaded_arguments(self) -> Arguments:
        loaded = super().loaded_arguments()
        if self.logs is not None:
            loaded["traces"] = self.logs
        if self.links is not None:
            loaded["links"] = self.links
        if callable(self.links):  # so that it is not called again to learn them
            loaded |= {name: getattr(self, name) for name in SIZES}
        return loaded


class MultiFrameBatch(Batch[CellType]):
    """Copies of an episode of many frames, between which viewers move, leave and join."""

    scenario: MultiFrameScenario
    mobility: Mobility
    # By row: its `Links`, and the frame at which its window starts. Old pickles have only this.
    _links = np.empty((0, 2), object)

    @property
    def _omitted_infos(self) -> tuple[str, ...]:
        """The keys of `info` that mean nothing in this kind."""
        return ()

    @property
    def traces(self) -> Traces | None:
        """The logs that this split plays."""
        return self.scenario.split_logs

    def apply_scenario(self) -> None:
        super().apply_scenario()
        simulated = MOVING if self.scenario.generator in ("path_loss", "urban") else FIXED
        self.mobility.next_clock["mode"] = simulated if self.traces is None else TRACED
        self.mobility.next_clock["frames"] = self.scenario.frames
        if self.scenario.links is not None:
            self.mobility.next_clock["mode"] = LINKED
            stations = pad_to(self.world.stations, (0, self.scenario.relay_range[1] + 1))
            self.world = self.world._replace(stations=stations)

    def allocate_mobility(self) -> None:
        """Make the arrays that carry viewers from one frame to the next."""
        scenario, shape = self.scenario, (self.copies, self.slots)
        linked_slots = 0 if scenario.links is None else self.slots
        self._links = np.full((self.copies, 2), None, object)
        self.mobility = Mobility(
            np.zeros(self.copies, CLOCK),
            np.zeros(1, CLOCK),
            np.zeros(shape, VIEWER),
            _join_traces(scenario.split_logs),
            np.array(scenario.profile.snr_middles_db),
            np.zeros((self.copies, linked_slots, scenario.relay_range[1] + 1)),
            np.zeros((self.copies, linked_slots), np.bool_),
        )

    @abstractmethod
    def cell_for_links(
        self, links: Links, relay_cq: np.ndarray, bandwidth_khz: float, rng: np.random.Generator
    ) -> CellType:
        """Return a cell of what each viewer asks for. The first frame replaces its links."""

    def reset(
        self,
        rows: np.ndarray,
        out: StepOutput,
        seeds: Sequence[int | None] | None = None,
        cells: Sequence[CellType | None] | None = None,
    ) -> None:
        if self.scenario.links is not None:
            if any(cell is not None for cell in cells or ()):
                raise InputError("with links an episode cannot start from a given cell")
            new_seeds = seeds_by_row(rows, seeds)
            self.state.cells["terminated"][rows] = True  # unplayable, should the user's code raise
            cells = [
                self._start_links(row, episode_rng(self.scenario, self.state, row, new_seeds))
                for row in rows.tolist()
            ]
        super().reset(rows, out, seeds, cells)

    def _start_links(self, row: int, rng: np.random.Generator) -> CellType:
        """Draw a row's next links and a window of them, and return the cell to start from."""
        scenario = self.scenario
        links = draw_links(cast(LoadedLinks, scenario.links), scenario.split, rng)
        scenario.check_links(links)
        first = int(rng.integers(links.frames - scenario.frames + 1))
        self._links[row] = links, first
        self._copy_frame(row, links, first)
        feeds_db = np.fmax(links.feed_snr_db, NO_SIGNAL_DB)
        self.world.stations["snr_db"][row, 1 : links.stations] = feeds_db
        # A relay that cannot hear the BS is listed at the lowest CQ, and serves nobody.
        qualities = np.searchsorted(self.world.thresholds_db[1:], feeds_db, "right")
        bandwidth_khz = float(log_uniform_khz(*scenario.bandwidth_range, rng.random()))
        return self.cell_for_links(links, self.state.efficiencies[qualities], bandwidth_khz, rng)

    def _copy_frame(self, row: int, links: Links, frame: int) -> None:
        snrs_db = self.mobility.next_snrs_db[row, : links.viewers, : links.stations]
        np.fmax(links.snr_db[frame], NO_SIGNAL_DB, out=snrs_db)
        self.mobility.next_present[row, : links.viewers] = links.present[frame]

    def load_next_frames(self) -> None:
        """Fetch the next frame's links wherever a frame has just opened. Must precede each step."""
        if self.scenario.links is None:
            return
        for row in (self.state.cells["steps"] == 0).nonzero()[0].tolist():
            links, first = self._links[row]
            frame = first + self.mobility.clocks["frame"].item(row) + 1
            if frame < links.frames:
                self._copy_frame(row, links, frame)

    def step(self, actions: np.ndarray) -> StepOutput:
        self.check_started()
        self.load_next_frames()
        return super().step(actions)

    def redraw_future(self, seeds: Sequence[int]) -> None:
        if self.scenario.links is not None:
            raise InputError(
                "the future of links cannot be drawn anew, as they hold no model of the channel; "
                "a copy of this environment knows the true future"
            )
        super().redraw_future(seeds)

    def infos(self, out: StepOutput) -> dict[str, np.ndarray]:
        clocks = self.mobility.clocks
        infos = super().infos(out) | {name: clocks[name].copy() for name in _CLOCK_INFOS}
        for key in self._omitted_infos:
            del infos[key]
        return infos

    def single_step_result(self, out: StepOutput) -> SingleStep:
        step = super().single_step_result(out)
        info, clock = step[-1], self.mobility.clocks.item()
        info["frame"], info["interruptions"], info["frame_ended"] = clock[:3]
        for key in self._omitted_infos:
            del info[key]
        return step

    def row_arrays(self) -> list[np.ndarray]:
        mobility = self.mobility
        linked = self._links, mobility.next_snrs_db, mobility.next_present
        return [*super().row_arrays(), mobility.clocks, mobility.viewers, *linked]

    def _describe_viewers(self, row: int, viewers: np.ndarray) -> Arguments:
        """Return the labels, and in a city the positions, of a row's records of viewers."""
        is_covered = viewers["quality"] != OUT_OF_COVERAGE
        covered = np.flatnonzero(viewers["present"] & is_covered)
        uncovered = np.flatnonzero(viewers["present"] & ~is_covered)
        is_urban = self.world.settings["generator"][row] == URBAN
        if is_urban and self.mobility.clocks["mode"][row] == MOVING:
            relays = self.state.cells["relays"][row]
            return describe_city(self.world, row, relays, covered, uncovered)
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
