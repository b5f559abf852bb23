"""What a release's users can observe, measured through public names alone.

`python tests/released/observed.py FILE`, run on a release, writes what test_released.py pins.
"""

import csv
import hashlib
import inspect
import io
import json
import re
import sys
import tempfile
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import gymnasium as gym
import numpy as np

import agents
import baselines
import wimax_env
from agents.cli import main

STORED = Path(__file__).parent.parent / "stored" / "v3"
LOGS, CELLS = str(STORED / "logs"), str(STORED / "cells")
COMMANDS = ("train", "evaluate", "solve", "play", "paper", "sweep", "traces")
EPISODES = {
    "multicast": ("WimaxMulticast-v0", {}),
    "multicast, users": ("WimaxMulticast-v0", {"objective": "users", "relays": (0, 9)}),
    "multicast, 3gpp": ("WimaxMulticast-v0", {"radio": "3gpp", "generator": "path_loss"}),
    "stream": ("WimaxStream-v0", {"frames": 12}),
    "stream, fair": ("WimaxStream-v0", {"frames": 12, "fairness": True, "generator": "uniform"}),
    "stream, 802.16e": ("WimaxStream-v0", {"frames": 12, "radio": "802.16e", "split": "test"}),
    "multicast shortlist": ("WimaxMulticastShortlist-v0", {}),
    "stream shortlist": ("WimaxStreamShortlist-v0", {"frames": 12}),
    "broadcast": ("WimaxBroadcast-v0", {"frames": 6}),
    "broadcast, late": ("WimaxBroadcast-v0", {"frames": 6, "report_delay": 2, "report_share": 0.5}),
    "broadcast margins": ("WimaxBroadcastMargins-v0", {"frames": 12}),
    "multicast, city": ("WimaxMulticast-v0", {"generator": "urban", "channel": {"crowds": 4}}),
    "stream, city": ("WimaxStream-v0", {"frames": 6, "generator": "urban"}),
    "stream, traces": ("WimaxStream-v0", {"frames": 6, "traces": LOGS}),
    "broadcast, city": ("WimaxBroadcast-v0", {"frames": 4, "generator": "urban"}),
    "broadcast, traces": ("WimaxBroadcast-v0", {"frames": 4, "traces": LOGS}),
    "reuse": ("WimaxReuse-v0", {}),
    "reuse, users": ("WimaxReuse-v0", {"objective": "users", "bands": 3, "radio": "802.16e"}),
    "reuse, files": ("WimaxReuse-v0", {"cells": CELLS}),
    "reuse shortlist": ("WimaxReuseShortlist-v0", {}),
}
VECTORS = (
    *("multicast", "multicast shortlist", "stream", "stream shortlist"),
    *("broadcast", "broadcast margins", "reuse", "reuse shortlist"),
)
CELL_POLICIES = (
    *("gwa_nt", "gwa_su", "bgwa_su", "bgwa_reserved_nt", "bgwa_reserved_su", "naive", "random"),
    *("greedy@4", "proportional_fair", "throughput", "users", "throughput@4"),
)
STREAM_POLICIES = ("bgwa_su", "naive", "random", "optimal", "proportional_fair", "throughput")
BROADCAST_POLICIES = (
    *("unicast", "bgwa_nt", "bgwa_su", "worst_user", "opportunistic", "greedy", "random"),
    *("optimal", "myopic", "clairvoyant"),
)
TUNED = ("cautious", "backoff", "expected")  # the tests shorten their tuning
TASKS = ("throughput", "users", "stream", "stream, 3gpp", "broadcast")
SUITES = {  # the policies that play beside each kind's usual references
    "throughput bgwa_su naive throughput@3": ("default", "paper", "scarce", "large", "path-loss"),
    "throughput users": ("urban",),
    "stream": ("stream", "stream-3gpp", "stream-crowd", "stream-urban", "stream-short"),
    "broadcast greedy": ("broadcast", "broadcast-sparse", "broadcast-late", "broadcast-urban"),
    "broadcast": ("broadcast-large",),
    "reuse bgwa_su random": ("reuse", "reuse-large"),
}
SUITE_POLICIES = {f"{name}-v1": words.split() for words, names in SUITES.items() for name in names}


