"""A training run, from its settings to its closing table.

A run is a series of rounds. Each round seeds itself from the run's seed and its own number, and
ends on a checkpoint, so a resumed run goes on as if it had never stopped. DQN alone differs, as
its replay buffer is not saved.
"""

import copy
import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common import logger as sb3_logger

from agents.agent import Agent
from agents.learning.imitation import imitate, imitation_optimizer
from agents.learning.reinforcement import ROLLOUT_STEPS, acting_network, build_model, reinforce
from agents.learning.task import Task
from agents.loading import find_device
from agents.runs.checkpoint import Curve, restore_checkpoint, save_checkpoint
from agents.runs.curve import write_curve
from agents.runs.folder import create_run, locked, read_settings
from agents.runs.settings import TrainSettings
from agents.runs.storage import save_agent
from baselines.evaluation.comparison import Comparison
from baselines.policies.reference import REFERENCES
from wimax_env.progress import progress_bar

_ROUNDS, _MAX_ROLLOUTS_PER_ROUND = 10, 100


class Run(NamedTuple):
    folder: Path
    agent: Agent
    comparison: Comparison


class _Round(NamedTuple):
    imitating: bool
    steps: range
    total: int  # of its stage


def train(
    settings: TrainSettings | None = None,
    folder: str | os.PathLike[str] | None = None,
    *,
    quiet: bool = False,
) -> Run:
    """Train in a new folder, by default under runs/, and compare the agent on test cases."""
    return resume(begin(settings or TrainSettings(), folder), quiet=quiet)


def begin(settings: TrainSettings, folder: str | os.PathLike[str] | None) -> Path:
    """Make a run's folder, but only once its settings and inputs are known to be good."""
    Task(settings)
    find_device(settings.device)
    return create_run(settings, None if folder is None else Path(folder))


def resume(folder: str | os.PathLike[str], *, quiet: bool = False) -> Run:
    """Go on with a run from its last checkpoint."""
    folder = Path(folder)
    settings = read_settings(folder)
    task = Task(settings)
    with locked(folder), ExitStack() as cleanup:
        cleanup.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(settings.threads)
        model = build_model(task, find_device(settings.device))
        untrained = Agent(copy.deepcopy(acting_network(model)))
        model.set_logger(sb3_logger.configure(str(folder / "tensorboard"), ["tensorboard"]))
        cleanup.callback(model.logger.close)
        curve = _learn(model, task, folder, quiet)

        about = {"command": settings.command(), "imitation": settings.imitation_steps > 0}
        agent = Agent(acting_network(model), about=about)
        save_agent(agent.network, folder, about)
        lines = {name: task.validate(REFERENCES[name]) for name in (task.bgwa, "greedy")}
        write_curve(folder, curve, lines, task.unit)

        references = ("bgwa_nt", "bgwa_su", "greedy", "naive", "random")
        policies = {"agent": agent, **{name: name for name in references}, "untrained": untrained}
        with progress_bar("Testing", shown=not quiet) as progress:
            comparison = task.test(policies, progress)
        comparison.focus = "agent"
        comparison.notes[:0] = task.notes
        comparison.save(folder)
    return Run(folder, agent, comparison)


def _rounds(settings: TrainSettings) -> Iterator[_Round]:
    for imitating, steps in ((True, settings.imitation_steps), (False, settings.steps)):
        rollouts = -(-steps // ROLLOUT_STEPS)
        length = min(-(-rollouts // _ROUNDS), _MAX_ROLLOUTS_PER_ROUND) * ROLLOUT_STEPS
        total = rollouts * ROLLOUT_STEPS
        for start in range(0, total, length or 1):
            yield _Round(imitating, range(start, min(start + length, total)), total)


def _learn(model: Any, task: Task, folder: Path, quiet: bool) -> Curve:
    settings, rounds = task.settings, list(_rounds(task.settings))
    optimizers = [model.policy.optimizer]
    if settings.imitation_steps:
        optimizers.append(imitation_optimizer(model.policy.network))

    def validation_return() -> float:
        return float(task.validate(Agent(acting_network(model))))

    curve = restore_checkpoint(folder, model.policy, optimizers) or [(0, validation_return())]
    done, total = curve[-1][0], sum(len(each.steps) for each in rounds)
    with progress_bar("Training", shown=not quiet) as progress:

        def advance(steps: int) -> None:
            nonlocal done
            done += steps
            progress(done, total)

        progress(done, total)
        for number in range(len(curve) - 1, len(rounds)):
            imitating, steps, stage_total = rounds[number]
            seed = int(np.random.SeedSequence([settings.seed, number]).generate_state(1)[0])
            if imitating:
                network = model.policy.network
                loss = imitate(network, optimizers[1], task, steps, stage_total, seed, advance)
                model.logger.record("imitation/loss", loss)
            else:
                reinforce(model, steps, stage_total, seed, advance)
            curve.append((done, validation_return()))
            save_checkpoint(folder, model.policy, optimizers, curve)
            model.logger.record("validation/return", curve[-1][1])
            model.logger.dump(done if imitating else steps.stop)
    return curve
