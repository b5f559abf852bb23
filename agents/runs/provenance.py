"""The task and the training files of an agent whose own file does not state them."""

import shlex
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from agents.runs.folder import read_settings
from agents.runs.split import read_split, seen_checksums
from agents.runs.task import Task
from wimax_env.checks import InputError
from wimax_env.envs.kinds import find_kind
from wimax_env.types import Arguments, Json


def provenance_of_version_1(folder: Path, about: dict[str, Json]) -> dict[str, Json]:
    """Work out a version 1 agent's task from its command, and what it saw from its files.

    `about` is that part of its agent.json. The result has "task" and perhaps "seen". These only
    feed a report's warnings, so what cannot be worked out is left out, and the agent still loads.
    """
    try:
        words = shlex.split(about["command"])
        flags = {
            flag.removeprefix("--").replace("-", "_"): value
            for flag, value in pairwise(words)
            if flag.startswith("--")
        }
        given: Arguments = {"objective": flags.get("objective", "throughput")}
        given["fairness"] = "--fairness" in words
        if "interruption_penalty" in flags:
            given["interruption_penalty"] = float(flags["interruption_penalty"])
        found: dict[str, Json] = {"task": find_kind(flags.get("env", "multicast")).task(given)}
    except (KeyError, ValueError, AttributeError):
        return {}
    if {"--cells", "--traces"} & set(words):
        with suppress(InputError):  # its files may be gone
            found["seen"] = seen_checksums(read_split(folder) or Task(read_settings(folder)).split)
    return found
