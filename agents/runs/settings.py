"""Everything that decides a training run."""

import math
import shlex
from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields

from agents.runs.recipes import NETWORK_SETTINGS, NEWEST, Algorithm, Stage, find_recipe
from agents.runs.scenario_settings import ScenarioSettings, flag_name
from wimax_env.arguments import argument, check_arguments, document_fields
from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.envs.kinds import Kind
from wimax_env.envs.shortlist import DEFAULT_LENGTH, MAX_LENGTH
from wimax_env.types import Arguments

_FEATURE_GROUPS = ("tables", "rivals")
_STEPS = 0, 10**11
# The settings that only some algorithms or stages use.
_OPTIONAL = (*NETWORK_SETTINGS, "imitation_steps", "variety", "caution", "fine_tune", "shortlist")
_SIZE = {"width": 48, "depth": 2}  # where an algorithm names no other


class _Unset(int):
    """A number that the recipe gave. After `dataclasses.replace`, it is looked up again.

    Otherwise `replace(TrainSettings(), algo="ppo")` would keep another algorithm's steps and size.
    """

    def __deepcopy__(self, memo: object) -> int:
        return int(self)  # so that `dataclasses.asdict` holds only plain values


@document_fields
@dataclass(frozen=True, kw_only=True)
class TrainSettings(ScenarioSettings):
    """Everything that decides a training run. Each field is also a flag of `wimax train`."""

    algo: str | None = argument(
        None, "maskable_ppo, ppo, a2c, dqn, value or imitation. Unset: the first that --env takes."
    )
    steps: int = argument(
        None,
        "of --algo; for value, frames. Unset: the algorithm's own, such as 100,000.",
        limits=_STEPS,
    )
    imitation_steps: int = argument(0, "of imitating the exact optimum.", limits=_STEPS)
    variety: bool = argument(False, "with imitation or value: also draw other scenarios.")
    caution: float = argument(1.5, "imitation's weight on the risk of a cut-off.", limits=(0, 100))
    seed: int = argument(0, "the same seed gives the same run.", limits=(0, math.inf))
    learning_rate: float | None = argument(
        None, "of --algo; with --steps 0, of imitation.", limits=(1e-12, 10)
    )
    width: int = argument(
        None, "the network's channels; even. Unset: 32 or 48, by algorithm.", limits=(2, 4096)
    )
    depth: int = argument(
        None, "the network's rounds of pooling. Unset: 1 or 2, by algorithm.", limits=(0, 64)
    )
    without: tuple[str, ...] = argument(
        (), "the network's features to leave out: tables, rivals.", metavar="GROUP"
    )
    eval_cases: int | None = argument(
        None, "test cases. Unset: 1,000 cells or 30 episodes.", limits=(1, math.inf)
    )
    eval_cells: str | None = argument(
        None, "test cells. Unset: every fifth of --cells.", metavar="FOLDER"
    )
    device: str = argument("cpu", "a torch device, or auto.", metavar="NAME")
    threads: int = argument(1, "torch's; more gain little.", limits=(1, 1024))
    shortlist: int | None = argument(
        None,
        "ppo, a2c and dqn: the SSs on offer; 0 for the full form. Unset: 12.",
        limits=(0, MAX_LENGTH),
    )
    fine_tune: bool = argument(False, "fit the pretrained agent to your channel, with value.")
    recipe: int = argument(NEWEST, "1 and 2 train as earlier releases did.", limits=(1, NEWEST))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("recipe", self.recipe, 1, NEWEST)
        if self.algo is None:
            object.__setattr__(self, "algo", self._default_algo())
        for name, default in self._recipe_defaults().items():
            if isinstance(getattr(self, name), _Unset | None):
                # Recipes 1 and 2 fix it at once, as their sweeps did.
                object.__setattr__(self, name, _Unset(default) if self.recipe > 2 else default)

    def _recipe_defaults(self) -> dict[str, int]:
        """The defaults that depend on the algorithm."""
        if self.algo not in find_recipe(self.kind):  # which is left for `check` to refuse
            return {"steps": 0, **_SIZE}
        algorithm = self.algorithm
        own = _SIZE.keys() & algorithm.settings & algorithm.architecture.keys()
        sizes = _SIZE | {name: algorithm.architecture[name] for name in own}
        return {"steps": algorithm.steps, **sizes}

    def _default_algo(self) -> str:
        """The recipe's first algorithm or, under `fine_tune`, the first that can do that."""
        recipe = find_recipe(self.kind)
        able = [name for name in recipe if self.fine_tune and recipe[name].fine_tuning]
        return (able or list(recipe))[0]

    @property
    def has_own_reward(self) -> bool:
        """Whether `reward` names a function of the user's."""
        return self.reward is not None

    @property
    def algorithm(self) -> Algorithm:
        """What `algo` names in the kind's recipe."""
        recipe = find_recipe(self.kind, self.recipe)
        algorithm = recipe[check_choice(f"algo for {self.env_id}", self.algo, recipe)]
        if self.fine_tune and algorithm.fine_tuning:
            return algorithm.fine_tuning
        if self.has_own_reward and algorithm.under_own_reward:
            return algorithm.under_own_reward
        if self.imitation_steps and algorithm.with_imitation:
            return algorithm.with_imitation
        return algorithm.full_form if algorithm.full_form and self.shortlist == 0 else algorithm

    @property
    def trains_on_short_streams(self) -> bool:
        """Whether the algorithm trains on episodes of a length of its own."""
        return any("frames" in stage.environment for stage in self.algorithm.stages)

    def stages(self) -> list[Stage]:
        """The algorithm's stages that have any steps, in order."""
        return [stage for stage in self.algorithm.stages if getattr(self, stage.counted_by)]

    def architecture(self) -> Arguments:
        """The fields of the network's architecture that the recipe and these settings give."""
        algorithm, stages = self.algorithm, self.stages()
        names = [*algorithm.settings, *(name for stage in stages for name in stage.settings)]
        last = stages[-1].architecture_if_last if stages else {}
        return algorithm.architecture | last | {name: getattr(self, name) for name in names}

    def changed(self, names: Collection[str]) -> list[str]:
        """Those of the named settings that differ from their defaults."""
        defaults = {name: getattr(TrainSettings, name) for name in names} | self._recipe_defaults()
        return [name for name in names if getattr(self, name) not in (defaults[name], [])]

    def check(self, *, resumed: bool = False, named: Collection[str] = ()) -> None:
        """Raise `InputError` for a setting that is wrong, or that would have no effect.

        A run that is `resumed` may hold settings that an earlier release accepted and ignored.
        A setting at its default counts as not given, unless it is among the `named`.
        """
        for group in self.without:
            check_choice("feature group", group, _FEATURE_GROUPS)
        check_arguments(self)
        if self.width % 2:
            raise InputError(f"width must be even, got {self.width}")
        algorithm = self.algorithm
        if resumed:
            return
        self._refuse_unused(named)
        unable = [stage for stage in self.stages() if not stage.any_reward]
        if unable and self.has_own_reward:
            able = [
                name
                for name, other in find_recipe(self.kind).items()
                if any(stage.any_reward and stage.counted_by == "steps" for stage in other.stages)
            ]
            advice = f"use --algo {' or '.join(able)}, with no --imitation-steps"
            raise InputError(
                f"--reward cannot train the {unable[0].name} stage, which plans by the built-in "
                f"reward; {advice if able else 'give the environment to a learner of your own'}"
            )
        reshaped = self.changed(algorithm.settings)
        if self.fine_tune and reshaped:
            raise InputError(f"--fine-tune keeps the pretrained network's {flag_name(reshaped[0])}")
        if self.fine_tune and self.recipe == 1:
            raise InputError(
                "with --recipe 1, --fine-tune needs a pretrained agent that this release no longer "
                "ships; leave out --recipe"
            )
        if algorithm.planner and reshaped and not self.imitation_steps:
            raise InputError(
                f"with another {flag_name(reshaped[0])}, the network that picks the SSs starts "
                f"untrained, and --algo {self.algo} does not train it; add --imitation-steps"
            )

    def _refuse_unused(self, named: Collection[str]) -> None:
        kind, algorithm, stages = self.kind, self.algorithm, self.stages()
        if (self.shortlist or self.env in kind.presets) and not self.form():
            raise InputError(
                f"{self.algo} trains on the full form here, {self.env_id}; "
                "a shortlist needs --algo ppo, a2c or dqn, and a --shortlist above 0"
            )
        if self.learning_rate is not None and not stages:
            raise InputError("--learning-rate has no effect with --steps 0")
        used = {"shortlist", *_used_settings(kind, algorithm, stages)}
        # Under --fine-tune, `algorithm` is the variant, so ask the one that --algo names.
        if kind.training.agents and find_recipe(kind)[str(self.algo)].fine_tuning:
            used.add("fine_tune")
        for name in _OPTIONAL:
            if name not in used and (
                self.changed([name]) or (name in named and getattr(self, name))
            ):
                raise InputError(f"{flag_name(name)} {_where_it_applies(kind, name)}")

    def form(self) -> Arguments:
        """The arguments of the form that is trained on. Validation and tests use the full one."""
        return {"shortlist": self.shortlist or DEFAULT_LENGTH} if self.algorithm.full_form else {}

    def command(self) -> str:
        """The command that trains with these settings."""
        words = ["wimax", "train"]
        defaults = {"algo": self._default_algo(), **self._recipe_defaults()}
        for field in fields(TrainSettings):
            value = getattr(self, field.name)
            if value != defaults.get(field.name, field.default) or field.name == "seed":
                words.append(flag_name(field.name))
                if isinstance(value, tuple):
                    words += map(str, value)
                elif value is not True:
                    words.append(str(value))
        return shlex.join(words)


