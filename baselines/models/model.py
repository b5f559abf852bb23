"""What a user can tell a comparison about a model, and the forms that an id can name."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field

from wimax_env.arguments import declarations, to_plain_data
from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.envs.batch import Batch
from wimax_env.envs.kinds import Kind, find_kind
from wimax_env.types import Arguments, GymValue, Unchecked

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
        samples: in single frames, keep each cell's best of this many sampled plays and the one
            that `play` gives. In these, `act` gets `deterministic=False` if it names that.
        batch_size: the most observations that the policy gets in one call.
    """

    policy: Unchecked = None
    _: KW_ONLY
    act: Callable[..., GymValue] | None = None
    play: str | None = None
    wrappers: Unchecked = ()
    vec_wrappers: Unchecked = ()
    normalization: Unchecked = None
    form: Unchecked = field(default_factory=dict)
    samples: int | None = None
    batch_size: int | None = None

    def __post_init__(self) -> None:
        if (self.policy is None) == (self.act is None):
            raise InputError("a Model takes either a policy or act=function")
        if self.act is not None and (self.play is not None or not callable(self.act)):
            raise InputError("act must be a function that picks the action, so it takes no play")
        if self.play is not None:
            check_choice("play", self.play, PLAYS)
        for name in ("samples", "batch_size"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), 1)
        if self.samples and self.play == "sampled":
            raise InputError(
                'samples adds sampled plays to a deterministic one; leave out play="sampled"'
            )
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
        is_shaped = bool(self.wrappers or self.vec_wrappers or self.form or self.batch_size)
        return is_shaped or bool(self.play or self.samples) or self.normalization is not None

    @property
    def name(self) -> str:
        """The model's label in a report, unless the comparison gives it another."""
        if self.act is not None:
            return getattr(self.act, "__name__", "act")
        return str(self.policy) if isinstance(self.policy, str) else type(self.policy).__name__


def form_names(kind: Kind) -> list[str]:
    """Return the arguments that change what a model sees and does, but not the cases."""
    return [*kind.batch_class.full_form, "shortlist_order", "max_subscribers"]


def built_in_arguments(kind: Kind) -> set[str]:
    """Return those of a kind's arguments that a user did not declare."""
    ours = (cls for cls in kind.scenario_class.__mro__ if cls.__module__.startswith("wimax_env."))
    return set(declarations(next(ours)))


def check_form(form: Arguments, kind: Kind, probe: Batch) -> None:
    """Refuse a model's form that would give it other cases than the other policies play."""
    deciding = built_in_arguments(kind) - set(form_names(kind))
    if kind.single_frame:  # its cases are handed over as cells, so only the task can change them
        deciding = {*kind.task_arguments, "reward"}
    for name in deciding & form.keys():
        if to_plain_data(form[name]) != to_plain_data(getattr(probe.scenario, name, None)):
            raise InputError(
                f"{name} in a model's form would change its cases; give it to the comparison "
                f"itself. Allowed in form: {', '.join(form_names(kind))}"
            )


def split_form(env: str, arguments: Arguments) -> tuple[Arguments, Arguments]:
    """Return the form that an id and its arguments name, and the arguments that are left."""
    kind = find_kind(env)
    names = set(form_names(kind)) - {"max_subscribers"}  # which pads every policy's cases
    form = dict(kind.presets.get(env.rpartition(":")[2], {}))
    form |= {name: value for name, value in arguments.items() if name in names}
    return form, {name: value for name, value in arguments.items() if name not in names}


def form_of_id(kind: Kind, env_id: str) -> Arguments:
    """Return the whole form that an id names: the full one, unless the id is a preset."""
    preset, _ = split_form(env_id, {})
    return kind.batch_class.full_form | preset
