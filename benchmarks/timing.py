"""What the benchmarks share: random legal play, and ratios checked against targets."""

import statistics
import time
import tracemalloc
from collections.abc import Callable

import gymnasium as gym
import numba
import numpy as np

from wimax_env.core import threads

Run = Callable[[], float]  # does some work, and returns how many steps that was


@numba.njit
def _legal_actions(masks: np.ndarray, draws: np.ndarray) -> np.ndarray:
    actions, legal = np.empty(len(masks), np.int64), np.empty(masks.shape[1], np.int64)
    for row in range(len(masks)):
        count = np.uint32(0)
        for action, flag in enumerate(masks[row]):
            legal[count] = action
            count = np.uint32(count + flag)
        actions[row] = legal[int(draws[row] * count)]
    return actions


def single(env_id: str, steps: int, **arguments: object) -> Run:
    """Uniform legal actions through `gym.make`, resets included."""
    env, rng = gym.make(env_id, **arguments), np.random.default_rng(0)
    _, info = env.reset(seed=0)

    def run() -> float:
        nonlocal info
        for draw in rng.random(steps).tolist():
            if "action_mask" in info:
                (legal,) = info["action_mask"].nonzero()
                action = legal[int(draw * len(legal))]
            else:
                action = int(draw * 2)
            _, _, terminated, truncated, info = env.step(action)
            if terminated or truncated:
                _, info = env.reset()
        return steps

    return run


def vector(env_id: str, copies: int, steps: int, **arguments: object) -> Run:
    """Uniform legal actions through `gym.make_vec`. Same-step resets, so every step counts."""
    env = gym.make_vec(env_id, copies, autoreset_mode="SameStep", **arguments)
    rng, (_, info) = np.random.default_rng(0), env.reset(seed=0)

    def run() -> float:
        nonlocal info
        for _ in range(steps):
            info = env.step(_legal_actions(info["action_mask"], rng.random(copies)))[-1]
        return copies * steps

    return run


def arithmetic(count: int) -> Run:
    """Vector arithmetic within each core's cache, shared out as a batch is."""
    blocks = np.ones((32, 4096), np.float32)

    def run() -> float:
        threads.run_in_threads(len(blocks), count, _churn, blocks)
        return 1

    return run


@numba.njit(nogil=True, error_model="numpy")
def _churn(blocks: np.ndarray, worker: threads.Worker | None) -> None:
    row = -1
    while True:
        row = threads.next_row(worker, row, len(blocks))
        if row < 0:
            return
        block = blocks[row]
        for _ in range(2_000):
            for index in range(len(block)):
                block[index] = block[index] / (block[index] + np.float32(1)) + np.float32(1)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rates(runs: dict[str, Run], repeats: int = 7) -> list[float]:
    """Each run's median steps a second. They take turns, so that noise falls on all alike."""
    measured: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(repeats + 1):
        for name, run in runs.items():
            start = time.perf_counter()
            measured[name].append(run() / (time.perf_counter() - start))
    medians = [statistics.median(values[1:]) for values in measured.values()]  # [0] compiles
    for name, median in zip(runs, medians, strict=True):
        print(f"  {name}: {median:,.1f} a second")
    return medians


class Targets:
    def __init__(self) -> None:
        self.missed = 0

    def at_least(self, what: str, value: float, target: float) -> None:
        self._report(what, value, f"at least {target:.3g}", value >= target)

    def at_most(self, what: str, value: float, target: float) -> None:
        self._report(what, value, f"at most {target:.3g}", value <= target)

    def _report(self, what: str, value: float, target: str, met: bool) -> None:
        self.missed += not met
        print(f"{what}: {value:.4g} (target {target}): {'met' if met else 'MISSED'}", flush=True)