def unused_settings(kind: Kind) -> set[str]:
    """Return the settings that no algorithm of a kind uses."""
    algorithms = find_recipe(kind).values()
    return set(_OPTIONAL).difference(*(_used_settings(kind, a, a.stages) for a in algorithms))


def _where_it_applies(kind: Kind, name: str) -> str:
    """Say what a setting needs in order to take effect."""
    needs = []
    for algo, algorithm in find_recipe(kind).items():
        if name in _used_settings(kind, algorithm, []):
            needs.append(algo)
            continue
        for stage in algorithm.stages:
            if name in _used_settings(kind, algorithm, [stage]):
                needs.append(f"{algo} and some {flag_name(stage.counted_by)}")
    if not needs:
        return f"has no effect in {kind.env_id}; leave it out"
    return f"is allowed only with algo {' or '.join(needs)}; here it would have no effect"


def _used_settings(kind: Kind, algorithm: Algorithm, running: Iterable[Stage]) -> set[str]:
    """Return the optional settings that take effect, if these of an algorithm's stages run."""
    used = {*algorithm.settings, *(stage.counted_by for stage in algorithm.stages)}
    if algorithm.full_form:
        used.add("shortlist")
    if algorithm.fine_tuning and kind.training.agents:
        used.add("fine_tune")
    for stage in running:
        used.update(stage.settings)
        if stage.draw or (stage.mixes and kind.training.variety):
            used.add("variety")
    return used