def parameters(function):
    return [
        [name, each.kind.name, each.default is not each.empty]
        for name, each in inspect.signature(function).parameters.items()
    ]


def names():
    """Each public name's parameters and, for a class, those of its own public members."""
    public = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (wimax_env, wimax_env.wrappers, baselines, agents)
        for name in module.__all__
    }
    for env_id in ("WimaxMulticast-v0", "WimaxStream-v0", "WimaxBroadcast-v0", "WimaxReuse-v0"):
        public[env_id] = type(gym.make(env_id).unwrapped)
        public[f"{env_id}, vector"] = type(gym.make_vec(env_id))
    found = {}
    for name, item in public.items():
        error = inspect.isclass(item) and issubclass(item, Exception)
        found[name] = parameters(item) if callable(item) and not error else None
        for owner in item.__mro__ if inspect.isclass(item) else ():
            if owner.__module__.split(".")[0] in ("wimax_env", "baselines", "agents"):
                for member in (key for key in vars(owner) if not key.startswith("_")):
                    value = getattr(item, member)
                    own = parameters(value) if inspect.isfunction(value) else None
                    found[f"{name}.{member}"] = own
    return found


def wimax(*words):
    """Run a command, and return all that it prints."""
    text = io.StringIO()
    with redirect_stdout(text), redirect_stderr(text), suppress(SystemExit):
        main(words)
    return text.getvalue()


def flags(command):
    """The flags that a command's help lists for any kind."""
    kinds = ("multicast", "stream", "broadcast", "reuse")
    text = "".join(wimax(command, "--env", kind, "--help") for kind in kinds)
    starts = re.findall(r"^(?:│ |  )(-.*?)(?:  |$)", text, re.MULTILINE)
    return sorted({flag for start in starts for flag in re.findall(r"--[a-z][\w-]+", start)})


def accepts(command, flag):
    """Whether the parser takes a flag. An unknown flag after it keeps the command from running."""
    if flag == "--help":
        return wimax(command, flag).startswith("usage")
    positional = ["file"] if command in ("solve", "traces") else []
    return any(
        wimax(command, *positional, flag, *values, "--unknown").endswith("arguments: --unknown\n")
        for values in (["stream"], ["1"], [], ["1", "1"])
    )


def margins_db(env, step):
    shape = env.action_space.shape
    return ((np.arange(np.prod(shape)) + step) % 13).reshape(shape).astype(np.float32)


def episodes(name):
    """Digests of three seeded episodes, played with mostly legal picks, and of a vector's steps."""
    env_id, arguments = EPISODES[name]
    digests = {part: hashlib.sha256() for part in ("masks", "rewards", "observations")}

    def note(observation, reward, info):
        digests["masks"].update(info["action_mask"].tobytes() if "action_mask" in info else b"")
        digests["rewards"].update(np.float64(reward).tobytes())
        digests["observations"].update(observation.tobytes())

    env = gym.make(env_id, **arguments)
    for seed in (0, None, 2**70):
        observation, info = env.reset(seed=seed)
        note(observation, 0, info)
        step, over = 0, False
        while not over:
            step += 1
            if "action_mask" in info:
                legal = np.flatnonzero(info["action_mask"])
                action = legal[7 * step % len(legal)] if step % 5 else step % env.action_space.n
            else:
                action = margins_db(env, step)
            observation, reward, terminated, truncated, info = env.step(action)
            note(observation, reward, info)
            over = terminated or truncated
    for mode in ("NextStep", "SameStep"):
        envs = gym.make_vec(env_id, 4, autoreset_mode=mode, **arguments)
        _, info = envs.reset(seed=1)
        for step in range(200):
            masks = info.get("action_mask")
            actions = margins_db(envs, step) if masks is None else masks.argmax(axis=1)
            observation, reward, _, _, info = envs.step(actions)
            note(observation, reward, info)
    return {part: digest.hexdigest()[:16] for part, digest in digests.items()}


