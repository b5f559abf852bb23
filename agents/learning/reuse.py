"""Training the network for shared bands, by imitation of the exact optimum."""

from collections.abc import Callable

import torch
from stable_baselines3.common.logger import Logger

from agents.learning.imitation import imitate, imitation_optimizer
from agents.learning.learner import Learner, Round
from agents.networks.reuse.network import ReuseArchitecture, ReuseNetwork
from agents.runs.task import Task


class ReuseLearner(Learner):
    module: ReuseNetwork

    def __init__(self, task: Task, device: torch.device) -> None:
        self.task, settings = task, task.settings
        torch.manual_seed(settings.seed % 2**63)
        self.module = ReuseNetwork(ReuseArchitecture(settings.width, settings.depth)).to(device)
        self.optimizers = [imitation_optimizer(self.module)]

    def stages(self) -> dict[str, int]:
        return {"imitation": self.task.settings.steps}

    def network(self) -> ReuseNetwork:
        return self.module

    def learn(self, this_round: Round, advance: Callable[[int], object], logger: Logger) -> None:
        loss = imitate(self.module, self.optimizers[0], self.task, this_round, advance)
        logger.record("imitation/loss", loss)
