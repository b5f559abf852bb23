"""A first run, on an empty cache of compiled code, against a second."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import Targets

REPEATS = 5
ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs" / "install.md").read_text()
EXAMPLE = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[0]
WIMAX = Path(sys.executable).with_name("wimax")
COMMANDS = {
    "wimax solve": [WIMAX, "solve", "docs/examples/figure2.csv", "--bandwidth", "80"],
    "a first episode": [sys.executable, "-c", EXAMPLE],
}


def seconds(command: list, cache: str) -> float:
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run(command, cwd=ROOT, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    targets = Targets()
    for name, command in COMMANDS.items():
        pairs = []
        for _ in range(REPEATS):
            with tempfile.TemporaryDirectory() as cache:
                pairs.append((seconds(command, cache), seconds(command, cache)))
        first, second = map(statistics.median, zip(*pairs, strict=True))
        print(f"  {name}: {first:.1f} s, then {second:.1f} s")
        targets.at_most(f"{name}: first run / second", first / second, 4)
    raise SystemExit(targets.missed > 0)
