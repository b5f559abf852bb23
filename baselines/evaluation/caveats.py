"""What a reader must know before trusting a comparison's numbers."""

from collections.abc import Iterable, Iterator

import numpy as np

from baselines.evaluation.cases import Cases
from baselines.evaluation.rollout import RolloutResult
from baselines.models.resolving import Player
from wimax_env.arguments import to_plain_data
from wimax_env.envs.kinds import KINDS
from wimax_env.model.broadcast import AnyCell

_MAX_NAMED = 5


def task_mismatch(label: str, player: Player, cases: Cases) -> Iterator[str]:
    """Warn if an agent plays another task than the one in its `trained_for`."""
    task = getattr(player, "trained_for", None) or {}
    if (kind := KINDS.get(task.get("env", ""))) is None:
        return
    defaults = kind.task({})
    known = {name: task[name] for name in kind.task_arguments if name in task}
    scenario = cases.probe.scenario
    same = all(
        to_plain_data(getattr(scenario, name, None)) == value for name, value in known.items()
    )
    if kind is not cases.kind or not same:
        flags = [f"--env {kind.name}"]
        for name, value in known.items():
            if value != defaults[name] or name == "objective":
                flag = f"--{name.replace('_', '-')}"
                flags.append(flag if value is True else f"{flag} {value}")
        yield (
            f"{label} plays another task than it was trained for; "
            f"the flags that match it are: {' '.join(flags)}"
        )


def seen_in_training(label: str, player: Player, cases: Cases) -> Iterator[str]:
    """Warn of the cells and logs whose checksums are in an agent's `seen`."""
    if not (seen := getattr(player, "seen", None)):
        return
    scenario = cases.probe.scenario
    logs = getattr(scenario, "split_logs", None)
    cells: Iterable[AnyCell] = scenario.pool
    if cases.cells is not None:
        cells = (cell for chunk in cases.chunks() for cell in chunk.cells or ())
    seen_cells = [cell.name for cell in cells if cell.checksum() in seen]
    seen_logs = [log.name for log in (logs.files if logs else ()) if log.is_among(seen)]
    for what, names in (("cell(s)", seen_cells), ("log(s)", seen_logs)):
        if names:
            yield f"{label} was trained on {len(names)} of these {what}: {list_names(names)}"


def illegal_picks(label: str, parts: list[RolloutResult]) -> Iterator[str]:
    """Warn of illegal picks that cut frames short, and of continuous actions that were clipped."""
    picks = np.concatenate([part.metrics["illegal_picks"] for part in parts])
    stuck_share = sum(part.stuck_cases for part in parts) / len(picks)
    if stuck_share >= 0.01:
        yield (
            f"illegal picks decide {label}'s score: it sticks on them in {stuck_share:.0%} of the "
            "cases; try --play sampled or best_legal (baselines.Model(model, play=...))"
        )
    if picks.any() and any(part.clipped for part in parts):
        yield (
            f"{picks.mean():.3g} of {label}'s actions per case lie outside the action space, and "
            "were clipped; if it trained under RescaleAction or ClipAction, pass that in wrappers="
        )


def list_names(names: list[str]) -> str:
    listed = ", ".join(str(name) for name in names[:_MAX_NAMED])
    if len(names) > _MAX_NAMED:
        listed += f" and {len(names) - _MAX_NAMED:,} more"
    return listed
