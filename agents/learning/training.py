"""A training run, from its settings to its closing table.

A run is a series of rounds. Each round seeds itself from the run's seed and its own number, and
ends on a checkpoint, so a resumed run goes on as if it had never stopped.
"""

import copy
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common import logger as sb3_logger

from agents.agent import Agent
from agents.learning.checkpoint import (
    CHECKPOINT,
    Curve,
    restore_checkpoint,
    save_checkpoint,
    write_curve,
)
from agents.learning.learner import ROLLOUT_STEPS, Learner, Round
from agents.loading import find_device, load
from agents.networks.base import Network, build_network
from agents.runs.folder import create_run, lock_folder, read_settings, read_split, write_split
from agents.runs.settings import TrainSettings
from agents.runs.storage import load_agent, save_agent
from agents.runs.task import Task
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.runner import reference_names
from wimax_env.checks import InputError, import_object
from wimax_env.progress import progress_bar

_MAX_ROUND_STEPS = 100 * ROLLOUT_STEPS
_BEST = "best"  # the folder of the best round so far; the run's own agent is saved only at the end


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
    return finish_run(task, start_run(task, folder), quiet=quiet)


def start_run(task: Task, folder: str | os.PathLike[str] | None) -> Path:
    """Make a run's folder, once its settings and inputs are known to be good."""
    find_device(task.settings.device)
    if isinstance(task.settings.algorithm.network, type):  # the user's, which a learner may refuse
        build_learners(task, untrained_network(task.settings))
    return create_run(task.settings, None if folder is None else Path(folder), task.split)


def resume(folder: str | os.PathLike[str], *, quiet: bool = False) -> Run:
    """Go on with a run from its last checkpoint.

    Args:
        folder: the run's.
        quiet: show no progress bars.
    """
    folder = Path(folder)
    return finish_run(Task(read_settings(folder), read_split(folder)), folder, quiet=quiet)


def finish_run(task: Task, folder: Path, *, quiet: bool = False) -> Run:
    """Train the rounds that a run's folder lacks, then save the agent and test it."""
    settings = task.settings
    with lock_folder(folder), ExitStack() as cleanup:
        write_split(folder, task.split)  # a run from before splits were stored gets one now
        cleanup.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(settings.threads)
        learners = build_learners(task, _starting_network(task, folder))
        start = Agent(copy.deepcopy(learners[0].acting_network()))
        logger = sb3_logger.configure(str(folder / "tensorboard"), ["tensorboard"])
        cleanup.callback(logger.close)
        curve = _train_rounds(learners, task, folder, logger, quiet)

        if settings.algorithm.keeps_best:
            agent = load_agent(folder / _BEST, 1, find_device(settings.device))
            task.notes.append(_describe_best(curve))
        else:
            agent = Agent(learners[0].acting_network(), about=task.about())
        save_agent(agent.network, folder, task.about())
        write_curve(
            folder, curve, {name: task.validate(name) for name in task.references}, task.unit
        )
        closing = reference_names(settings.kind.references.closing, settings.objective)
        others = {name: name for name in closing}
        start_label = "pretrained" if settings.fine_tune and settings.recipe > 2 else "untrained"
        with progress_bar("Testing", shown=not quiet) as progress:
            comparison = task.test({"agent": agent, **others, start_label: start}, progress)
        comparison.focus = "agent"
        comparison.notes[:0] = task.notes
        comparison.save(folder)
    return Run(folder, agent, comparison)


def build_learners(task: Task, network: Network | None) -> list[Learner]:
    """Build a learner for each stage. That of `--steps` is first, as checkpoints number them."""
    settings = task.settings
    stages = sorted(settings.algorithm.stages, key=lambda stage: stage.counted_by != "steps")
    rate_is_for = "steps" if settings.steps else "imitation_steps"
    learners = []
    for stage in stages:
        options = dict(stage.options)
        if settings.learning_rate is not None and stage.counted_by == rate_is_for:
            options["learning_rate"] = settings.learning_rate
        learners.append(import_object(stage.learner)(task, stage, network, **options))
    return learners


