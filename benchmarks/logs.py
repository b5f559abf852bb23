"""Time and memory of reading a log, in each format, as it grows tenfold."""

import subprocess
import sys
import tempfile
from pathlib import Path

from timing import Targets

PHONES, ROWS_A_SECOND = 20, 10
VECTOR = "vector {0} Net.ue[{0}].cellularNic.channelModel rcvdSinrDl:vector TV\n"
# How each format starts, and a line from its phone, time and SNR.
FORMATS = {
    ".csv": ("imsi,time_s,sinr_db\n", "%s,%s,%s\n"),
    ".jsonl": ("", '{"imsi": %s, "time_s": %s, "sinr_db": %s}\n'),
    ".vec": ("".join(map(VECTOR.format, range(PHONES))), "%s\t%s\t%s\n"),
}
# In a process of its own, so that the peak is this log's.
MEASURE = """
import resource, sys, time, wimax_env
def peak(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before, start = peak(), time.perf_counter()
rows = sum(file.rows for file in wimax_env.load_traces(sys.argv[1]).files)
print(rows, time.perf_counter() - start, (peak() - before) / 1024)
"""


def write_log(path: Path, rows: int) -> None:
    head, line = FORMATS[path.suffix]
    with path.open("w") as log:
        log.write(head)
        for tick in range(rows // PHONES):
            moment = f"{tick / ROWS_A_SECOND:.1f}"
            log.writelines(line % (ue, moment, tick * (ue + 1) % 251 / 10) for ue in range(PHONES))


def measured(suffix: str, rows: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder, f"log{suffix}"), rows)
        output = subprocess.check_output([sys.executable, "-c", MEASURE, path], text=True)
    read, seconds, megabytes = map(float, output.split())
    assert read == rows
    print(f"  {suffix}, {rows:,} rows: {seconds:.1f} s, {megabytes:,.0f} MB")
    return seconds, megabytes


if __name__ == "__main__":
    targets = Targets()
    for suffix, rows in ((".csv", 10**6), (".jsonl", 200_000), (".vec", 200_000)):
        sizes = measured(suffix, rows), measured(suffix, 10 * rows)
        for what, small, large in zip(("time", "memory"), *sizes, strict=True):
            targets.at_most(
                f"{suffix}: {what} at {10 * rows:,} rows / at {rows:,}", large / small, 15
            )
    raise SystemExit(targets.missed > 0)
