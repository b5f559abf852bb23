"""Reinforcement learning with Stable-Baselines3."""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agents.learning.learner import ROLLOUT_STEPS, Learner, Round
from agents.loading import find_device
from agents.networks.base import Network
from agents.networks.mlp import MlpNetwork
from agents.networks.shared import SharedNetwork
from agents.runs.recipes import Stage
from agents.runs.task import Task
from agents.sb3.policy import SharedPolicy
from agents.sb3.vec_env import SB3VecEnv
from wimax_env.checks import InputError
from wimax_env.types import Unchecked

# SB3's PPO, A2C or DQN, or MaskablePPO. Their common base lacks members that are used here.
SB3Model: TypeAlias = Any

COPIES = 128
_TRIAL_STEPS = 60  # several frames, so that a reward for interruptions shows too
_REPLAY_BYTES = 500e6
_REPLAY_PARTS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_ALGORITHMS: dict[str, SB3Model] = {"maskable_ppo": MaskablePPO, "ppo": PPO, "a2c": A2C, "dqn": DQN}


class _RelativeRewards(VecEnvWrapper):
    """Rewards as a share of the cell's total value, so that large and small cells count alike.

    A reward of the user's has a unit of its own, so it is divided by one constant, `scale`.
    """

    def __init__(self, venv: SB3VecEnv, scale: float | None) -> None:
        super().__init__(venv)
        self._cells, self._scale = venv.batch.state.cells, scale

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        totals = self._scale or self._cells["total_value"].clip(min=1e-12)
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, (rewards / totals).astype(np.float32), dones, infos


def _typical_reward(task: Task) -> float:
    """Return the mean size of the rewards other than 0 that random legal actions earn."""
    env, rng = task.environment(COPIES, autoreset_mode="SameStep"), np.random.default_rng(0)
    env.reset(seed=0)
    rewards: list[float] = []
    for _ in range(_TRIAL_STEPS):
        masks = env.action_masks()
        rewards.extend(env.step((masks * rng.random(masks.shape)).argmax(axis=1))[1])
    return float(np.abs(rewards).sum() / max(np.count_nonzero(rewards), 1)) or 1.0


class Reinforcement(Learner):
    """Trains a network that returns logits and values or, given none, SB3's plain MLP."""

    logs_by_stage = True

    def __init__(
        self,
        task: Task,
        stage: Stage,
        network: Network,
        algorithm: str,
        first_logit_scale: float | None = None,
        **options: Unchecked,
    ) -> None:
        super().__init__(task, stage, network)
        if first_logit_scale is not None:
            cast(SharedNetwork, network).scale_logits(first_logit_scale)
        settings = task.settings
        arguments = settings.form() | stage.environment
        scale = _typical_reward(task) if settings.has_own_reward else None
        env = _RelativeRewards(SB3VecEnv(task.environment(COPIES, **arguments)), scale)
        options.setdefault("gamma", task.kind.training.discount)
        if algorithm == "dqn":
            fitting = int(_REPLAY_BYTES / (8 * np.prod(env.observation_space.shape or ())))
            options.setdefault("buffer_size", max(min(100_000, fitting), 2 * COPIES))
        if network is not None:
            if not isinstance(network(task.environment(1).reset(seed=0)[0]), tuple):
                raise InputError(f"to reinforce it, {network.name} must return (logits, values)")
            options["policy_kwargs"] = {"twins": False}
        self.model: SB3Model = _ALGORITHMS[algorithm](
            "MlpPolicy" if network is None else SharedPolicy,
            env,
            seed=settings.seed % 2**32,
            device=find_device(settings.device),
            **options,
        )
        self.module = policy = self.model.policy
        if network is not None:  # in place of the one that the policy built for itself
            policy.network = network
            policy.optimizer = policy.optimizer_class(
                network.parameters(), **policy.optimizer_kwargs
            )
        self.optimizer = policy.optimizer
        self.rollout_steps = max(options.get("n_steps", 1) * COPIES, ROLLOUT_STEPS)

    def learn(self, this_round: Round, advance: Callable[[int], object], logger: Logger) -> None:
        model, (steps, total, seed) = self.model, this_round
        model.set_logger(logger)
        # SB3's schedules would start again with each call of learn().
        model.lr_schedule = lambda _: (
            model.learning_rate * max(1 - model.num_timesteps / total, 0.05)
        )
        if isinstance(model, DQN):
            model.exploration_schedule = lambda _: max(1 - 9.5 * model.num_timesteps / total, 0.05)
        model.set_random_seed(seed)
        model.num_timesteps, model._last_obs = steps.start, None

        def on_step(*_: object) -> bool:
            advance(COPIES)
            return True

        log_interval = {"DQN": 1000, "A2C": 20}.get(type(model).__name__, 1)
        model.learn(len(steps), on_step, log_interval=log_interval, reset_num_timesteps=False)

    def acting_network(self) -> Network:
        return MlpNetwork.from_sb3(self.model.policy) if self.network is None else self.network

    def extra_state(self) -> dict[str, torch.Tensor]:
        model, buffer = self.model, getattr(self.model, "replay_buffer", None)
        if buffer is None:
            return {}
        state = {
            name: torch.from_numpy(getattr(buffer, name)[: buffer.size()]) for name in _REPLAY_PARTS
        }
        counters = [buffer.pos, buffer.full, model._n_calls, model.exploration_rate]
        return state | {"counters": torch.tensor(counters, dtype=torch.float64)}

    def load_extra_state(self, state: dict[str, torch.Tensor]) -> None:
        model, buffer = self.model, self.model.replay_buffer
        for name in _REPLAY_PARTS:
            getattr(buffer, name)[: len(state[name])] = state[name].numpy()
        position, full, calls, model.exploration_rate = state["counters"].tolist()
        buffer.pos, buffer.full, model._n_calls = int(position), bool(full), int(calls)
