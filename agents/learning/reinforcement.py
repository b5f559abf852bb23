"""Reinforcement learning with Stable-Baselines3."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.agent import Network
from agents.learning.task import Task
from agents.networks.flat import FlatNetwork
from agents.sb3.vec_env import SB3VecEnv
from agents.sb3_policy import SharedPolicy

COPIES, STEPS_PER_COPY = 128, 16
ROLLOUT_STEPS = COPIES * STEPS_PER_COPY
_STREAM_DISCOUNT = 0.97  # per pick; a frame has about ten
_REPLAY_BYTES = 500e6


class _RelativeRewards(VecEnvWrapper):
    """Rewards as a share of the cell's total value, so that large and small cells count alike."""

    def __init__(self, venv: SB3VecEnv) -> None:
        super().__init__(venv)
        self._cells = venv.batch.state.cells

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        totals = self._cells["total_value"].clip(min=1e-12)
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, (rewards / totals).astype(np.float32), dones, infos


def build_model(task: Task, device: torch.device) -> Any:
    settings = task.settings
    env = _RelativeRewards(SB3VecEnv(task.environment(COPIES)))
    options: dict[str, Any] = {
        "gamma": _STREAM_DISCOUNT if settings.is_stream else 1.0,
        "seed": settings.seed % 2**32,
        "device": device,
    }
    if settings.learning_rate is not None:
        options["learning_rate"] = settings.learning_rate
    if settings.algo == "a2c":
        return A2C("MlpPolicy", env, n_steps=4, **options)
    if settings.algo == "dqn":
        length = len(env.venv.get_attr("batch", 0)[0].scales)
        replay = max(min(100_000, int(_REPLAY_BYTES / (8 * length))), 2 * COPIES)
        return DQN("MlpPolicy", env, buffer_size=replay, batch_size=256, train_freq=1, **options)
    options |= {"n_steps": STEPS_PER_COPY, "batch_size": 256, "n_epochs": 2}
    if settings.algo == "ppo":
        return PPO("MlpPolicy", env, **options)
    shape = {name: getattr(settings, name) for name in ("width", "depth", "without")}
    # Only imitation trains the risk that caution weighs.
    shape["caution"] = settings.caution if settings.imitation_steps and settings.is_stream else 0.0
    return MaskablePPO(SharedPolicy, env, policy_kwargs=shape, **{"learning_rate": 1e-3, **options})


def acting_network(model: Any) -> Network:
    policy = model.policy
    return policy.network if isinstance(policy, SharedPolicy) else FlatNetwork.of_sb3(policy)


def reinforce(
    model: Any, steps: range, total: int, seed: int, advance: Callable[[int], object]
) -> None:
    """Learn for one round, the `steps` of `total`, on episodes that `seed` alone decides."""
    # SB3's schedules would start again with each call of learn().
    model.lr_schedule = lambda _: model.learning_rate * max(1 - model.num_timesteps / total, 0.05)
    if isinstance(model, DQN):
        model.exploration_schedule = lambda _: max(1 - 9.5 * model.num_timesteps / total, 0.05)
    model.set_random_seed(seed)
    model.num_timesteps, model._last_obs = steps.start, None

    def on_step(*_: Any) -> bool:
        advance(COPIES)
        return True

    every = {"DQN": 1000, "A2C": 20}.get(type(model).__name__, 1)
    model.learn(len(steps), on_step, log_interval=every, reset_num_timesteps=False)