def vectors(name):
    """A digest of each thing that a vector returns, in each autoreset mode and under a limit."""
    env_id, arguments = EPISODES[name]
    arguments = arguments | {"subscribers": 12} | ({"frames": 3} if arguments else {})
    digests = defaultdict(hashlib.sha256)

    def note(results):
        for key, value in results.items():
            if key == "final_info":
                note({f"final {inner}": each for inner, each in value.items()})
            elif key == "final_obs":
                note({"final observation": [each for each in value if each is not None]})
            else:
                digests[key].update(np.asarray(value, np.float64).tobytes())

    for mode in ("NextStep", "SameStep", "Disabled"):
        for limit in (None, 2):
            envs = gym.make_vec(
                env_id, 3, autoreset_mode=mode, max_episode_steps=limit, **arguments
            )
            observation, info = envs.reset(seed=2)
            for step in range(60):
                if "Margins" in env_id:
                    actions = margins_db(envs, step)
                else:
                    actions = envs.action_masks().argmax(axis=1)
                observation, reward, terminated, truncated, info = envs.step(actions)
                note({"observation": observation, "reward": reward, **info})
                note({"terminated": terminated, "truncated": truncated})
                if mode == "Disabled" and (over := terminated | truncated).any():
                    observation, info = envs.reset(options={"reset_mask": over})
                    note({"observation": observation, **info})
    return {key: digest.hexdigest()[:8] for key, digest in digests.items()}


def suite_scores(name):
    """Each policy's value in a suite's first cases."""
    count = "1" if name.startswith(("stream", "broadcast", "reuse-large")) else "3"
    options = ["--cases", count, "--jobs", "1", *(["--no-optimum"] if "large" in name else [])]
    found = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        text = wimax("evaluate", *SUITE_POLICIES[name], "--suite", name, *options, "--out", folder)
        assert "Saved in" in text, text
        for row in csv.DictReader((Path(folder) / "cases.csv").read_text().splitlines()):
            if row["policy"] not in TUNED:
                found[row["policy"]].append(float(row["value"]))
    return found


def scores(task):
    if task == "stream":
        report = baselines.compare_streams(STREAM_POLICIES, 3, frames=15)
    elif task == "stream, 3gpp":
        report = baselines.compare_streams([], 2, frames=15, radio="3gpp", fairness=True)
    elif task == "broadcast":
        rules = {name: name for name in BROADCAST_POLICIES} | {
            "fixed backoff": baselines.Backoff(None, {"margin_db": 3}),
            "fixed olla": baselines.OLLA(None, {"margin_db": 2}),
            "fixed expected": baselines.Expected(None, {"spread_db": 2, "new_share": 0.6}),
        }
        report = baselines.compare_episodes(rules, "broadcast", 2, frames=6, subscribers=40)
    else:
        report = baselines.compare(CELL_POLICIES, wimax_env.draw_cells(25, seed=3), task)
    return {
        f"{policy} {metric}": float(values.mean())
        for policy, metrics in report.scores.items()
        for metric, values in metrics.items()
        if metric != "decision_ms" and policy not in TUNED
    }


if __name__ == "__main__":
    record = {
        "names": names(),
        "flags": {command: flags(command) for command in COMMANDS},
        "episodes": {name: episodes(name) for name in EPISODES},
        "vectors": {name: vectors(name) for name in VECTORS},
        "scores": {key: scores(key) for key in TASKS},
        "suites": {name: suite_scores(name) for name in SUITE_POLICIES},
    }
    lines = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in items.items())
        + "\n}"
        for part, items in record.items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
