"""The task and the training files of an agent whose own file does not state them."""

import shlex
from pathlib import Path
from typing import Any

from agents.runs.folder import read_settings
from agents.runs.split import read_split, seen_in
from agents.runs.task import Task
from wimax_env.checks import InputError
from wimax_env.envs.kinds import find_kind


def provenance_of_version_1(folder: Path, about: dict[str, Any]) -> dict[str, Any]:
    """Such an agent records only its command. What it saw is taken from its files as they are."""
    try:
        words = shlex.split(about["command"])
        flags = {
            flag[2:].replace("-", "_"): word
            for flag, word in zip(words, [*words[1:], ""], strict=True)
        }
        given: dict[str, Any] = {"objective": flags.get("objective", "throughput")}
        given["fairness"] = "--fairness" in words
        if "interruption_penalty" in flags:
            given["interruption_penalty"] = float(flags["interruption_penalty"])
        found: dict[str, Any] = {"task": find_kind(flags.get("env", "multicast")).task(given)}
    except (KeyError, ValueError, AttributeError):
        return {}
    if {"--cells", "--traces"} & set(words):
        try:
            found["seen"] = seen_in(read_split(folder) or Task(read_settings(folder)).split)
        except InputError:  # its files are gone
            return found
    return found
