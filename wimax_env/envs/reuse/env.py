"""`WimaxReuse-v0`, single and vector."""

from typing import ClassVar, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from wimax_env.arguments import document_arguments
from wimax_env.envs.api.single import SINGLE_ARGUMENTS, Env
from wimax_env.envs.api.vector import VECTOR_ARGUMENTS, VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.multicast.env import MulticastEnv, MulticastVectorEnv
from wimax_env.envs.reuse.batch import ReuseBatch
from wimax_env.envs.reuse.scenario import ReuseArguments, ReuseScenario
from wimax_env.types import GymValue


class ReuseEnv(MulticastEnv, gym.Env[np.ndarray, GymValue]):
    """`WimaxReuse-v0`: one frame, with relays that share bands. See docs/reuse.md."""

    batch_class: ClassVar[type[Batch]] = ReuseBatch
    batch: ReuseBatch

    @document_arguments(ReuseScenario, SINGLE_ARGUMENTS)
    def __init__(self, render_mode: str | None = None, **arguments: Unpack[ReuseArguments]) -> None:
        Env.__init__(self, "reuse", render_mode, **arguments)


class ReuseVectorEnv(MulticastVectorEnv, gym.vector.VectorEnv):
    """`num_envs` copies of `WimaxReuse-v0`, stepped in one compiled call."""

    batch_class: ClassVar[type[Batch]] = ReuseBatch
    batch: ReuseBatch

    @document_arguments(ReuseScenario, VECTOR_ARGUMENTS)
    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        **arguments: Unpack[ReuseArguments],
    ) -> None:
        options = num_envs, autoreset_mode, render_mode, threads, max_episode_steps
        VectorEnv.__init__(self, "reuse", *options, **arguments)
