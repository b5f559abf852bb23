"""Reference policies, the exact optimum, and fair comparisons."""

from baselines.evaluation.comparison import Comparison
from baselines.evaluation.fronts import compare
from baselines.evaluation.playing import solve
from baselines.evaluation.runner import compare_streams
from baselines.evaluation.suites import suite
from baselines.exact.optimum import Optimum, optimum
from baselines.policies.gwa import bgwa_bound
from baselines.policies.reference import (
    BGWA_NT,
    BGWA_SU,
    GWA_NT,
    GWA_SU,
    BGWA_Reserved_NT,
    BGWA_Reserved_SU,
    Greedy,
    Myopic,
    Naive,
    Optimal,
    ProportionalFair,
    Random,
)
from wimax_env.moved import Moved

__all__ = [
    "BGWA_NT",
    "BGWA_SU",
    "GWA_NT",
    "GWA_SU",
    "BGWA_Reserved_NT",
    "BGWA_Reserved_SU",
    "Comparison",
    "Greedy",
    "Myopic",
    "Naive",
    "Optimal",
    "Optimum",
    "ProportionalFair",
    "Random",
    "bgwa_bound",
    "compare",
    "compare_streams",
    "optimum",
    "solve",
    "suite",
]

Moved(
    __name__,
    {
        "optimal": "exact.optimum",
        "hindsight": "exact.hindsight",
        "frames": "exact.frames",
        "stream_evaluation": "evaluation.runner",
        "gwa": "policies.gwa",
        "greedy": "policies.greedy",
        "simple": "policies.simple",
        "plan": "policies.plan",
        "comparison": "evaluation.comparison",
        "playing": "evaluation.playing",
        "resolving": "evaluation.resolving",
        "statistics": "evaluation.statistics",
        "suites": "evaluation.suites",
    },
).install()
