"""The interface between a training run and the learner of one of its stages."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from stable_baselines3.common.logger import Logger

from agents.networks.base import Network
from agents.runs.recipes import Stage
from agents.runs.task import Task

ROLLOUT_STEPS = 2048


class Round(NamedTuple):
    """The part of a stage that lies between two checkpoints."""

    steps: range
    total: int  # of its stage
    seed: int  # from the run's seed and the round's number alone


class Learner:
    """Runs one stage of training, a round at a time.

    A subclass takes the stage's `options` as further arguments, `learning_rate` among them.
    """

    optimizer: torch.optim.Optimizer
    rollout_steps = ROLLOUT_STEPS
    logs_by_stage = False  # whether its logs count steps from the stage's start, not the run's

    def __init__(self, task: Task, stage: Stage, network: Network) -> None:
        self.task, self.stage, self.network = task, stage, network
        self.module: torch.nn.Module = network  # holds every weight

    def learn(self, this_round: Round, advance: Callable[[int], object], logger: Logger) -> None:
        """Train for one round, and call `advance` with each number of steps taken."""
        raise NotImplementedError

    def acting_network(self) -> Network:
        """Return the network that chooses actions, with the present weights."""
        return self.network

    def extra_state(self) -> dict[str, torch.Tensor]:
        """Return what a checkpoint needs beside weights and optimizers, such as a replay buffer."""
        return {}

    def load_extra_state(self, state: dict[str, torch.Tensor]) -> None:
        pass
