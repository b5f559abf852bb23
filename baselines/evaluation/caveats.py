"""What a reader must know before trusting a comparison's numbers."""

from collections.abc import Iterator

from baselines.evaluation.cases import Cases
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.rollout import RolloutResult
from baselines.models.resolving import Player
from wimax_env.arguments import to_plain_data
from wimax_env.envs.kinds import KINDS
from wimax_env.files.logs.traces import HELD_OUT_EVERY

_MAX_NAMED = 5


def task_mismatch(label: str, player: Player, cases: Cases) -> Iterator[str]:
    """Warn if an agent plays another task than the one in its `trained_for`."""
    task = getattr(player, "trained_for", None) or {}
    if (kind := KINDS.get(task.get("env", ""))) is None:
        return
    defaults = kind.task({}) | {"reward": None}
    known = {name: task[name] for name in kind.task_arguments if name in task}
    known["reward"] = task.get("reward")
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
    """Warn of the cells, logs and links whose checksums are in an agent's `seen`."""
    if not (seen := getattr(player, "seen", None)):
        return
    logs = getattr(cases.probe.scenario, "split_logs", None)
    seen_cells = [cell.name for cell in cases.known_cells() if cell.checksum() in seen]
    seen_logs = [log.name for log in (logs.files if logs else ()) if log.is_among(seen)]
    links = getattr(cases.probe.scenario, "links", None)
    episodes = links[cases.probe.scenario.split] if isinstance(links, dict) else []
    seen_links = [str(at) for at, each in enumerate(episodes) if each.checksum() in seen]
    for what, names in (("cell(s)", seen_cells), ("log(s)", seen_logs), ("Links", seen_links)):
        if names:
            yield f"{label} was trained on {len(names)} of these {what}: {list_names(names)}"


def illegal_picks(label: str, played: RolloutResult) -> Iterator[str]:
    """Warn of illegal picks that cut frames short, and of continuous actions that were clipped."""
    picks = played.metrics["illegal_picks"]
    stuck_share = played.stuck_cases / len(picks)
    if stuck_share >= 0.01:
        yield (
            f"illegal picks decide {label}'s score: it sticks on them in {stuck_share:.0%} of the "
            "cases; try --play sampled or best_legal (baselines.Model(model, play=...))"
        )
    if picks.any() and played.clipped:
        yield (
            f"{picks.mean():.3g} of {label}'s actions per case lie outside the action space, and "
            "were clipped; if it trained under RescaleAction or ClipAction, pass that in wrappers="
        )


def weak_comparison(comparison: Comparison, cases: Cases) -> Iterator[str]:
    """Warn of cases that repeat a few Links, and of references that do worse than nothing."""
    scenario = cases.probe.scenario
    links = getattr(scenario, "links", None)
    if isinstance(links, dict) and cases.count > (count := len(links[scenario.split])):
        yield (
            f"the {cases.count} cases are drawn from {count} Links, so the intervals hold only for "
            "these; they say little of other episodes of your channel"
        )
    means = [comparison.mean(name) for name in comparison.scores if name in comparison.against]
    if max(means, default=0) < 0 and cases.probe.has_built_in_reward:
        yield "every main reference earns less than sending nothing, which earns 0"


def interval_notes(comparison: Comparison) -> Iterator[str]:
    """Say what the intervals allow for or, if there are none, why, and what would give them."""
    if len(comparison.cases) < 2:
        yield "one case gives no interval; play at least two"
    if comparison.source_shares is None:
        return
    logs = int((comparison.source_shares > 0).sum())
    if logs > 1:
        yield f"intervals of the value allow for the {logs} logs that the episodes draw on"
    else:
        yield (
            "one log gives no interval, as it says nothing of other phones or routes; the episodes "
            f"must draw on two, which takes the logs of at least {2 * HELD_OUT_EVERY} phones"
        )


def list_names(names: list[str]) -> str:
    listed = ", ".join(str(name) for name in names[:_MAX_NAMED])
    if len(names) > _MAX_NAMED:
        listed += f" and {len(names) - _MAX_NAMED:,} more"
    return listed
