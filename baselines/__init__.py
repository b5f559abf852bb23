"""Reference policies, the exact optimum, and fair comparisons."""

import wimax_env.compat.hook  # noqa: F401  (first, as it watches the imports below)
from baselines.evaluation.benchmark import Benchmark, benchmark
from baselines.evaluation.cases import suite
from baselines.evaluation.compare import compare, compare_episodes, compare_streams, solve
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.curves import Curve, curve
from baselines.exact.optimum import Optimum, optimum
from baselines.heuristics.gwa import bgwa_bound
from baselines.models.model import Model
from baselines.policies.broadcast import Opportunistic, Unicast, WorstUser
from baselines.policies.link_adaptation import OLLA, Backoff, Clairvoyant, Expected
from baselines.policies.markov import CautiousMarkov, ExpectedMarkov
from baselines.policies.reference import Reference
from baselines.policies.single_frame import (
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
    Priced,
    ProportionalFair,
    Random,
)
from baselines.policies.stream import Cautious

__all__ = [
    "BGWA_NT",
    "BGWA_SU",
    "GWA_NT",
    "GWA_SU",
    "OLLA",
    "BGWA_Reserved_NT",
    "BGWA_Reserved_SU",
    "Backoff",
    "Benchmark",
    "Cautious",
    "CautiousMarkov",
    "Clairvoyant",
    "Comparison",
    "Curve",
    "Expected",
    "ExpectedMarkov",
    "Greedy",
    "Model",
    "Myopic",
    "Naive",
    "Opportunistic",
    "Optimal",
    "Optimum",
    "Priced",
    "ProportionalFair",
    "Random",
    "Reference",
    "Unicast",
    "WorstUser",
    "benchmark",
    "bgwa_bound",
    "compare",
    "compare_episodes",
    "compare_streams",
    "curve",
    "optimum",
    "solve",
    "suite",
]
