"""The panel: nine families of channel, on which the agents meet the tuned rules.

    python benchmarks/channels.py [--ucc5g FOLDER] [--dortmund FOLDER] [stream] [broadcast]

On each channel it plays the pretrained agent, and three runs of `wimax train --fine-tune`. The runs
stay in `--folder`, so a second call goes on where the first stopped. The two public sets are the
held-out families: no pretraining and no choice of a setting may use them.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from timing import Targets

import agents
import baselines
from agents.runs.folder import SETTINGS, is_finished
from wimax_env.files.writing import write_csv
from wimax_env.types import Arguments

sys.path.append(str(Path(__file__).parents[1] / "docs" / "examples"))  # for rayleigh.py

RULES = {"stream": ("myopic", "cautious"), "broadcast": ("myopic", "backoff", "expected")}
TABLE_RULES = {"stream": "cautious_markov", "broadcast": "expected_markov"}
EPISODES = {"stream": 100, "broadcast": 30}
SEEDS = (0, 1, 2)
# Each column is the lead of an agent over a rule. "best" is the best of `RULES` on that channel.
COLUMNS = [(agent, rule) for rule in ("best", "table") for agent in ("pretrained", "fine-tuned")]


def hold_and_jump(phones: int = 60, seconds: int = 120, hold_s: int = 10) -> Iterator[np.ndarray]:
    """Yield each phone's SNRs. At a phase of its own, it jumps to a new SNR and holds it."""
    rng = np.random.default_rng(0)
    for _ in range(phones):
        levels_db = rng.integers(2, 23, seconds // hold_s + 1)
        yield levels_db[(np.arange(seconds) + rng.integers(hold_s)) // hold_s]


def two_levels(phones: int = 24, seconds: int = 1000) -> Iterator[np.ndarray]:
    """Yield each phone's CQIs. They are low or high for long, with a stray one now and then."""
    rng = np.random.default_rng(0)
    for _ in range(phones):
        is_high = (rng.integers(2) + np.cumsum(rng.random(seconds) < 0.01)) % 2
        cqis = np.where(is_high, 13, 5) + rng.integers(2, size=seconds)
        yield np.where(rng.random(seconds) < 0.1, rng.integers(5, 15, seconds), cqis)


def write_logs(folder: Path, title: str, phones: Iterator[np.ndarray]) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    for number, values in enumerate(phones):
        write_csv(folder / f"phone{number:02}.csv", [["time", title], *enumerate(values.tolist())])
    return str(folder)


def panel(folder: Path, ucc5g: str | None, dortmund: str | None) -> dict[str, Arguments]:
    """Return each channel's settings. A public set is in if its folder is given."""
    channels: dict[str, Arguments] = {
        "default": {},
        "urban": {"generator": "urban"},
        "hold-and-jump": {"traces": write_logs(folder / "jumps", "snr_db", hold_and_jump())},
        "two-levels": {"traces": write_logs(folder / "levels", "cqi", two_levels())},
        "nearly-still": {"channel": {"correlation": 0.999, "speed_m_per_frame": 0}},
        "fast": {"channel": {"correlation": 0.4, "speed_m_per_frame": 30}},
        "rayleigh": {"links": "rayleigh:rayleigh"},
    }
    if ucc5g:
        channels["ucc5g"] = {"traces": ucc5g}
    if dortmund:
        channels["dortmund"] = {"traces": dortmund, "columns": ("time=1", "snr=9")}
    return channels


def fine_tune(settings: agents.TrainSettings, folder: Path) -> agents.Agent:
    """Return the agent of a run, which is begun or finished first if need be."""
    if not (folder / SETTINGS).exists():
        agents.train(settings, folder, quiet=True)
    elif not is_finished(folder):
        agents.resume(folder, quiet=True)
    return agents.load(folder)


def leads_percent(
    env: str, channel: str, given: Arguments, folder: Path, split: str
) -> list[float]:
    """Print one channel's row, and return its lead for each of `COLUMNS`."""
    settings = agents.TrainSettings(env=env, fine_tune=True, eval_cases=1, **given)
    runs = [fine_tune(replace(settings, seed=s), folder / f"{env}-{channel}-{s}") for s in SEEDS]
    rules = {name: name for name in (*RULES[env], TABLE_RULES[env])}
    players = {"pretrained": agents.load(env), "fine-tuned": runs, **rules}
    arguments = settings.env_arguments()
    report = baselines.compare_episodes(
        players, env, EPISODES[env], split=split, timed=False, **arguments
    )
    means = ", ".join(f"{name} {report.mean(name):.2f}" for name in players)
    print(f"{env} on {channel}: {means}")
    leads = []
    for agent, against in COLUMNS:
        rule = max(RULES[env], key=report.mean) if against == "best" else TABLE_RULES[env]
        interval = report.interval(agent, against=rule)
        lead, low, high = (100 * each / abs(report.mean(rule)) for each in interval[:3])
        print(f"  {agent} over {rule}: {lead:+.2f}% [{low:+.1f}, {high:+.1f}]", flush=True)
        leads.append(lead)
    return leads


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", default=list(RULES))
    parser.add_argument("--ucc5g")
    parser.add_argument("--dortmund")
    parser.add_argument("--folder", type=Path, default=Path("runs/panel"))
    parser.add_argument("--split", default="test", help="use validation while you choose settings")
    flags = parser.parse_args()
    if not set(flags.envs) <= set(RULES):
        parser.error(f"the environments are {' and '.join(RULES)}")
    if not (flags.ucc5g and flags.dortmund):
        print("Without --ucc5g and --dortmund, this leaves out held-out families.")
    channels = panel(flags.folder, flags.ucc5g, flags.dortmund)
    targets = Targets()
    for env in flags.envs:
        rows = [leads_percent(env, *each, flags.folder, flags.split) for each in channels.items()]
        leads = dict(zip(COLUMNS, np.transpose(rows), strict=True))
        for (agent, against), column in leads.items():
            print(f"{env}, {agent} over the {against} rule: {column.mean():+.2f}% on the mean")
        tuned = leads["fine-tuned", "best"]
        targets.at_least(f"{env}, fine-tuned: least lead over the best rule, %", tuned.min(), -0.5)
        targets.at_least(f"{env}, fine-tuned: mean lead, %", tuned.mean(), 2)
    raise SystemExit(targets.missed > 0)
