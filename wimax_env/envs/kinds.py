"""The registry of kinds of environment. Other code asks a kind what it needs, never which it is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import gymnasium as gym

from wimax_env.arguments import to_plain_data
from wimax_env.checks import InputError, check_choice, check_count, import_object
from wimax_env.envs.batch import Batch
from wimax_env.envs.rendering import Visualizer
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.scorer import Scorer
from wimax_env.types import Json, Unchecked


class References(NamedTuple):
    """Which reference policies a kind's comparisons play.

    Each is a built-in one's name, or a subclass of `baselines.Reference`. "bgwa" stands for the
    variant that suits the objective.

    Args:
        against: those with which every policy is paired.
        also: further ones that play in every comparison.
        listed: those that `wimax evaluate` plays when it is given no policy.
        closing: those in the table that ends a training run.
        optimum: the exact optimum, of which the others get a share.
    """

    against: Sequence[str | type] = ("bgwa", "greedy")
    also: Sequence[str | type] = ()
    listed: Sequence[str | type] = ("bgwa_nt", "bgwa_su", "greedy", "naive", "random")
    closing: Sequence[str | type] = listed
    optimum: str | type | None = None


class Training(NamedTuple):
    """What a training run needs to know of a kind."""

    algorithms: Sequence[str] = ("maskable_ppo", "ppo", "a2c", "dqn")  # the first is the default
    discount: float = 1.0  # per step
    validation_cases: int = 200
    test_cases: int = 1000
    variety: Sequence[tuple[int, Mapping[str, Unchecked]]] = ()  # of 256 copies, how many play what
    agents: Mapping[str, str] = {}  # the pretrained agent for each objective


class Suite(NamedTuple):
    """A named test set that never changes: so many `cases` for each of the `settings`."""

    settings: Sequence[Mapping[str, Unchecked]]
    cases: int


@dataclass(frozen=True)
class Kind:
    """A kind of environment.

    Args:
        name: what `--env` calls it.
        env_id: its id in Gymnasium's registry.
        batch_class: its scenario, observation and step.
        scorer: its metrics.
        visualizer: its pictures; None for those of its batch's base class.
        references: its reference policies.
        training: its training task.
        suites: its named test sets.
        cases: how many cases a comparison plays by default.
        single_frame: whether a case is a cell, which a reference schedules with no environment.
        task_arguments: those that change what is rewarded, so that an agent should know them.
        presets: further ids, each with the arguments that it sets.
        entry_points: the single and the vector class, as `module:name`.
    """

    name: str
    env_id: str
    batch_class: type[Batch]
    scorer: type[Scorer] = Scorer
    visualizer: type[Visualizer] | None = None
    references: References = field(default_factory=References)
    training: Training = field(default_factory=Training)
    suites: Mapping[str, Suite] = field(default_factory=dict)
    cases: int = 100
    single_frame: bool = False
    task_arguments: Sequence[str] = ()
    presets: Mapping[str, Mapping[str, Unchecked]] = field(default_factory=dict)
    entry_points: tuple[str, str] | None = None

    def __post_init__(self) -> None:
        check_count("cases", self.cases, 1)

    def __reduce__(self) -> tuple[Callable[[str], "Kind"], tuple[str]]:
        return find_kind, (self.name,)

    @property
    def scenario_class(self) -> type[Scenario]:
        """The dataclass that declares this kind's arguments."""
        return self.batch_class.scenario_class

    def task(self, arguments: Mapping[str, Unchecked]) -> dict[str, Json]:
        """Return the kind and the reward's arguments: what an agent trained under these is for."""
        defaults = {each.name: each.default for each in fields(self.scenario_class)}
        known = {
            name: to_plain_data(arguments.get(name, defaults[name])) for name in self.task_arguments
        }
        storable = {name: value for name, value in known.items() if not callable(value)}
        return {"env": self.name} | storable

    def visualizer_class(self) -> type[Visualizer]:
        """Return the kind's visualizer, or that of the nearest base class of its batch."""
        for base in self.batch_class.__mro__:
            for kind in (self, *KINDS.values()):
                if kind.batch_class is base and kind.visualizer is not None:
                    return kind.visualizer
        raise InputError(f"{self.env_id} has no pictures, so it allows no render_mode")


KINDS: dict[str, Kind] = {}


def register_kind(kind: Kind) -> Kind:
    """Add a kind of environment to Gymnasium's registry, to comparisons and to the commands.

    Args:
        kind: its description.
    """
    KINDS[kind.name] = kind
    general = "wimax_env.envs.api.single:Env", "wimax_env.envs.api.vector:VectorEnv"
    single, vector = kind.entry_points or general
    for env_id, arguments in {kind.env_id: {}, **kind.presets}.items():
        kwargs = dict(arguments) if kind.entry_points else {"kind": kind.name, **arguments}
        gym.register(env_id, single, vector_entry_point=vector, kwargs=kwargs)
    return kind


def find_kind(name: str) -> Kind:
    """Return a kind by its name or an id. `module:name` first imports the module that adds it."""
    if isinstance(name, str) and ":" in name:
        module, _, name = name.partition(":")
        import_object(f"{module}:")
    known = {
        key: kind for kind in KINDS.values() for key in (kind.env_id, kind.name, *kind.presets)
    }
    return known[check_choice("env", name, known)]


def kind_of_cell(cell: object) -> Kind:
    """Return the first kind that plays such a cell, with its bands if it has any."""
    for kind in KINDS.values():
        scenario = kind.scenario_class
        if isinstance(cell, scenario.cell_class) and (cell.bands is None or scenario.shares_bands):
            return kind
    raise InputError(f"expected a wimax_env.Cell, got {cell!r:.80}")


def find_suite(name: str) -> tuple[Kind, Suite]:
    known = {key: (kind, suite) for kind in KINDS.values() for key, suite in kind.suites.items()}
    return known[check_choice("suite", name, known)]
