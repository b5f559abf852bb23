"""The files of a saved comparison: what they say of their origin, and reading them again."""

import csv
import io
import json
import math
import platform
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from filelock import FileLock

from wimax_env.arguments import declarations
from wimax_env.checks import InputError
from wimax_env.envs.kinds import KINDS
from wimax_env.files.table import unescape_formula
from wimax_env.files.text import file_error, parse_json, read_text
from wimax_env.files.writing import set_aside
from wimax_env.types import Arguments, Json

if TYPE_CHECKING:
    import pandas as pd

FORMAT, VERSION, CSV_VERSION = "wimax-comparison", 2, 1
_PACKAGES = "wimax-env gymnasium numpy numba torch stable-baselines3 sb3-contrib"


def package_versions() -> dict[str, str]:
    """Return the versions of Python, and of the packages that decide a result."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions


def this_process() -> dict[str, Json]:
    """Return the command and the versions that a result of this process records."""
    command = shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]])
    return {"command": command, "versions": package_versions()}


def different_settings(first: dict[str, Json], second: dict[str, Json]) -> list[str]:
    """Name the settings in which two origins differ. One that was not given has its default."""
    if "env" not in first or "env" not in second:  # version 1 recorded none
        return []
    defaults = {"split": "test"}
    if kind := KINDS.get(first["env"]):
        for name, each in declarations(kind.scenario_class).items():
            default = getattr(kind.scenario_class, f"default_{name}", each.default)
            defaults.setdefault(name, json.loads(json.dumps(default, default=str)))
    own, theirs = (defaults | each.get("arguments", {}) for each in (first, second))
    names = [name for name in ("env", "suite", "cases_seed") if first.get(name) != second.get(name)]
    return names + sorted(name for name in own | theirs if own.get(name) != theirs.get(name))


@contextmanager
def saving(folder: Path, what: str, patterns: Iterable[str]) -> Iterator[None]:
    """Move a folder's earlier results aside, and keep out any other process that saves there."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / f".{what}.lock"):
        set_aside(folder, [path.name for pattern in patterns for path in folder.glob(pattern)])
        yield


def read_comparison(folder: Path) -> Arguments:
    """Return the fields of the `Comparison` in a folder of any release."""
    path = folder / "results.json"
    if not path.exists():
        if (folder / "curve.json").exists():
            raise file_error(folder, "holds a curve; open it with Curve.load")
        if (folder / "benchmark.csv").exists():
            raise file_error(folder, "holds a benchmark; load the subfolder of one of its suites")
        raise file_error(folder, "holds no comparison, as it has no results.json")
    document = parse_json(path, read_text(path), FORMAT, VERSION)
    try:
        summary = document["policies"]
        cases, scores, details = _read_cases(folder / "cases.csv", summary, document["cases"])
        first = next(iter(summary.values()))
        origin, notes = dict(document.get("origin", {})), list(map(str, document["notes"]))
        if "by_source" not in document and any("allow for the" in note for note in notes):
            notes.append("this older file lacks each log's part, so these intervals do not")
        shares = document.get("source_shares")
        # Version 1 named no environment, but the metrics tell which scorer has their titles.
        kind = KINDS.get(origin.get("env", "")) or max(
            KINDS.values(),
            key=lambda kind: len(first.keys() & (kind.scorer.service | kind.scorer.quality)),
        )
        return {
            "cases": cases,
            "scores": scores,
            "against": list(first["against"]),
            "unit": str(document["unit"]),
            "notes": notes,
            "focus": document.get("focus"),
            "warnings": list(document.get("warnings", ())),
            "unproven": {
                policy: (row["unproven_cases"], math.nan if row["bound"] is None else row["bound"])
                for policy, row in summary.items()
                if row.get("unproven_cases")
            },
            "scorer": kind.scorer,
            "source_shares": None if shares is None else np.array(shares, float),
            "by_source": {k: np.array(v, float) for k, v in document.get("by_source", {}).items()},
            "origin": origin,
            **{
                mark: [policy for policy, row in summary.items() if row.get(mark)]
                for mark in ("for_built_in_reward", "shipped")
            },
            "case_details": details,
            "records": _read_records(folder / "records.csv"),
        }
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, StopIteration) as error:
        raise file_error(path, f"damaged ({error!r:.80})") from None


def _read_records(path: Path) -> "pd.DataFrame | None":
    if not path.exists():
        return None
    import pandas as pd

    labels = dict.fromkeys(("policy", "case"), unescape_formula)
    try:
        records = pd.read_csv(path, converters=labels)
        return records.drop(columns="format_version")
    except (ValueError, KeyError) as error:
        raise file_error(path, f"damaged, or edited since it was saved ({error!s:.80})") from None


def _read_cases(
    path: Path, summary: dict[str, Json], count: int
) -> tuple[list[str], dict[str, dict[str, np.ndarray]], dict[str, np.ndarray]]:
    """Return the cases' labels, the scores, and the columns that describe the cases."""
    text = read_text(path)
    try:
        titles, *rows = filter(None, csv.reader(io.StringIO(text, newline="")))
        numbers = np.array([row[3:] for row in rows], float).reshape(-1, count, len(titles) - 3)
        labels = np.array([unescape_formula(row[0]) for row in rows[::count]], object)
        if [row[2] for row in rows] != [row[2] for row in rows[:count]] * len(labels):
            raise ValueError("the policies' cases are not in one order")
        columns = dict(zip(titles[3:], np.moveaxis(numbers, 2, 0), strict=True))
        del columns["format_version"]
        scores = {}
        for policy, means in summary.items():
            own = labels == policy.encode(errors="replace").decode()  # as write_csv stores it
            scores[policy] = {name: each[own] for name, each in columns.items() if name in means}
            if own.sum() != means["runs"] or not np.isclose(
                scores[policy]["value"].mean(), means["value"]
            ):
                raise ValueError(f"another value for {policy}")
    except (ValueError, KeyError, csv.Error) as error:
        raise file_error(path, f"damaged, or edited since it was saved ({error!s:.80})") from None
    details = {name: each[0] for name, each in columns.items() if name not in means}
    return [unescape_formula(row[2]) for row in rows[:count]], scores, details
