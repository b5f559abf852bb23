"""What a user can tell a comparison about a model."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from wimax_env.checks import check_choice

PLAYS = ("deterministic", "sampled", "best_legal")


@dataclass(frozen=True, eq=False)
class Model:
    """A policy, with whatever about its training cannot be found out from it.

    Args:
        policy: anything that `compare` takes.
        play: "deterministic" (its own best action), "sampled", or "best_legal" (the best action
            that the mask allows). None: "deterministic" for a policy with `predict`, and
            "best_legal" for a module that only scores actions.
        wrappers: a function from a Gymnasium environment to the wrapped one, or a list of them.
        vec_wrappers: the same for SB3's `VecEnv`, applied after those.
        normalization: its observation statistics: a `VecNormalize`, the file that one saved, a
            `NormalizeObservation` wrapper, or False to feed it raw observations.
        form: the environment arguments that shaped its spaces, such as `{"shortlist": 12}`.
    """

    policy: Any
    _: KW_ONLY
    play: str | None = None
    wrappers: Any = ()
    vec_wrappers: Any = ()
    normalization: Any = None
    form: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.play is not None:
            check_choice("play", self.play, PLAYS)
        for name in ("wrappers", "vec_wrappers"):
            given = getattr(self, name)
            listed = tuple(given) if isinstance(given, list | tuple) else (given,)
            object.__setattr__(self, name, listed)

    @property
    def name(self) -> str:
        return str(self.policy) if isinstance(self.policy, str) else type(self.policy).__name__
