"""`WimaxBroadcast-v0`: its batch, and its single and vector environments."""

import math
from collections.abc import Sequence
from typing import ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import InputError, check_memory
from wimax_env.compat.stored_envs import unpickle_broadcast
from wimax_env.core.state import StepOutput, covered, write_cell
from wimax_env.core.step import OBSERVE
from wimax_env.core.threads import Worker
from wimax_env.envs.api.single import Env
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast import step
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.broadcast.observation import BROADCAST, MARGINS, observe_groups
from wimax_env.envs.broadcast.redraw import redraw_channels
from wimax_env.envs.broadcast.scenario import BroadcastScenario
from wimax_env.envs.broadcast.state import (
    MESSAGE,
    OUTCOME_FIELDS,
    BroadcastArrays,
    empty_broadcast_state,
)
from wimax_env.envs.multi_frame import MultiFrameBatch
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.step import NO_RESTART, clear_reports, commands_for, step_kernel
from wimax_env.files.logs.traces import Traces
from wimax_env.model.broadcast import (
    BroadcastAllocation,
    BroadcastCell,
    Ladder,
    broadcast_allocation,
    ladder_arrays,
    unicast_costs,
)
from wimax_env.model.links import Links
from wimax_env.types import Arguments, GymValue, Unchecked

MARGINS_DB = (0.0, 12.0)
_NO_MARGINS = np.zeros((0, 0))
_advance_layers = step_kernel(step.play_layers, step.observe_broadcast)
_advance_margins = step_kernel(step.play_margins, observe_groups)


