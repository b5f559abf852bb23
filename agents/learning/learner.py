"""The interface between a training run and a learning algorithm."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from agents.agent import Network

ROLLOUT_STEPS = 2048
_ROUNDS, _MAX_ROUND_STEPS = 10, 100 * ROLLOUT_STEPS


class Round(NamedTuple):
    """The part of a stage of training that lies between two checkpoints."""

    stage: str
    steps: range
    total: int  # of its stage
    seed: int  # from the run's seed and the round's number alone


class Learner:
    """A learning algorithm with its network, trained one round at a time."""

    module: torch.nn.Module  # holds every weight
    optimizers: list[torch.optim.Optimizer]
    rollout_steps = ROLLOUT_STEPS

    def stages(self) -> dict[str, int]:
        """Return the name and the number of steps of each stage of training, in order."""
        raise NotImplementedError

    def network(self) -> Network:
        """Return the network that chooses actions."""
        raise NotImplementedError

    def learn(self, this_round: Round, advance: Callable[[int], object], logger: Logger) -> None:
        """Train for one round, and call `advance` with each number of steps taken."""
        raise NotImplementedError

    def extra_state(self) -> dict[str, torch.Tensor]:
        """Return what a checkpoint needs beside weights and optimizers, such as a replay buffer."""
        return {}

    def load_extra_state(self, state: dict[str, torch.Tensor]) -> None:
        pass

    def rounds(self, seed: int) -> Iterator[Round]:
        """Divide each stage into rounds of whole rollouts."""
        number = 0
        for stage, steps in self.stages().items():
            rollouts = math.ceil(steps / self.rollout_steps)
            length = min(math.ceil(rollouts / _ROUNDS) * self.rollout_steps, _MAX_ROUND_STEPS)
            total = rollouts * self.rollout_steps
            for start in range(0, total, max(length, 1)):
                own_seed = int(np.random.SeedSequence([seed, number]).generate_state(1)[0])
                yield Round(stage, range(start, min(start + length, total)), total, own_seed)
                number += 1
