"""What a user can tell a comparison about a model."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field

from baselines.models.forms import form_of_id
from wimax_env.checks import InputError, check_choice
from wimax_env.envs.kinds import find_kind
from wimax_env.types import GymValue, Unchecked

PLAYS = ("deterministic", "sampled", "best_legal")


@dataclass(frozen=True, eq=False)
class Model:
    """A policy or a function to actions, with what only its user knows of its training.

    Args:
        policy: anything that `compare` takes.
        act: in place of a policy, a function from one observation to one action, as your own loop
            would call it. It also gets `action_masks` and `episode_start`, if it names them.
        play: "deterministic" (its own best action), "sampled", or "best_legal" (the best action
            that the mask allows). None: "deterministic" for a policy with `predict`, and
            "best_legal" for a module that only scores actions.
        wrappers: a function from a Gymnasium environment to the wrapped one, or a list of them.
        vec_wrappers: the same for SB3's `VecEnv`, applied after those.
        normalization: its observation statistics: a `VecNormalize`, the file that one saved, a
            `NormalizeObservation` wrapper, or False to feed it raw observations.
        form: the environment arguments that shaped its spaces, such as `{"shortlist": 12}`, or
            the id that it trained on.
    """

    policy: Unchecked = None
    _: KW_ONLY
    act: Callable[..., GymValue] | None = None
    play: str | None = None
    wrappers: Unchecked = ()
    vec_wrappers: Unchecked = ()
    normalization: Unchecked = None
    form: Unchecked = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (self.policy is None) == (self.act is None):
            raise InputError("a Model takes either a policy or act=function")
        if self.act is not None and (self.play is not None or not callable(self.act)):
            raise InputError("act must be a function that picks the action, so it takes no play")
        if self.play is not None:
            check_choice("play", self.play, PLAYS)
        if isinstance(self.form, str):
            object.__setattr__(self, "form", form_of_id(find_kind(self.form), self.form))
        if not isinstance(self.form, Mapping):
            raise InputError(f"form must be an id or a dict of arguments, got {self.form!r:.80}")
        for name in ("wrappers", "vec_wrappers"):
            given = getattr(self, name)
            listed = tuple(given) if isinstance(given, list | tuple) else (given,)
            object.__setattr__(self, name, listed)

    @property
    def states_anything(self) -> bool:
        """Whether it says more than its policy."""
        is_shaped = bool(self.wrappers or self.vec_wrappers or self.form)
        return is_shaped or self.play is not None or self.normalization is not None

    @property
    def name(self) -> str:
        """The model's label in a report, unless the comparison gives it another."""
        if self.act is not None:
            return getattr(self.act, "__name__", "act")
        return str(self.policy) if isinstance(self.policy, str) else type(self.policy).__name__
