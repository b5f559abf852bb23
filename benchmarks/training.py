"""The default training: its score, its time beside release 17e2a25's, and the environment's share.

That release is taken from git, so this needs a clone with its history.
"""

import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import torch
from timing import Targets

from agents.learning.learner import ROLLOUT_STEPS
from agents.learning.training import build_learners, untrained_network
from agents.runs.settings import TrainSettings
from agents.runs.task import Task
from wimax_env.types import Unchecked

ROOT, RELEASE, SEEDS = Path(__file__).parent.parent, "17e2a25", (0, 1, 2)


def train(code: Path, *flags: str) -> tuple[float, float]:
    """Run the train.py in `code`. Return its seconds, and the agent's share of the optimum."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, code / "train.py", *flags, "--folder", folder]
        environment = os.environ | {"PYTHONPATH": str(code)}
        start = time.perf_counter()
        subprocess.run(command, env=environment, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        rows = list(csv.DictReader(Path(folder, "results.csv").read_text().splitlines()))
    times = {row["policy"]: round(float(row["decision_ms"]), 2) for row in rows}
    share = float(rows[0]["share_of_optimum"])
    print(f"  {code.name} {' '.join(flags)}: {share:.4f} in {seconds:.1f} s; ms a frame: {times}")
    return seconds, share


def whole_runs(targets: Targets) -> None:
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder, RELEASE)
        subprocess.run(["git", "clone", "-q", ROOT, release], check=True)
        subprocess.run(["git", "-C", release, "checkout", "-q", RELEASE], check=True)
        for code in (release, ROOT):  # fills the caches of compiled code
            train(code, "--steps", "1", "--eval-cases", "2")
        before, _ = train(release, "--seed", "0")
    seconds, shares = zip(*(train(ROOT, "--seed", str(seed)) for seed in SEEDS), strict=True)
    targets.at_least("share of the optimum, mean of three seeds", statistics.mean(shares), 0.995)
    targets.at_most(f"time / that of release {RELEASE}", statistics.mean(seconds) / before, 0.35)


def share_of_environment() -> float:
    """Return the share of learning's wall time that the environment and its adapter take."""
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
    return sum(spent) / (time.perf_counter() - began)


if __name__ == "__main__":
    targets = Targets()
    whole_runs(targets)
    targets.at_most("environment / training time", share_of_environment(), 0.2)
    raise SystemExit(targets.missed > 0)
