"""`wimax evaluate` on two cores against one, with every rule still to be tuned."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import Targets

SUITES = ("stream-v1", "broadcast-v1")


def evaluate(suite: str, jobs: int, *flags: str) -> tuple[float, list[dict[str, str]]]:
    """Return the seconds that the whole command takes, and each case's scores."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "agents.cli", "evaluate", "--suite", suite, *flags]
        command += ["--jobs", str(jobs), "--out", folder]
        environment = os.environ | {"XDG_CACHE_HOME": folder}
        start = time.perf_counter()
        subprocess.run(command, env=environment, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        rows = list(csv.DictReader((Path(folder) / "cases.csv").read_text().splitlines()))
    for row in rows:
        del row["decision_ms"]
    return seconds, rows


if __name__ == "__main__":
    targets = Targets()
    for suite in SUITES:
        evaluate(suite, 1, "--cases", "1")  # fills the cache of compiled code
        one_s, one_rows = evaluate(suite, 1)
        two_s, two_rows = evaluate(suite, 2)
        print(f"  {suite}: {one_s:.1f} s with one job, {two_s:.1f} s with two")
        targets.at_least(f"{suite}: two jobs / one", one_s / two_s, 1.6)
        differing = sum(one != two for one, two in zip(one_rows, two_rows, strict=True))
        targets.at_most(f"{suite}: rows of scores that differ", differing, 0)
    raise SystemExit(targets.missed > 0)
