"""Speed and scaling of the optimum, of BGWA and of the pretrained agents."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from timing import Run, Targets, rates

import agents
import baselines
import wimax_env
from baselines.evaluation.cases import suite_cases
from baselines.evaluation.runner import compare_cases


def over(
    solver: Callable[[wimax_env.Cell], object], count: int, subscribers: int, **size: object
) -> Run:
    cells = wimax_env.draw_cells(count, subscribers=subscribers, **size)
    return lambda: len([solver(cell) for cell in cells])


def decision_ratio(policy: str, rule: str, suite: str, objective: str | None) -> float:
    """The median, over five reports, of a policy's `decision_ms` divided by a rule's."""
    episodes = suite.startswith(("stream", "broadcast"))
    cases = suite_cases(suite, 1 if episodes else 30, objective=objective)
    reports = [compare_cases([policy, rule], cases) for _ in range(5)]
    times = [[report.mean(name, "decision_ms") for name in (policy, rule)] for report in reports]
    policy_ms, rule_ms = np.median(times, axis=0)
    print(f"  {policy}: {policy_ms:.2f} ms a frame; {rule}: {rule_ms:.2f}")
    return float(np.median([policy_ms / rule_ms for policy_ms, rule_ms in times]))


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
    for policy, rule, suite, objective, most in (
        ("throughput", "optimal", "default-v1", None, 3),
        ("users", "optimal", "default-v1", "users", 3),
        ("reuse", "optimal", "reuse-v1", None, 3),
        ("stream", "myopic", "stream-v1", None, 3),
        ("broadcast", "expected", "broadcast-v1", None, 3),
        ("bgwa_nt", "optimal", "default-v1", None, 1),
    ):
        ratio = decision_ratio(policy, rule, suite, objective)
        targets.at_most(f"decision_ms of {policy} / {rule}", ratio, most)
    raise SystemExit(targets.missed > 0)
