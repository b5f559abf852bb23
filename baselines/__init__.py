"""Reference policies, the exact optimum, and fair comparisons."""

from baselines.evaluation.comparison import Comparison
from baselines.evaluation.fronts import compare, compare_episodes, compare_streams, solve
from baselines.evaluation.suites import suite
from baselines.exact.optimum import Optimum, optimum
from baselines.models.model import Model
from baselines.policies.broadcast import Opportunistic, Unicast, WorstUser
from baselines.policies.cautious import Cautious
from baselines.policies.classes import (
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
from baselines.policies.gwa import bgwa_bound
from baselines.policies.margins import OLLA, Backoff, Clairvoyant, Expected
from baselines.policies.reference import Reference
from wimax_env.moved import Moved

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

Moved(
    __name__,
    {
        **{name: f"policies.{name}" for name in ("gwa", "greedy", "simple", "plan")},
        **{name: f"evaluation.{name}" for name in ("comparison", "statistics", "suites")},
        **{name: f"exact.{name}" for name in ("hindsight", "frames")},
        "optimal": "exact.optimum",
        "playing": "evaluation.fronts",
        "resolving": "evaluation.resolving",
        "stream_evaluation": "evaluation.fronts",
    },
).install()
