"""Brings the run folders of earlier releases to today's format."""

from dataclasses import replace
from pathlib import Path

from wimax_env.compat.stored_logs import former_columns
from wimax_env.files.columns import parse_columns
from wimax_env.files.logs.phones import TraceFile
from wimax_env.files.logs.traces import Traces
from wimax_env.types import Json


def upgrade_settings(stored: dict[str, Json], version: int) -> dict[str, Json]:
    """Return the settings under which a run of this format version goes on as it began."""
    settings = {"recipe": 1, **stored}  # the only one before runs named theirs
    words = stored.get("ladder_columns")  # None before qualities had scales
    if stored.get("ladders") and (words is None or version < 4):
        given = None if words is None else parse_columns(words)
        columns = former_columns(Path(stored["ladders"]), given)
        settings["ladder_columns"] = [f"{role}={each}" for role, each in columns.items()]
    if version < 4 and (stored.get("traces") or stored.get("cells")):
        settings["columns"] = [*stored.get("columns", ()), "rules=old"]
    if version == 1 and stored.get("algo") in ("ppo", "a2c", "dqn"):
        settings["shortlist"] = 0  # there was none, so SB3's MLPs saw the full form
    if version < 4 and (stored.get("algo") == "imitation" or stored.get("steps") == 0):
        settings["learning_rate"] = None  # imitation ignored it
    return settings


def upgrade_roles(roles: dict[str, Json], version: int) -> dict[str, Json]:
    """Return the files of each role in a split. Version 1 validated on its training files."""
    return {**roles, "validation": []} if version == 1 else roles


def logs_as_stored(logs: Traces, checksums: set[str]) -> Traces:
    """Return the logs as a run read them, which an earlier release may have done differently."""
    files: list[TraceFile] = []
    for file in logs.files:
        former = [part for part in file.former if part.checksum() in checksums]
        files += former
        if not former or file.checksum() in checksums:
            files.append(file)
    return replace(logs, files=tuple(files))
