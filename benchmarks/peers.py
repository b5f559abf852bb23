"""The vector environment beside Jumanji's Knapsack and mobile-env. Run by `make bench-peers`.

Hosts differ in what a second core gives, so `--one-core` holds both sides to one. It needs Linux.
"""

import argparse
import os
import statistics

import gymnasium as gym
import jax
import jax.numpy as jnp
import jumanji
import mobile_env  # noqa: F401  (registers its environments)
from jumanji.wrappers import AutoResetWrapper
from timing import Run, Targets, rates, vector

COPIES, STEPS, RUNS = 1024, 200, 5


def knapsack(scanned: bool) -> Run:
    """Knapsack-v1 (50 items) with resets, and the sampling, all under `jit` and `vmap`."""
    env = AutoResetWrapper(jumanji.make("Knapsack-v1"))

    def step(carry: tuple, _: None = None) -> tuple:
        state, timestep, key = carry
        key, draw = jax.random.split(key)
        logits = jnp.where(timestep.observation.action_mask, 0.0, -jnp.inf)
        return (*jax.vmap(env.step)(state, jax.random.categorical(draw, logits)), key), None

    advance = jax.jit((lambda c: jax.lax.scan(step, c, length=STEPS)) if scanned else step)
    key = jax.random.PRNGKey(0)
    carry = (*jax.vmap(env.reset)(jax.random.split(key, COPIES)), key)

    def run() -> float:
        nonlocal carry
        for _ in range(1 if scanned else STEPS):
            carry, _ = advance(carry)
        jax.block_until_ready(carry)
        return COPIES * STEPS

    return run


def mobile() -> Run:
    env = gym.make("mobile-small-central-v0")
    env.reset(seed=0)

    def run() -> float:
        for _ in range(100):
            if any(env.step(env.action_space.sample())[2:4]):
                env.reset()
        return 100

    return run


def ratio_to_jumanji() -> float:
    """Make both sides anew, and return our rate over that of Jumanji's faster form."""
    ours, stepped, scanned = rates(
        {
            "WimaxMulticast-v0, 1,024 copies, 50 SSs": vector(
                "WimaxMulticast-v0", COPIES, STEPS, subscribers=50
            ),
            "Jumanji Knapsack-v1, 1,024 copies": knapsack(scanned=False),
            "Jumanji Knapsack-v1, 1,024 copies, the loop inside lax.scan": knapsack(scanned=True),
        }
    )
    return ours / max(stepped, scanned)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--one-core", action="store_true")
    one_core = parser.parse_args().one_core
    if one_core:  # before either side starts its threads, which inherit this
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    ratios = sorted(ratio_to_jumanji() for _ in range(RUNS))
    rates({"mobile-env, small, one copy": mobile()})
    print(f"  the {RUNS} ratios: {', '.join(f'{ratio:.2f}' for ratio in ratios)}")
    targets = Targets()
    median = statistics.median(ratios)
    if one_core:
        print(f"vector environment / Jumanji on one core, the median: {median:.3g}")
    else:
        targets.at_least("vector environment / Jumanji, the median", median, 2)
    raise SystemExit(targets.missed > 0)
