"""What the agent.json of an earlier release leaves out."""

import shlex
from itertools import pairwise

from wimax_env.envs.kinds import find_kind
from wimax_env.types import Arguments, Json


def task_of_version_1(about: dict[str, Json]) -> dict[str, Json]:
    """Work out a version 1 agent's task from the command in the "about" of its agent.json.

    A task only feeds a report's warnings, so an unreadable command gives {}, and the agent loads.
    """
    try:
        words = shlex.split(about["command"])
        flags = {flag.replace("_", "-"): value for flag, value in pairwise(words)}
        given: Arguments = {"objective": flags.get("--objective", "throughput")}
        given["fairness"] = "--fairness" in words
        if "--interruption-penalty" in flags:
            given["interruption_penalty"] = float(flags["--interruption-penalty"])
        return find_kind(flags.get("--env", "multicast")).task(given)
    except (KeyError, ValueError, AttributeError):
        return {}
