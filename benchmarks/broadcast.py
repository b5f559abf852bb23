"""Speed and scaling of `WimaxBroadcast-v0` and of its optimum."""

from functools import partial

import gymnasium as gym
from timing import Run, Targets, peak_bytes, rates, single, vector

import baselines

BROADCAST, STREAM = "WimaxBroadcast-v0", "WimaxStream-v0"


def speed(targets: Targets) -> None:
    for form, make in (
        ("single", lambda env_id: single(env_id, 10_000, subscribers=100)),
        ("vector", lambda env_id: vector(env_id, 256, 100, subscribers=100)),
    ):
        stream, ours = rates({f"{form} {name}": make(name) for name in (STREAM, BROADCAST)}, 5)
        targets.at_most(f"{form}: time of a broadcast step / a stream's", stream / ours, 3)


def optimum(targets: Targets) -> None:
    env = gym.make(BROADCAST, split="test").unwrapped
    cells = [env.reset(seed=seed) and env.cell for seed in range(8)]

    def run(method: str) -> int:
        return len([baselines.optimum(cell, method=method) for cell in cells])

    dp, highs = rates({method: partial(run, method) for method in ("dp", "milp")}, repeats=1)
    targets.at_least("broadcast: dynamic programme / HiGHS", dp / highs, 10)


def scaling(targets: Targets) -> None:
    sizes = {"base": (1000, 20), "the viewers": (100, 20), "the programmes": (1000, 2)}

    def make(viewers: int, programmes: int) -> Run:
        return vector(BROADCAST, 16, 200, subscribers=viewers, programmes=programmes, threads=1)

    base, *others = rates(
        {f"viewers, programmes: {size}": make(*size) for size in sizes.values()}, 3
    )
    top, *peaks = [peak_bytes(lambda size=size: make(*size)()) for size in sizes.values()]
    for name, rate, peak in zip([*sizes][1:], others, peaks, strict=True):
        targets.at_most(f"broadcast: time of a step at 10x {name}", rate / base, 10)
        targets.at_most(f"broadcast: peak memory at 10x {name}", top / peak, 10)


if __name__ == "__main__":
    checked = Targets()
    for benchmark in (speed, optimum, scaling):
        benchmark(checked)
    raise SystemExit(checked.missed > 0)