class BroadcastBatch(MultiFrameBatch[BroadcastCell]):
    """Copies of a broadcast. A step gives a group a layer more or, with margins, fills a frame."""

    scenario_class: ClassVar[type[Scenario]] = BroadcastScenario
    full_form: ClassVar[Arguments] = {"margins": False}
    outcome_fields: ClassVar[dict[str, str]] = OUTCOME_FIELDS
    scenario: BroadcastScenario
    __setstate__ = unpickle_broadcast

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
        self.allocate_mobility()
        self.broadcast = empty_broadcast_state(
            self.copies, self.slots, scenario.shape, scenario.layers, len(self.scales)
        )
        self._ladders: list[tuple[Ladder, ...]] = [scenario.programme_ladders] * self.copies
        self.unicast_khz = np.zeros(self.copies)  # what the last `send_unicast` spent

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

    def cell_for_links(
        self, links: Links, relay_cq: np.ndarray, bandwidth_khz: float, rng: np.random.Generator
    ) -> BroadcastCell:
        radio, ladders = self.scenario.profile, self.scenario.programme_ladders
        watching: Unchecked = links.programmes
        if watching is None:
            watching = np.searchsorted(self._next_popularity, rng.random(links.viewers), "right")
        low, high = self.scenario.range_of("device_layers")
        counts = np.array([len(ladder.rates_kbps) for ladder in ladders])
        layers = np.minimum(rng.integers(low, high + 1, links.viewers), counts[watching])
        viewers = np.column_stack(np.broadcast_arrays(0, radio.efficiencies[0], watching, layers))
        return BroadcastCell(relay_cq, bandwidth_khz, viewers, ladders, radio=radio)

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
        step.begin_broadcasts(self.state, self._arrays(), rows)
        self.observe(rows, out)

    def observe(self, rows: np.ndarray, out: StepOutput) -> None:
        clear_reports(out, rows)
        self._write_observations(rows, out)

    def step_rows(self, actions: np.ndarray, out: StepOutput, turn: Worker | None) -> None:
        if self.scenario.margins:
            self._advance(np.zeros(self.copies, np.int64), self._arrays(actions), out, turn)
        else:
            self._advance(actions, self._arrays(), out, turn)

    def play_frames(self, levels: np.ndarray, *, observed: bool = True) -> StepOutput:
        """Play a whole frame in each copy, given the layers by (programme, station, quality)."""
        self.load_next_frames()
        out = self.new_output()
        self.broadcast.levels[:] = levels
        step.end_frames(self.state, self._arrays(), out)
        self._pay_own_reward(out)
        if observed:
            self._write_observations(np.arange(self.copies), out)
        return out

    def _write_observations(self, rows: np.ndarray, out: StepOutput) -> None:
        self._advance(commands_for(self.copies, rows, OBSERVE), self._arrays(), out, None)

    def _arrays(self, margins_db: np.ndarray = _NO_MARGINS) -> BroadcastArrays:
        return self.world, self.mobility, self.broadcast, self.last_frames, margins_db

    def _advance(
        self, commands: np.ndarray, own: BroadcastArrays, out: StepOutput, worker: Worker | None
    ) -> None:
        advance = _advance_margins if self.scenario.margins else _advance_layers
        advance(self.state[:], commands, worker, self.scales, None, out[:], *NO_RESTART, own)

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

    @property
    def _omitted_infos(self) -> tuple[str, ...]:
        keys = "newly_satisfied", "interruptions"
        return (*keys, "action_mask") if self.scenario.margins else keys

    def row_arrays(self) -> list[np.ndarray]:
        own = [array for name, array in self.broadcast._asdict().items() if name != "next_settings"]
        return [*super().row_arrays(), *own, self.unicast_khz]

    def _copy_objects(self, origins: list[int]) -> None:
        self._ladders = [self._ladders[at] for at in origins]
        super()._copy_objects(origins)

    def redraw_future(self, seeds: Sequence[int]) -> None:
        super().redraw_future(seeds)
        redraw_channels(self.state, self.world, self.mobility, self.broadcast)

    def covered_slots(self, row: int) -> np.ndarray:
        """Return the slot of each viewer of `cell(row)`."""
        return covered(self.broadcast.known[row])

    def cell(self, row: int) -> BroadcastCell:
        """Return the cell as reported: the viewers who last reported coverage, at those CQs."""
        self.check_started()
        is_first_frame = self.mobility.clocks["frame"][row] == 0
        if row in self._given and is_first_frame and not self.scenario.replays_channels:
            return self._given[row]
        return self.cell_from_viewers(row, self.broadcast.known[row])

    def cell_from_viewers(self, row: int, known: np.ndarray) -> BroadcastCell:
        """Return a row's cell with the viewers that these KNOWN records describe."""
        state, efficiencies = self.state, self.state.efficiencies
        slots = covered(known)
        viewers = known[slots]
        cqs = efficiencies[viewers["quality"]]
        return BroadcastCell(
            efficiencies[state.relay_qualities[row, 1 : state.cells["relays"][row] + 1]],
            state.cells["bandwidth_khz"][row],
            np.column_stack([viewers["station"], cqs, viewers["programme"], viewers["max_layers"]]),
            self._ladders[row],
            radio=self.scenario.profile,
            **self._describe_viewers(row, known),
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


class BroadcastEnv(Env, gym.Env[np.ndarray, GymValue]):  # skrl looks for Gymnasium among the bases
    """`WimaxBroadcast-v0`: several programmes, from late reports. See docs/broadcast.md."""

    batch_class: ClassVar[type[Batch]] = BroadcastBatch
    batch: BroadcastBatch
    __init__ = Env.constructor_for("broadcast", BroadcastScenario)

    def action(self, station: int, programme: int, modulation: int) -> int:
        """The action that gives a group's receivers of one quality (from 0) a layer more."""
        shape = self.batch.scenario.shape
        return int(np.ravel_multi_index((programme, station, modulation), shape))

    @property
    def slots(self) -> np.ndarray:
        """For each viewer of `cell`, which holds those who last reported coverage, its slot."""
        return self.batch.covered_slots(0)

    @property
    def traces(self) -> Traces | None:
        """The logs that this split plays."""
        return self.batch.traces


class BroadcastVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """`num_envs` copies of `WimaxBroadcast-v0`, stepped in one compiled call."""

    batch_class: ClassVar[type[Batch]] = BroadcastBatch
    batch: BroadcastBatch
    __init__ = VectorEnv.constructor_for("broadcast", BroadcastScenario)
