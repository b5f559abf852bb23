"""What a training run asks of a way of learning."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from agents.agent import Network

ROLLOUT_STEPS = 2048
_ROUNDS, _MAX_ROLLOUTS_PER_ROUND = 10, 100


class Round(NamedTuple):
    stage: str
    steps: range
    total: int  # of its stage
    seed: int  # from the run's seed and the round's number alone


class Learner:
    module: torch.nn.Module  # holds every weight
    optimizers: list[torch.optim.Optimizer]

    def stages(self) -> dict[str, int]:
        """The steps of each, in order."""
        raise NotImplementedError

    def network(self) -> Network:
        """The part that acts."""
        raise NotImplementedError

    def learn(self, lesson: Round, advance: Callable[[int], object], logger: Any) -> None:
        raise NotImplementedError

    def memory(self) -> dict[str, torch.Tensor]:
        return {}

    def recall(self, memory: dict[str, torch.Tensor]) -> None:
        pass

    def rounds(self, seed: int) -> Iterator[Round]:
        number = 0
        for stage, steps in self.stages().items():
            rollouts = -(-steps // ROLLOUT_STEPS)
            length = min(-(-rollouts // _ROUNDS), _MAX_ROLLOUTS_PER_ROUND) * ROLLOUT_STEPS
            total = rollouts * ROLLOUT_STEPS
            for start in range(0, total, length or 1):
                own_seed = int(np.random.SeedSequence([seed, number]).generate_state(1)[0])
                yield Round(stage, range(start, min(start + length, total)), total, own_seed)
                number += 1
