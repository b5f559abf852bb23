"""`WimaxStream-v0`, single and vector."""

from typing import ClassVar, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from wimax_env.arguments import document_arguments
from wimax_env.envs.api.single import SINGLE_ARGUMENTS, Env
from wimax_env.envs.api.vector import VECTOR_ARGUMENTS, VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.multicast.env import MulticastEnv, MulticastVectorEnv
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.envs.stream.scenario import StreamArguments, StreamScenario
from wimax_env.files.logs.traces import Traces
from wimax_env.types import GymValue


class StreamEnv(MulticastEnv, gym.Env[np.ndarray, GymValue]):
    """`WimaxStream-v0`: schedule frame after frame of a changing cell. See docs/stream.md."""

    batch_class: ClassVar[type[Batch]] = StreamBatch
    batch: StreamBatch

    @document_arguments(StreamScenario, SINGLE_ARGUMENTS)
    def __init__(
        self, render_mode: str | None = None, **arguments: Unpack[StreamArguments]
    ) -> None:
        Env.__init__(self, "stream", render_mode, **arguments)

    @property
    def slots(self) -> np.ndarray:
        """For each SS of `cell`, which holds those in coverage now, its slot."""
        return self.batch.covered_slots(0)

    @property
    def traces(self) -> Traces | None:
        """The logs that this split plays; their `summary()` says what was dropped and filled."""
        return self.batch.scenario.split_logs


class StreamVectorEnv(MulticastVectorEnv, gym.vector.VectorEnv):
    """`num_envs` copies of `WimaxStream-v0`, stepped in one compiled call."""

    batch_class: ClassVar[type[Batch]] = StreamBatch
    batch: StreamBatch

    @document_arguments(StreamScenario, VECTOR_ARGUMENTS)
    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        **arguments: Unpack[StreamArguments],
    ) -> None:
        options = num_envs, autoreset_mode, render_mode, threads, max_episode_steps
        VectorEnv.__init__(self, "stream", *options, **arguments)
