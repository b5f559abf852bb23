"""`WimaxBroadcast-v0`, single and vector."""

from typing import ClassVar, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from wimax_env.arguments import document_arguments
from wimax_env.envs.api.single import SINGLE_ARGUMENTS, Env
from wimax_env.envs.api.vector import VECTOR_ARGUMENTS, VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.batch import BroadcastBatch
from wimax_env.envs.broadcast.scenario import BroadcastArguments, BroadcastScenario
from wimax_env.files.logs.traces import Traces
from wimax_env.types import GymValue


class BroadcastEnv(Env, gym.Env[np.ndarray, GymValue]):  # skrl looks for Gymnasium among the bases
    """`WimaxBroadcast-v0`: several programmes, from late reports. See docs/broadcast.md."""

    batch_class: ClassVar[type[Batch]] = BroadcastBatch
    batch: BroadcastBatch

    @document_arguments(BroadcastScenario, SINGLE_ARGUMENTS)
    def __init__(
        self, render_mode: str | None = None, **arguments: Unpack[BroadcastArguments]
    ) -> None:
        Env.__init__(self, "broadcast", render_mode, **arguments)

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
        return self.batch.scenario.split_logs


class BroadcastVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """`num_envs` copies of `WimaxBroadcast-v0`, stepped in one compiled call."""

    batch_class: ClassVar[type[Batch]] = BroadcastBatch
    batch: BroadcastBatch

    @document_arguments(BroadcastScenario, VECTOR_ARGUMENTS)
    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        **arguments: Unpack[BroadcastArguments],
    ) -> None:
        options = num_envs, autoreset_mode, render_mode, threads, max_episode_steps
        VectorEnv.__init__(self, "broadcast", *options, **arguments)
