"""Reinforcement learning with Stable-Baselines3."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agents.agent import Network
from agents.learning.imitation import imitate, imitation_optimizer
from agents.learning.learner import ROLLOUT_STEPS, Learner, Round
from agents.networks.mlp import MlpNetwork
from agents.runs.task import Task
from agents.sb3.policy import SharedPolicy
from agents.sb3.vec_env import SB3VecEnv
from wimax_env.types import Arguments

# SB3's PPO, A2C or DQN, or MaskablePPO. Their common base lacks members that are used here.
SB3Model: TypeAlias = Any

COPIES = 128
_REPLAY_BYTES = 500e6
_REPLAY_PARTS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
# What a shortlist changes of each algorithm's settings; these were chosen on validation cells.
_ON_SHORTLIST: dict[str, Arguments] = {
    "ppo": {"learning_rate": 2e-3, "n_epochs": 8},
    "a2c": {"learning_rate": 3e-3, "normalize_advantage": True},
    "dqn": {"learning_rate": 1e-3, "gradient_steps": 8, "target_update_interval": 2000},
}
# A frame takes many steps, so a discount per step would pay PPO for ending frames early.
# Episodes of a few frames need no discount.
_SHORT_STREAM_FRAMES = 3
_ON_SHORT_STREAMS: Arguments = {
    "gamma": 1.0,
    "gae_lambda": 0.95,
    "n_steps": 64,
    "batch_size": 1024,
    "n_epochs": 4,
}


class _RelativeRewards(VecEnvWrapper):
    """Rewards as a share of the cell's total value, so that large and small cells count alike."""

    def __init__(self, venv: SB3VecEnv) -> None:
        super().__init__(venv)
        self._cells = venv.batch.state.cells

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        totals = self._cells["total_value"].clip(min=1e-12)
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, (rewards / totals).astype(np.float32), dones, infos


class SB3Learner(Learner):
    """Imitation of the optimum, if the settings ask for it, then reinforcement."""

    def __init__(self, task: Task, device: torch.device) -> None:
        self.task = task
        self.model = build_model(task, device)
        self.module = self.model.policy
        settings = task.settings
        if settings.trains_on_short_streams:
            self.rollout_steps = self.model.n_steps * COPIES
        # Only imitation leaves logits that tell how sure the network is.
        if settings.imitation_steps and not settings.steps and settings.recipe > 1:
            network = self.model.policy.network
            network.architecture = replace(network.architecture, largest_first=True)
        self.optimizers = [self.model.policy.optimizer]
        if task.settings.imitation_steps:
            self.optimizers.append(imitation_optimizer(self.model.policy.network))

    def stages(self) -> dict[str, int]:
        settings = self.task.settings
        return {"imitation": settings.imitation_steps, "reinforcement": settings.steps}

    def network(self) -> Network:
        policy = self.model.policy
        return policy.network if isinstance(policy, SharedPolicy) else MlpNetwork.from_sb3(policy)

    def learn(self, this_round: Round, advance: Callable[[int], object], logger: Logger) -> None:
        if this_round.stage == "imitation":
            network = self.model.policy.network
            loss = imitate(network, self.optimizers[1], self.task, this_round, advance)
            logger.record("imitation/loss", loss)
        else:
            self.model.set_logger(logger)
            reinforce(self.model, this_round.steps, this_round.total, this_round.seed, advance)

    def extra_state(self) -> dict[str, torch.Tensor]:
        if self.task.settings.algo != "dqn":
            return {}
        model, buffer = self.model, self.model.replay_buffer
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


def build_model(task: Task, device: torch.device) -> SB3Model:
    """Build the SB3 model that the task's settings ask for, with its environment."""
    settings, form = task.settings, task.settings.form()
    episodes = {"frames": _SHORT_STREAM_FRAMES} if settings.trains_on_short_streams else {}
    env = _RelativeRewards(SB3VecEnv(task.environment(COPIES, **form, **episodes)))
    length = int(np.prod(env.observation_space.shape or ()))
    replay = max(min(100_000, int(_REPLAY_BYTES / (8 * length))), 2 * COPIES)
    ppo = {"n_steps": ROLLOUT_STEPS // COPIES, "batch_size": 256, "n_epochs": 2}
    shape = {name: getattr(settings, name) for name in ("width", "depth", "without")}
    # Only imitation trains the risk that caution multiplies.
    has_risk = settings.imitation_steps and "was_satisfied" in task.probe.layout.features
    shape |= {"caution": settings.caution if has_risk else 0.0, "twins": False}
    choices: dict[str, tuple[type[SB3Model], str | type[BasePolicy], Arguments]] = {
        "a2c": (A2C, "MlpPolicy", {"n_steps": 4}),
        "dqn": (DQN, "MlpPolicy", {"buffer_size": replay, "batch_size": 256, "train_freq": 1}),
        "ppo": (PPO, "MlpPolicy", ppo),
        "maskable_ppo": (
            MaskablePPO,
            SharedPolicy,
            ppo | {"policy_kwargs": shape, "learning_rate": 1e-3},
        ),
    }
    algorithm, policy, options = choices[str(settings.algo)]
    options["gamma"] = settings.kind.training.discount
    if form:
        options |= _ON_SHORTLIST[str(settings.algo)]
    if settings.trains_on_short_streams:
        options |= _ON_SHORT_STREAMS
    if settings.learning_rate is not None:
        options["learning_rate"] = settings.learning_rate
    return algorithm(policy, env, seed=settings.seed % 2**32, device=device, **options)


def reinforce(
    model: SB3Model, steps: range, total: int, seed: int, advance: Callable[[int], object]
) -> None:
    """Train for one round, the `steps` of `total`, on episodes that `seed` alone decides."""
    # SB3's schedules would start again with each call of learn().
    model.lr_schedule = lambda _: model.learning_rate * max(1 - model.num_timesteps / total, 0.05)
    if isinstance(model, DQN):
        model.exploration_schedule = lambda _: max(1 - 9.5 * model.num_timesteps / total, 0.05)
    model.set_random_seed(seed)
    model.num_timesteps, model._last_obs = steps.start, None

    def on_step(*_: object) -> bool:
        advance(COPIES)
        return True

    log_interval = {"DQN": 1000, "A2C": 20}.get(type(model).__name__, 1)
    model.learn(len(steps), on_step, log_interval=log_interval, reset_num_timesteps=False)
