"""The panel: seven families of channel, on each of which an agent must keep up with the rules.

    python benchmarks/channels.py [--ucc5g FOLDER] [--dortmund FOLDER] [stream] [broadcast]

The two public sets are the held-out families: no training and no choice of a setting may use them.
"""

import argparse
from pathlib import Path

import numpy as np
from timing import Targets

import baselines
import wimax_env
from wimax_env.files.logs.phones import TraceFile
from wimax_env.files.logs.traces import Traces
from wimax_env.model.radio import THREE_GPP
from wimax_env.types import Arguments

# For each agent: the rules that it must keep up with, and the episodes with their sizes.
RULES = {"stream": ("myopic", "cautious"), "broadcast": ("myopic", "backoff", "expected")}
EPISODES = {"stream": 100, "broadcast": 30}
SIZES = {
    "stream": {"subscribers": 50, "bandwidth_khz": 2000, "frames": 100},
    "broadcast": {"subscribers": 100, "bandwidth_khz": 8000, "frames": 50},
}


def hold_and_jump(phones: int = 60, seconds: int = 120, hold_s: int = 10) -> Traces:
    """Make logs in which each phone, at a phase of its own, jumps to a new SNR and holds it."""
    rng = np.random.default_rng(0)
    files = []
    for phone in range(phones):
        levels_db = rng.integers(2, 23, seconds // hold_s + 1).astype(float)
        snr_db = levels_db[(np.arange(seconds) + rng.integers(hold_s)) // hold_s]
        files.append(TraceFile(f"phone {phone}", (snr_db,), seconds, {}, 0))
    return Traces(tuple(files))


def two_levels(phones: int = 24, seconds: int = 1000) -> Traces:
    """Make logs in which each phone has a low or a high CQI, and seldom switches."""
    rng = np.random.default_rng(0)
    files = []
    for phone in range(phones):
        is_high = (rng.integers(2) + np.cumsum(rng.random(seconds) < 0.01)) % 2
        cqi = np.where(is_high, 13, 5) + rng.integers(2, size=seconds)
        cqi = np.where(rng.random(seconds) < 0.1, rng.integers(5, 15, seconds), cqi)
        snr_db = np.array(THREE_GPP.snr_middles_db)[cqi - 1]
        files.append(TraceFile(f"phone {phone}", (snr_db,), seconds, {}, 0))
    return Traces(tuple(files))


def panel(ucc5g: Path | None = None, dortmund: Path | None = None) -> dict[str, Arguments]:
    """Return each channel's environment arguments. A public set is in if its folder is given."""
    channels: dict[str, Arguments] = {
        "default": {},
        "urban": {"generator": "urban"},
        "hold-and-jump": {"traces": hold_and_jump()},
        "two levels": {"traces": two_levels()},
        "nearly still": {"channel": wimax_env.Channel(correlation=0.999, speed_m_per_frame=0)},
        "fast": {"channel": wimax_env.Channel(correlation=0.4, speed_m_per_frame=30)},
    }
    if ucc5g:
        channels["ucc5g"] = {"traces": wimax_env.load_traces(ucc5g)}
    if dortmund:
        columns = {"time": 1, "snr": 9}
        channels["dortmund"] = {"traces": wimax_env.load_traces(dortmund, columns=columns)}
    return channels


def lead_percent(agent: str, channel: str, arguments: Arguments, split: str) -> float:
    """Print an agent's row for one channel, and return its lead over the best rule there."""
    report = baselines.compare_episodes(
        [agent, *RULES[agent]],
        agent,
        EPISODES[agent],
        split=split,
        jobs=None,
        **SIZES[agent],
        **arguments,
    )
    best = max(RULES[agent], key=report.mean)
    interval = report.interval(agent, against=best)
    lead, low, high = (100 * each / abs(report.mean(best)) for each in interval[:3])
    means = ", ".join(f"{name} {report.mean(name):.2f}" for name in (agent, *RULES[agent]))
    print(f"  {channel}: {means}; {lead:+.1f}% [{low:+.1f}, {high:+.1f}] over {best}", flush=True)
    return lead


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agents", nargs="*", default=list(RULES))
    parser.add_argument("--ucc5g", type=Path)
    parser.add_argument("--dortmund", type=Path)
    parser.add_argument("--split", default="test", help="use validation while you choose settings")
    flags = parser.parse_args()
    if not set(flags.agents) <= set(RULES):
        parser.error(f"the agents are {' and '.join(RULES)}")
    if not (flags.ucc5g and flags.dortmund):
        print("Without --ucc5g and --dortmund, this leaves out held-out families.")
    channels = panel(flags.ucc5g, flags.dortmund)
    targets = Targets()
    for agent in flags.agents:
        leads = [lead_percent(agent, *channel, flags.split) for channel in channels.items()]
        targets.at_least(f"{agent}: its least lead over the best rule, in %", min(leads), -0.5)
        targets.at_least(f"{agent}: its mean lead, in %", float(np.mean(leads)), 0)
    raise SystemExit(targets.missed > 0)
