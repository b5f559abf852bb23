"""Speed and scaling of the optimum, of BGWA and of the pretrained agent."""

from collections.abc import Callable
from functools import partial

import torch
from timing import Run, Targets, rates

import agents
import baselines
import wimax_env


def over(
    solver: Callable[[wimax_env.Cell], object], count: int, subscribers: int, **size: object
) -> Run:
    cells = wimax_env.draw_cells(count, subscribers=subscribers, **size)
    return lambda: len([solver(cell) for cell in cells])


if __name__ == "__main__":
    targets = Targets()
    dp, highs = rates(
        {
            f"{method}, 150 SSs": over(partial(baselines.optimum, method=method), 50, 150)
            for method in ("dp", "milp")
        },
        repeats=3,
    )
    targets.at_least("dynamic programme / HiGHS", dp / highs, 20)
    for name in ("bgwa_nt", "bgwa_su", "optimal"):
        solver = partial(baselines.solve, policy=name)
        small, large = rates({f"{name}, {n:,} SSs": over(solver, 10, n) for n in (10_000, 100_000)})
        targets.at_most(f"{name}: time at 100,000 SSs / at 10,000", small / large, 15)
    torch.set_num_threads(1)
    players = {"agent": agents.load("throughput"), "optimal": "optimal"}
    for count, size in ((50, {"subscribers": 100}), (2, {"subscribers": 2000, "relays": 100})):
        agent, exact = rates(
            {
                f"{name}, {size}": over(partial(baselines.solve, policy=player), count, **size)
                for name, player in players.items()
            }
        )
        targets.at_most(f"time of the agent / the optimum, {size}", exact / agent, 10)
    raise SystemExit(targets.missed > 0)
