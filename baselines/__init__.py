"""Reference policies, the exact optimum, and fair comparisons."""

from baselines.comparison import Comparison
from baselines.evaluation import compare
from baselines.gwa import bgwa_bound
from baselines.optimal import Optimum, optimum
from baselines.playing import solve
from baselines.policies import (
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
from baselines.stream_evaluation import compare_streams
from baselines.suites import suite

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
