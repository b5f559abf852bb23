"""`WimaxReuse-v0`: its arguments, its batch, and its single and vector environments."""

from dataclasses import dataclass
from typing import ClassVar

import gymnasium as gym
import numpy as np

from wimax_env.arguments import FloatRange, IntRange, argument
from wimax_env.checks import InputError
from wimax_env.core.step import play_cell
from wimax_env.envs.api.single import Env
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.layout import Layout
from wimax_env.envs.multicast.env import (
    MulticastBatch,
    MulticastEnv,
    MulticastScenario,
    MulticastVectorEnv,
)
from wimax_env.envs.reuse.observation import REUSE, SHORTLISTS, observe_bands, observe_shortlist
from wimax_env.envs.scenario import Generator, Scenario
from wimax_env.envs.step import step_kernel
from wimax_env.model.cell import MAX_RELAYS
from wimax_env.model.channel import Urban
from wimax_env.types import GymValue


@dataclass(kw_only=True)
class ReuseScenario(MulticastScenario):
    """The arguments of one frame, with the number of bands that its relays share."""

    default_bandwidth_khz: ClassVar[FloatRange] = (500, 4000)
    default_city: ClassVar[Urban] = Urban(crowds=12)
    shares_bands: ClassVar[bool] = True

    subscribers: IntRange = 150
    relays: IntRange = 12
    generator: Generator = "urban"
    bands: int = argument(
        2, "how many the relays of a drawn cell share. The BS has its own.", limits=(1, MAX_RELAYS)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.draws_cells and self.generator == "path_loss" and self.bands < self.relay_range[1]:
            raise InputError("path_loss has no interference, so relays share bands only in urban")

    def ignored_arguments(self) -> dict[str, str]:
        undrawn = {} if self.draws_cells else {"bands": f"with {self._source}"}
        return super().ignored_arguments() | undrawn


class ReuseBatch(MulticastBatch):
    """Copies of one frame in which a relay's hop costs only what it widens that relay's band."""

    scenario_class: ClassVar[type[Scenario]] = ReuseScenario
    full_layout: ClassVar[Layout] = REUSE
    shortlist_layouts: ClassVar[dict[str, Layout]] = SHORTLISTS
    advance_kernel = staticmethod(step_kernel(play_cell, observe_bands, observe_shortlist))
    scenario: ReuseScenario

    def allocate(self) -> None:
        super().allocate()
        self.state = self.state.with_bands()

    def apply_scenario(self) -> None:
        super().apply_scenario()
        assert self.state.bands is not None
        self.state.bands.next_count[0] = self.scenario.bands


class ReuseEnv(MulticastEnv, gym.Env[np.ndarray, GymValue]):
    """`WimaxReuse-v0`: one frame, with relays that share bands. See docs/reuse.md."""

    batch_class: ClassVar[type[Batch]] = ReuseBatch
    batch: ReuseBatch
    __init__ = Env.constructor_for("reuse", ReuseScenario)


class ReuseVectorEnv(MulticastVectorEnv, gym.vector.VectorEnv):
    """`num_envs` copies of `WimaxReuse-v0`, stepped in one compiled call."""

    batch_class: ClassVar[type[Batch]] = ReuseBatch
    batch: ReuseBatch
    __init__ = VectorEnv.constructor_for("reuse", ReuseScenario)
