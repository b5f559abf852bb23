"""Reference policies, the exact optimum, and fair comparisons."""

import wimax_env.compat  # noqa: F401  (first, as it watches the imports below)
from baselines.evaluation.compare import compare, compare_episodes, compare_streams, solve
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.suites import suite
from baselines.exact.optimum import Optimum, optimum
from baselines.heuristics.gwa import bgwa_bound
from baselines.models.model import Model
from baselines.policies.broadcast import Opportunistic, Unicast, WorstUser
from baselines.policies.cautious import Cautious
from baselines.policies.link_adaptation import OLLA, Backoff, Clairvoyant, Expected
from baselines.policies.priced import Priced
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
    ProportionalFair,
    Random,
)

__all__ = [
    "BGWA_NT",
    "BGWA_SU",
    "GWA_NT",
    "GWA_SU",
    "OLLA",
    "BGWA_Reserved_NT",
    "BGWA_Reserved_SU",
    "Backoff",
    "Cautious",
    "Clairvoyant",
    "Comparison",
    "Expected",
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
    "bgwa_bound",
    "compare",
    "compare_episodes",
    "compare_streams",
    "optimum",
    "solve",
    "suite",
]
