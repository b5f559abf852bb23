"""Speed, scaling, memory and start-up of the environments."""

import gc
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

from timing import Run, Targets, arithmetic, peak_bytes, rates, single, vector

MULTICAST, STREAM = "WimaxMulticast-v0", "WimaxStream-v0"
STREAM_SIZE = {"subscribers": 50, "bandwidth_khz": 2000}


def speed(targets: Targets) -> None:
    cartpole, ours = rates(
        {
            "CartPole-v1": single("CartPole-v1", 20_000),
            "single, 100 SSs": single(MULTICAST, 20_000, subscribers=100),
        }
    )
    targets.at_least("single environment / CartPole-v1", ours / cartpole, 1 / 3)
    for form, make in (
        ("single", lambda env_id: single(env_id, 20_000, **STREAM_SIZE)),
        ("vector", lambda env_id: vector(env_id, 1024, 100, **STREAM_SIZE)),
    ):
        multicast, stream = rates({f"{form} {name}": make(name) for name in (MULTICAST, STREAM)})
        targets.at_most(f"{form}: time of a stream step / a multicast step", multicast / stream, 2)


def forms(targets: Targets) -> None:
    one, two = rates(
        {f"{n} thread(s)": vector(MULTICAST, 1024, 100, subscribers=50, threads=n) for n in (1, 2)}
    )
    targets.at_least("two threads / one", two / one, 1.7)
    # Virtual cores often share a real one, and then nothing gains from a second thread.
    one, two = rates({f"arithmetic in {n} thread(s)": arithmetic(n) for n in (1, 2)})
    print(f"  the same ratio for work that shares nothing: {two / one:.3g}")
    for full, size in ((MULTICAST, {"subscribers": 50}), (STREAM, STREAM_SIZE)):
        ids = full, full.replace("-v0", "Shortlist-v0")
        long, short = rates({name: vector(name, 1024, 50, **size) for name in ids})
        targets.at_most(f"{full}: time of a shortlist step / a full one", long / short, 1.5)


def scaling(targets: Targets) -> None:
    sizes = {"base": (256, 50), "10x the SSs": (256, 500), "10x the copies": (2560, 50)}

    def make(copies: int, subscribers: int) -> Run:
        return vector(MULTICAST, copies, 50, subscribers=subscribers)

    base, *others = rates({f"{name} {size}": make(*size) for name, size in sizes.items()})
    peaks = [peak_bytes(lambda size=size: make(*size)()) for size in sizes.values()]
    for (name, (copies, _)), rate, peak in zip(
        [*sizes.items()][1:], others, peaks[1:], strict=True
    ):
        targets.at_most(f"time of a batch step at {name}", copies / 256 * base / rate, 10)
        targets.at_most(f"peak memory at {name}", peak / peaks[0], 10)


def growth(targets: Targets) -> None:
    for name, run in {
        "multicast steps": single(MULTICAST, 100_000, subscribers=100),
        "vector steps": vector(MULTICAST, 100, 1000, subscribers=100),
        "steps of one stream episode": single(STREAM, 100_000, frames=10**7),
    }.items():
        run()
        before = _resident_bytes()
        for _ in range(10):
            run()
        targets.at_most(f"memory after / before a million {name}", _resident_bytes() / before, 1.01)


def start_up(targets: Targets) -> None:
    code = f"import gymnasium as g; e = g.make('wimax_env:{MULTICAST}'); e.reset(); e.step(0)"
    seconds = []
    for _ in range(4):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True)
        seconds.append(time.perf_counter() - start)
    targets.at_most("seconds to import and take a first step", max(seconds[1:]), 2)


def _resident_bytes() -> int:
    gc.collect()
    statm = Path("/proc/self/statm")
    if statm.exists():
        return int(statm.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    checked = Targets()
    for benchmark in (speed, forms, scaling, growth, start_up):
        benchmark(checked)
    raise SystemExit(checked.missed > 0)