def untrained_network(settings: TrainSettings) -> Network | None:
    """Build the algorithm's network from the run's seed. None if its learner builds one."""
    algorithm = settings.algorithm
    if algorithm.network is None:
        return None
    torch.manual_seed(settings.seed % 2**63)
    if isinstance(algorithm.network, str):
        network = build_network(algorithm.network, settings.architecture())
    else:  # not by its name, which a later class may have taken
        network = algorithm.network(algorithm.network.architecture_class(**settings.architecture()))
    if algorithm.planner and not settings.changed(algorithm.settings):
        network.load_state_dict(load(algorithm.planner).network.state_dict(), strict=False)
    return network.to(find_device(settings.device))


def _starting_network(task: Task, folder: Path) -> Network | None:
    """Return the untrained network or, to fine-tune it, one with the pretrained weights."""
    network = untrained_network(task.settings)
    if network is not None and task.settings.fine_tune:
        pretrained = load(task.kind.training.agents["throughput"]).network
        if pretrained.architecture == network.architecture:
            network.load_state_dict(pretrained.state_dict())
        elif not (folder / CHECKPOINT).exists():
            raise InputError(
                "this run fine-tunes a pretrained agent that this release no longer ships, "
                "and it has no checkpoint; start a new run"
            )
    return network


def _rounds(learners: list[Learner], settings: TrainSettings) -> Iterator[tuple[Learner, Round]]:
    """Divide each stage into rounds of whole rollouts."""
    number = 0
    for stage in settings.stages():
        (learner,) = (each for each in learners if each.stage.counted_by == stage.counted_by)
        rollouts = math.ceil(getattr(settings, stage.counted_by) / learner.rollout_steps)
        per_round = math.ceil(rollouts / settings.algorithm.rounds)
        length = min(per_round * learner.rollout_steps, _MAX_ROUND_STEPS)
        total = rollouts * learner.rollout_steps
        for start in range(0, total, length):
            seed = int(np.random.SeedSequence([settings.seed, number]).generate_state(1)[0])
            yield learner, Round(range(start, min(start + length, total)), total, seed)
            number += 1


def _train_rounds(
    learners: list[Learner], task: Task, folder: Path, logger: sb3_logger.Logger, quiet: bool
) -> Curve:
    """Train the rounds that the checkpoint lacks, and return the whole learning curve."""
    rounds = list(_rounds(learners, task.settings))

    curve = restore_checkpoint(folder, learners)

    def validate(steps: int) -> None:
        network = learners[0].acting_network()
        curve.append((steps, task.validate(Agent(network))))
        # Saved before the checkpoint, so that a run that is killed between the two saves it again.
        if task.settings.algorithm.keeps_best and _best_round(curve) == len(curve) - 1:
            save_agent(network, folder / _BEST, task.about())

    if not curve:
        validate(0)
    done = curve[-1][0]
    total = sum(len(each.steps) for _, each in rounds)
    with progress_bar("Training", shown=not quiet) as progress:

        def advance(steps: int) -> None:
            nonlocal done
            done += steps
            progress(done, total)

        progress(done, total)
        for learner, this_round in rounds[len(curve) - 1 :]:
            learner.learn(this_round, advance, logger)
            validate(done)
            save_checkpoint(folder, learners, curve)
            logger.record("validation/return", curve[-1][1])
            logger.dump(this_round.steps.stop if learner.logs_by_stage else done)
    return curve


def _best_round(curve: Curve) -> int:
    """Return the first round with the highest validation return. Round 0 is the start."""
    return int(np.argmax([value for _, value in curve]))


def _describe_best(curve: Curve) -> str:
    best = _best_round(curve)
    if not best:
        return "no round beat the starting agent on validation, so that is the agent"
    return f"the agent is that of round {best} of {len(curve) - 1}, the best on validation"
