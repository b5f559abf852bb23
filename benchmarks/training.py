"""The share of default training's wall time that the environment and its adapter take."""

import time
from collections.abc import Callable
from typing import Any

import torch
from timing import Targets

from agents.learning.learner import ROLLOUT_STEPS
from agents.learning.reinforcement import build_model
from agents.runs.settings import TrainSettings
from agents.runs.task import Task

if __name__ == "__main__":
    torch.set_num_threads(TrainSettings.threads)
    model = build_model(Task(TrainSettings()), torch.device("cpu"))
    model.learn(ROLLOUT_STEPS)
    spent: list[float] = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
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
