"""`wimax train`."""

import shlex
import sys
from dataclasses import dataclass, fields
from pathlib import Path

from agents.runs.folder import anchored, latest_unfinished, read_settings
from agents.runs.settings import TrainSettings
from wimax_env.checks import InputError


def train_settings(command: TrainSettings) -> TrainSettings:
    """A command's training settings, without its own flags."""
    return TrainSettings(
        **{each.name: getattr(command, each.name) for each in fields(TrainSettings)}
    )


@dataclass(frozen=True, kw_only=True)
class Train(TrainSettings):
    """Train an agent, and compare it with the references on cases that it never saw."""

    folder: Path | None = None
    """The run's folder, new or empty. Unset: the next free name under runs/."""
    resume: bool = False
    """Go on from the last checkpoint of --folder, or of the latest unfinished run."""

    def run(self) -> None:
        from agents.learning.training import begin, resume  # loads torch

        settings = train_settings(self)
        if self.resume:
            folder = self.folder or latest_unfinished()
            _check_unchanged(anchored(settings), read_settings(folder))
        else:
            folder = begin(settings, self.folder)
        print(f"Run folder: {folder}", flush=True)
        try:
            resume(folder).comparison.print()
        except KeyboardInterrupt:
            hint = shlex.join(["wimax", "train", "--resume", "--folder", str(folder)])
            print(f"To go on from the last checkpoint: {hint}", file=sys.stderr)
            raise


def _check_unchanged(given: TrainSettings, stored: TrainSettings) -> None:
    for field in fields(TrainSettings):
        value, kept = getattr(given, field.name), getattr(stored, field.name)
        if value not in (field.default, kept):
            raise InputError(f"a resumed run keeps its {field.name}, {kept!r}; got {value!r}")
