"""`WimaxMulticast-v0`, single and vector."""

from typing import ClassVar, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from wimax_env.arguments import document_arguments
from wimax_env.envs.api.single import SINGLE_ARGUMENTS, Env
from wimax_env.envs.api.vector import VECTOR_ARGUMENTS, VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.multicast.batch import MulticastBatch
from wimax_env.envs.multicast.scenario import MulticastArguments, MulticastScenario
from wimax_env.types import GymValue


class MulticastEnv(Env, gym.Env[np.ndarray, GymValue]):  # skrl looks for Gymnasium among the bases
    """`WimaxMulticast-v0`: schedule one frame, one SS per step. See docs/environment.md."""

    batch_class: ClassVar[type[Batch]] = MulticastBatch
    batch: MulticastBatch

    @document_arguments(MulticastScenario, SINGLE_ARGUMENTS)
    def __init__(
        self, render_mode: str | None = None, **arguments: Unpack[MulticastArguments]
    ) -> None:
        Env.__init__(self, "multicast", render_mode, **arguments)

    @property
    def picks(self) -> np.ndarray:
        """For each action, the slot of the SS that it serves now; `max_subscribers` for stop."""
        return self.batch.picked_slots()[0]


class MulticastVectorEnv(VectorEnv, gym.vector.VectorEnv):
    """`num_envs` copies of `WimaxMulticast-v0`, stepped in one compiled call."""

    batch_class: ClassVar[type[Batch]] = MulticastBatch
    batch: MulticastBatch

    @document_arguments(MulticastScenario, VECTOR_ARGUMENTS)
    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        **arguments: Unpack[MulticastArguments],
    ) -> None:
        options = num_envs, autoreset_mode, render_mode, threads, max_episode_steps
        VectorEnv.__init__(self, "multicast", *options, **arguments)
