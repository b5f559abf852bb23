"""The share of default training's wall time that the environment and its adapter take."""

import time
from collections.abc import Callable

import torch
from timing import Targets

from agents.learning.learner import ROLLOUT_STEPS
from agents.learning.training import build_learners, untrained_network
from agents.runs.settings import TrainSettings
from agents.runs.task import Task
from wimax_env.types import Unchecked

if __name__ == "__main__":
    torch.set_num_threads(TrainSettings.threads)
    task = Task(TrainSettings())
    model = build_learners(task, untrained_network(task.settings))[0].model
    model.learn(ROLLOUT_STEPS)
    spent: list[float] = []

    def timed(method: Callable[..., Unchecked]) -> Callable[..., Unchecked]:
        def call(*args: Unchecked, **kwargs: Unchecked) -> Unchecked:
            start = time.perf_counter()
            result = method(*args, **kwargs)
            spent.append(time.perf_counter() - start)
            return result

        return call

    for name in ("reset", "step", "env_method"):
        setattr(model.env, name, timed(getattr(model.env, name)))
    began = time.perf_counter()
    model.learn(10 * ROLLOUT_STEPS)
    targets = Targets()
    targets.at_most("environment / training time", sum(spent) / (time.perf_counter() - began), 0.2)
    raise SystemExit(targets.missed > 0)
