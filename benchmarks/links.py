"""What playing `Links` costs: a step's time, shared data, and growth with the data."""

import sys

import gymnasium as gym
import numpy as np
from timing import Run, Targets, peak_bytes, rates, single, vector

from wimax_env import Links

SIZES = {"WimaxStream-v0": (100, 50, 6), "WimaxBroadcast-v0": (50, 100, 6)}  # the defaults


def draw_snrs(shape: tuple[int, int, int]) -> np.ndarray:
    return np.random.default_rng(0).normal(3, 8, shape)


def as_links(snr_db: np.ndarray) -> Links:
    return Links(snr_db, [20] * (snr_db.shape[2] - 1))


def steps(targets: Targets) -> None:
    for env_id, shape in SIZES.items():
        links = as_links(draw_snrs(shape))
        simulated, given = rates(
            {
                f"{env_id}, path_loss": single(env_id, 10_000),
                f"{env_id}, links": single(env_id, 10_000, links=links),
            }
        )
        targets.at_most(f"{env_id}: time of a step, links / path_loss", simulated / given, 1.5)
        simulated, given = rates(
            {
                "256 copies, path_loss": vector(env_id, 256, 300),
                "256 copies, links": vector(env_id, 256, 300, links=links),
            }
        )
        targets.at_most("the same in 256 copies", simulated / given, 1.5)


def episode(snr_db: np.ndarray, copies: int = 1) -> Run:
    """Check the data, and play all its frames with nothing served."""

    def run() -> float:
        envs = gym.make_vec("WimaxStream-v0", copies, links=as_links(snr_db))
        envs.reset(seed=0)
        for _ in snr_db:
            envs.step(np.full(copies, snr_db.shape[1]))
        return 1

    return run


def growth(targets: Targets) -> None:
    shapes = [(1000, 1000, 20), (100, 1000, 20), (1000, 100, 20), (1000, 1000, 2)]
    runs = {str(shape): episode(draw_snrs(shape)) for shape in shapes}
    (speed, *speeds), (peak, *peaks) = rates(runs, 3), map(peak_bytes, runs.values())
    print(f"  peak memory at {shapes[0]}: {peak / 1e6:,.0f} MB")
    for axis, name in enumerate(("frames", "viewers", "stations")):
        # 12 allows for the processor's caches, which hold more of the smaller data.
        targets.at_most(f"time at 10x the {name}", speeds[axis] / speed, 12)
        targets.at_most(f"peak memory at 10x the {name}", peak / peaks[axis], 10)
    many = peak_bytes(episode(draw_snrs(shapes[0]), copies=16))
    targets.at_most("peak memory of 16 copies / of one", many / peak, 1.1)


if __name__ == "__main__":
    targets = Targets()
    steps(targets)
    growth(targets)
    sys.exit(targets.missed > 0)
