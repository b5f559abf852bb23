"""The time of `agents.tokens`, against that of a step of the same batch, on one thread."""

import sys

import gymnasium as gym
import torch
from timing import Targets, rates, vector

import agents
import wimax_env  # noqa: F401  (it registers the environments)

CALLS = 20


def main() -> int:
    torch.set_num_threads(1)
    targets = Targets()
    for name in ("Multicast", "Reuse", "Stream", "Broadcast"):
        for copies in (16, 256, 1024):
            env_id = f"Wimax{name}-v0"
            batch = torch.as_tensor(gym.make_vec(env_id, copies).reset(seed=0)[0])

            def split(batch: torch.Tensor = batch) -> float:
                return sum(len(agents.tokens(batch).mask) for _ in range(CALLS))

            runs = {"steps": vector(env_id, copies, CALLS, threads=1), "tokens": split}
            stepped, tokenized = rates(runs)
            what = f"{env_id}, {copies} copies: tokens over a step"
            if copies >= 256:
                targets.at_most(what, stepped / tokenized, 1)
            else:  # torch's overhead for each operation outweighs so small a step
                print(f"{what}: {stepped / tokenized:.3g}")
    return targets.missed


if __name__ == "__main__":
    sys.exit(main())
