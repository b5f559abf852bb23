"""Time and memory of reading a log, up to ten million rows."""

import subprocess
import sys
import tempfile
from pathlib import Path

from timing import Targets

PHONES, ROWS_A_SECOND = 20, 10
# In a process of its own, so that the peak is this log's.
MEASURE = """
import resource, sys, time, wimax_env
def peak(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before, start = peak(), time.perf_counter()
rows = sum(file.rows for file in wimax_env.load_traces(sys.argv[1]).files)
print(rows, time.perf_counter() - start, (peak() - before) / 1024)
"""


def write_log(path: Path, rows: int) -> None:
    with path.open("w") as log:
        log.write("time_s,imsi,sinr_db\n")
        for tick in range(rows // PHONES):
            moment = f"{tick / ROWS_A_SECOND:.1f}"
            log.write(
                "".join([f"{moment},{ue},{tick * (ue + 1) % 251 / 10}\n" for ue in range(PHONES)])
            )


def measured(rows: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder, "log.csv"), rows)
        output = subprocess.check_output([sys.executable, "-c", MEASURE, path], text=True)
    read, seconds, megabytes = map(float, output.split())
    assert read == rows
    print(f"  {rows:,} rows: {seconds:.1f} s, {megabytes:,.0f} MB")
    return seconds, megabytes


if __name__ == "__main__":
    targets = Targets()
    for what, small, large in zip(
        ("time", "memory"), measured(10**6), measured(10**7), strict=True
    ):
        targets.at_most(f"log: {what} at ten million rows / at one million", large / small, 15)
    raise SystemExit(targets.missed > 0)
