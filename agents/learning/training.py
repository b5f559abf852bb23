"""A training run, from its settings to its closing table.

A run is a series of rounds. Each round seeds itself from the run's seed and its own number, and
ends on a checkpoint, so a resumed run goes on as if it had never stopped.
"""

import copy
import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import torch
from stable_baselines3.common import logger as sb3_logger

from agents.agent import Agent
from agents.learning.broadcast_value import BroadcastValueModel
from agents.learning.checkpoint import CHECKPOINT, Curve, restore_checkpoint, save_checkpoint
from agents.learning.curve import write_curve
from agents.learning.learner import Learner
from agents.learning.reinforcement import SB3Learner
from agents.learning.reuse import ReuseLearner
from agents.learning.stream_value import StreamValueModel
from agents.learning.value import ValueLearner, ValueModel
from agents.loading import find_device, load
from agents.runs.folder import create_run, lock_folder, read_settings
from agents.runs.settings import TrainSettings
from agents.runs.split import read_split, write_split
from agents.runs.storage import save_agent
from agents.runs.task import Task
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.runner import reference_names
from wimax_env.checks import InputError
from wimax_env.envs.broadcast.observation import BROADCAST
from wimax_env.envs.layout import Layout
from wimax_env.envs.stream.observation import STREAM
from wimax_env.progress import progress_bar

_VALUE_MODELS: dict[Layout, Callable[[Task], ValueModel]] = {
    STREAM: StreamValueModel,
    BROADCAST: BroadcastValueModel,
}


class Run(NamedTuple):
    """A finished training run: its folder, its agent, and the test against the references."""

    folder: Path
    agent: Agent
    comparison: Comparison


def train(
    settings: TrainSettings | None = None,
    folder: str | os.PathLike[str] | None = None,
    *,
    quiet: bool = False,
) -> Run:
    """Train an agent, and compare it with the references on test cases.

    Args:
        settings: everything that decides the run.
        folder: a new or empty one. None: the next free name under runs/.
        quiet: show no progress bars.
    """
    task = Task(settings or TrainSettings())
    return resume(start_run(task, folder), quiet=quiet)


def start_run(task: Task, folder: str | os.PathLike[str] | None) -> Path:
    """Make a run's folder, once its settings and inputs are known to be good."""
    find_device(task.settings.device)
    return create_run(task.settings, None if folder is None else Path(folder), task.split)


def resume(folder: str | os.PathLike[str], *, quiet: bool = False) -> Run:
    """Go on with a run from its last checkpoint.

    Args:
        folder: the run's.
        quiet: show no progress bars.
    """
    folder = Path(folder)
    settings = read_settings(folder)
    task = Task(settings, read_split(folder))
    with lock_folder(folder), ExitStack() as cleanup:
        write_split(folder, task.split)  # a run from before splits were stored gets one now
        cleanup.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(settings.threads)
        learner = _build_learner(task)
        if settings.fine_tune:
            _load_pretrained(learner, task, folder)
        untrained = Agent(copy.deepcopy(learner.network()))
        logger = sb3_logger.configure(str(folder / "tensorboard"), ["tensorboard"])
        cleanup.callback(logger.close)
        curve = _train_rounds(learner, task, folder, logger, quiet)

        agent = Agent(learner.network(), about=task.about())
        save_agent(agent.network, folder, agent.about)
        write_curve(
            folder, curve, {name: task.validate(name) for name in task.references}, task.unit
        )
        closing = reference_names(settings.kind.references.closing, settings.objective)
        references = {name: name for name in closing}
        with progress_bar("Testing", shown=not quiet) as progress:
            comparison = task.test({"agent": agent, **references, "untrained": untrained}, progress)
        comparison.focus = "agent"
        comparison.notes[:0] = task.notes
        comparison.save(folder)
    return Run(folder, agent, comparison)


def _build_learner(task: Task) -> Learner:
    device = find_device(task.settings.device)
    if task.settings.algo == "imitation":
        return ReuseLearner(task, device)
    if task.settings.algo != "value":
        return SB3Learner(task, device)
    torch.manual_seed(task.settings.seed % 2**63)
    model = _VALUE_MODELS[task.probe.layout](task)
    model.network.to(device)
    return ValueLearner(task, model)


def _load_pretrained(learner: Learner, task: Task, folder: Path) -> None:
    """Give a learner the pretrained agent's weights, unless its run began from an older agent."""
    pretrained = load(task.kind.training.agents["throughput"]).network
    if pretrained.architecture == learner.network().architecture:
        learner.module.load_state_dict(pretrained.state_dict())
    elif not (folder / CHECKPOINT).exists():
        raise InputError(
            "with --recipe 1, --fine-tune needs a pretrained agent that this release no longer "
            "ships, and this run has no checkpoint; start a new run without --recipe"
        )


def _train_rounds(
    learner: Learner, task: Task, folder: Path, logger: sb3_logger.Logger, quiet: bool
) -> Curve:
    """Train the rounds that the checkpoint lacks, and return the whole learning curve."""
    rounds = list(learner.rounds(task.settings.seed))

    def validation_return() -> float:
        return task.validate(Agent(learner.network()))

    curve = restore_checkpoint(folder, learner) or [(0, validation_return())]
    done = curve[-1][0]
    total = sum(len(each.steps) for each in rounds)
    with progress_bar("Training", shown=not quiet) as progress:

        def advance(steps: int) -> None:
            nonlocal done
            done += steps
            progress(done, total)

        progress(done, total)
        for this_round in rounds[len(curve) - 1 :]:
            learner.learn(this_round, advance, logger)
            curve.append((done, validation_return()))
            save_checkpoint(folder, learner, curve)
            logger.record("validation/return", curve[-1][1])
            logger.dump(this_round.steps.stop if this_round.stage == "reinforcement" else done)
    return curve
