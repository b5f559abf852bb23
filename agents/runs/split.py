"""Which of a user's cells and logs a run trains, is validated and is tested on, by checksum."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from wimax_env.checks import InputError
from wimax_env.files.logs.phones import TraceFile
from wimax_env.files.logs.traces import Traces
from wimax_env.files.text import file_error, parse_json, read_text
from wimax_env.files.writing import write_json
from wimax_env.model.broadcast import AnyCell

FORMAT, VERSION = "wimax-split", 2
SPLIT = "split.json"
HELD_OUT_EVERY = 5
ROLES = ("train", "validation", "test")

# The name and checksum of each cell or log, as in {"train": [["a.csv", "5f0c"]], "test": ...}.
Roles = dict[str, list[list[str]]]
Split = dict[str, Roles]  # by "cells" or "traces"
Item = TypeVar("Item", bound=AnyCell | TraceFile)


def hold_out(
    cells: Sequence[Item], tested: Sequence[Item] | None = None
) -> tuple[list[Item], list[Item]]:
    """Divide cells into training and test cells, with no copy in both.

    Without `tested`, every fifth is a test cell; of fewer than five, the last.
    """
    if tested is None:
        distinct = _drop_copies(cells)
        tested = distinct[HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY] or distinct[-1:]
    checksums = {cell.checksum() for cell in tested}
    return [cell for cell in cells if cell.checksum() not in checksums], list(tested)


def hold_out_validation(cells: Sequence[Item]) -> tuple[list[Item], list[Item]]:
    """Divide cells into training cells and, if there are five or more, every fifth to validate."""
    return hold_out(cells, _drop_copies(cells)[HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY])


def _drop_copies(cells: Sequence[Item]) -> list[Item]:
    return list({cell.checksum(): cell for cell in cells}.values())


def describe_roles(
    train: Sequence[Item], validation: Sequence[Item], test: Sequence[Item]
) -> Roles:
    return {
        role: [[item.name, item.checksum()] for item in items]
        for role, items in zip(ROLES, (train, validation, test), strict=True)
    }


def find_stored(
    stored: Sequence[Sequence[str]], items: Sequence[Item], source: str | None
) -> list[Item]:
    """Find the items that a split lists, in its order, whatever they are now called."""
    by_checksum = {item.checksum(): item for item in items}
    # Among copies of one file, the one that still has the stored name is preferred.
    by_name = {(item.name, item.checksum()): item for item in items}
    if missing := [name for name, checksum in stored if checksum not in by_checksum]:
        raise InputError(
            f"{source} has lost or changed {len(missing)} of the files of this run, such as "
            f"{missing[0]!r}; put them back, or start a new run"
        )
    return [by_name.get((name, checksum), by_checksum[checksum]) for name, checksum in stored]


def as_stored(logs: Traces, stored: Roles) -> Traces:
    """Return the logs as a run read them, which an earlier release may have done differently."""
    checksums = {checksum for listed in stored.values() for _, checksum in listed}
    files: list[TraceFile] = []
    for file in logs.files:
        former = [part for part in file.former if part.checksum() in checksums]
        files += former
        if not former or file.checksum() in checksums:
            files.append(file)
    return replace(logs, files=tuple(files))


def seen_checksums(split: Split) -> list[str]:
    """Return the checksums of all that a split trains or validates on, so that no test uses it."""
    seen = [entry for roles in split.values() for entry in roles["train"] + roles["validation"]]
    return sorted({checksum for _, checksum in seen})


def write_split(folder: Path, split: Split) -> None:
    if split and not (folder / SPLIT).exists():
        write_json(folder / SPLIT, {"format": FORMAT, "version": VERSION, **split})


def read_split(folder: Path) -> Split:
    """Read a run's split. It is empty if the run has no files, or is older than split.json."""
    path = folder / SPLIT
    if not path.exists():
        return {}
    document = parse_json(path, read_text(path), FORMAT, VERSION)
    try:
        parts = {part: document[part] for part in ("cells", "traces") if part in document}
        if document["version"] == 1:  # such a run validates on its training files
            parts = {part: {**roles, "validation": []} for part, roles in parts.items()}
        return {
            part: {role: [[name, checksum] for name, checksum in roles[role]] for role in ROLES}
            for part, roles in parts.items()
        }
    except (KeyError, TypeError, ValueError):
        raise file_error(path, "damaged: it does not list names and checksums") from None
