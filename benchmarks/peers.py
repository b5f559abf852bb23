"""The vector environment beside Jumanji's Knapsack and mobile-env. Run by `make bench-peers`."""

import gymnasium as gym
import jax
import jax.numpy as jnp
import jumanji
import mobile_env  # noqa: F401  (registers its environments)
from jumanji.wrappers import AutoResetWrapper
from timing import Run, Targets, rates, vector

COPIES, STEPS = 1024, 200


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


if __name__ == "__main__":
    ours, stepped, scanned, _ = rates(
        {
            "WimaxMulticast-v0, 1,024 copies, 50 SSs": vector(
                "WimaxMulticast-v0", COPIES, STEPS, subscribers=50
            ),
            "Jumanji Knapsack-v1, 1,024 copies": knapsack(scanned=False),
            "Jumanji Knapsack-v1, 1,024 copies, the loop inside lax.scan": knapsack(scanned=True),
            "mobile-env, small, one copy": mobile(),
        }
    )
    targets = Targets()
    targets.at_least("vector environment / Jumanji's faster form", ours / max(stepped, scanned), 2)
    raise SystemExit(targets.missed > 0)
