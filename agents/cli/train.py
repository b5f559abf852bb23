"""The `wimax train` command, which starts or resumes a training run."""

import shlex
import sys
from dataclasses import dataclass, fields
from pathlib import Path

from agents.runs.flags import flag
from agents.runs.folder import (
    RUNS,
    latest_unfinished,
    read_settings,
    refuse_if_used,
    with_absolute_paths,
)
from agents.runs.settings import TrainSettings
from agents.runs.task import Task
from wimax_env.checks import InputError
from wimax_env.files.folders import check_writable


def train_settings(command: TrainSettings) -> TrainSettings:
    """Return a command's training settings, without its own flags."""
    return TrainSettings(
        **{each.name: getattr(command, each.name) for each in fields(TrainSettings)}
    )


@dataclass(frozen=True, kw_only=True)
class Train(TrainSettings):
    """Train an agent, and compare it with the references on cases that it never saw."""

    folder: Path | None = flag(
        None, "FOLDER", "The run's folder, new or empty. Unset: the next free name under runs/."
    )
    resume: bool = flag(
        False, "", "Go on from the last checkpoint of --folder, or of the latest unfinished run."
    )
    named: frozenset[str] = frozenset()

    def run(self) -> None:
        check_writable(self.folder or RUNS)
        if self.resume:
            folder = self.folder or latest_unfinished()
            self._check_unchanged(read_settings(folder))
        else:
            if self.folder is not None:
                refuse_if_used(self.folder)
            task = Task(train_settings(self))
        from agents.learning.training import resume, start_run  # loads torch, so after the checks

        if not self.resume:
            folder = start_run(task, self.folder)
        print(f"Run folder: {folder}", flush=True)
        try:
            resume(folder).comparison.print()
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
