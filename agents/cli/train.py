"""The `wimax train` command, which starts or resumes a training run."""

import shlex
import sys
from dataclasses import dataclass, fields
from pathlib import Path

from agents.runs.folder import (
    RUNS,
    latest_unfinished,
    read_settings,
    read_split,
    refuse_if_used,
    with_absolute_paths,
)
from agents.runs.settings import TrainSettings
from agents.runs.task import Task
from wimax_env.arguments import argument
from wimax_env.checks import InputError
from wimax_env.files.writing import check_writable


def train_settings(command: TrainSettings) -> TrainSettings:
    """Return a command's training settings, without its own flags."""
    return TrainSettings(
        **{each.name: getattr(command, each.name) for each in fields(TrainSettings)}
    )


@dataclass(frozen=True, kw_only=True)
class Train(TrainSettings):
    """Train an agent, and compare it with the references on cases that it never saw.

    Examples:
      wimax train                                     one frame, for throughput
      wimax train --env stream --algo value           streams of many frames
      wimax train --resume                            go on with the latest run
    """

    common = ("env", "algo", "steps", "seed", "folder", "resume")

    folder: Path | None = argument(
        None, "new or empty. Unset: the next free name under runs/.", metavar="FOLDER"
    )
    resume: bool = argument(False, "go on with --folder, or the latest unfinished run.")
    named: frozenset[str] = argument(frozenset(), "the flags that were given.", flag=False)

    def run(self) -> None:
        check_writable(self.folder or RUNS)
        if self.resume:
            folder = self.folder or latest_unfinished()
            stored = read_settings(folder)
            self._check_unchanged(stored)
            task = Task(stored, read_split(folder))
        else:
            if self.folder is not None:
                refuse_if_used(self.folder)
            settings = train_settings(self)
            settings.check(named=self.named)
            task = Task(settings)
        from agents.learning.training import finish_run, start_run  # loads torch, so only now

        if not self.resume:
            folder = start_run(task, self.folder)
        print(f"Run folder: {folder}", flush=True)
        try:
            finish_run(task, folder).comparison.print()
        except KeyboardInterrupt:
            hint = shlex.join(["wimax", "train", "--resume", "--folder", str(folder)])
            print(f"To go on from the last checkpoint: {hint}", file=sys.stderr)
            raise

    def _check_unchanged(self, stored: TrainSettings) -> None:
        given = with_absolute_paths(train_settings(self))
        for name in sorted(self.named - {"folder", "resume"}):
            value, kept = getattr(given, name), getattr(stored, name)
            if value != kept and not (name == "env" and given.kind is stored.kind):
                raise InputError(f"a resumed run keeps its {name}, {kept!r}; got {value!r}")
