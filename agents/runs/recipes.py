"""How each kind of environment is trained: its algorithms, each with a network and its stages.

The smallest recipe has one algorithm. This one's network takes `--width` and `--depth`, and
imitates the exact optimum for `--steps` steps:

    {"imitation": Algorithm("reuse", [Stage.imitate()], settings=("width", "depth"))}

The other fields are optional. Recipes are plain data, so that settings are checked before
torch loads.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from agents.runs.variety import draw_broadcast, draw_stream
from wimax_env import BUILT_IN_KINDS
from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.envs.kinds import KINDS, Kind, Training, find_kind
from wimax_env.types import Arguments, Unchecked

if TYPE_CHECKING:
    from agents.networks.base import Network
    from baselines.policies.reference import Reference


@dataclass(frozen=True)
class Stage:
    """One part of a training run. `imitate` and `reinforce` make those that suit any network.

    Args:
        name: "imitation", "reinforcement" or "value". An agent's file says if it imitated.
        learner: the subclass of `agents.learning.learner.Learner` that runs it, as `module:name`.
        options: the keyword arguments of that class.
        counted_by: the setting that gives its length, "steps" or "imitation_steps".
        environment: the arguments that differ from the user's while it trains.
        draw: with `variety`, draws other arguments to train under.
        mixes: whether, without `draw`, `variety` adds the kind's `training.variety`.
        needs: arguments of the environment. If all are 0, there is nothing to learn.
        fewest_frames: that an episode of the user's `links` must have.
        settings: those that become fields of the network's architecture, if this stage runs.
        any_reward: whether it can train under a `reward` of the user's.
        architecture_if_last: further fields, if no other stage runs after it.
    """

    name: str
    learner: str
    options: Arguments = field(default_factory=dict)
    counted_by: str = "steps"
    environment: Arguments = field(default_factory=dict)
    draw: Callable[[np.random.Generator], Arguments] | None = None
    mixes: bool = False
    needs: Sequence[str] = ()
    fewest_frames: int = 1
    settings: Sequence[str] = ()
    any_reward: bool = False
    architecture_if_last: Arguments = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_count("fewest_frames", self.fewest_frames, 1)

    @classmethod
    def imitate(cls, teacher: "type[Reference] | None" = None, counted_by: str = "steps") -> Self:
        """Imitate a reference policy or, without one, the exact optimum of each frame."""
        learner = "agents.learning.imitation:Imitation"
        options, any_reward = {"teacher": teacher}, teacher is not None
        return cls("imitation", learner, options, counted_by, mixes=True, any_reward=any_reward)

    @classmethod
    def reinforce(cls, algorithm: str = "maskable_ppo", **options: Unchecked) -> Self:
        """Learn from the rewards with an algorithm of Stable-Baselines3, given its `options`."""
        usual = _SB3_OPTIONS[check_choice("algorithm", algorithm, _SB3_OPTIONS)]
        options = {"algorithm": algorithm, **usual, **options}
        learner = "agents.learning.reinforcement:Reinforcement"
        return cls("reinforcement", learner, options, any_reward=True)


@dataclass(frozen=True)
class Algorithm:
    """One choice of `--algo`: a network, and the stages that train it.

    Args:
        network: a subclass of `agents.Network`, or its name. None: SB3 builds its plain MLP.
        stages: in the order in which they run. One is counted by "steps".
        settings: which of "width", "depth" and "without" are fields of the architecture.
        architecture: its other fields, and any defaults of its own for `--width` and `--depth`.
        steps: the default of `--steps`.
        planner: a pretrained agent whose weights start the network, if its `settings` agree.
        rounds: into which each stage is divided. Each ends with a validation and a checkpoint.
        keeps_best: whether the agent is that of the best round on validation, not the last.
        validation_cases: how many. None: as the kind's `training` says.
        validation_frames: the most frames of a validation episode.
        fine_tuning: what `--fine-tune` selects. It starts from the kind's pretrained agent.
        full_form: for an algorithm that trains on a shortlist, what `--shortlist 0` selects.
        under_own_reward: what `--reward` selects, if that differs.
        with_imitation: what `--imitation-steps` selects, if that differs.
    """

    network: "type[Network] | str | None"
    stages: Sequence[Stage]
    settings: Sequence[str] = ()
    architecture: Arguments = field(default_factory=dict)
    steps: int = 200_000
    planner: str | None = None
    rounds: int = 10
    keeps_best: bool = False
    validation_cases: int | None = None
    validation_frames: int | None = None
    fine_tuning: "Algorithm | None" = None
    full_form: "Algorithm | None" = None
    under_own_reward: "Algorithm | None" = None
    with_imitation: "Algorithm | None" = None

    def __post_init__(self) -> None:
        check_count("steps", self.steps)
        for name in ("rounds", "validation_cases", "validation_frames"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), 1)


Recipe = Mapping[str, Algorithm]  # by the name that `--algo` gives; the first is the default

NEWEST = 3  # of the numbers that `--recipe` takes
NETWORK_SETTINGS = ("width", "depth", "without")

_PPO: Arguments = {"n_steps": 16, "batch_size": 256, "n_epochs": 2}
_SB3_OPTIONS: dict[str, Arguments] = {
    "maskable_ppo": _PPO | {"learning_rate": 1e-3},
    "ppo": _PPO,
    "a2c": {"n_steps": 4},
    "dqn": {"batch_size": 256, "train_freq": 1},
}
# What a shortlist changes of those options; these were chosen on validation cells.
_ON_SHORTLIST: dict[str, Arguments] = {
    "ppo": {"learning_rate": 2e-3, "n_epochs": 8},
    "a2c": {"learning_rate": 3e-3, "normalize_advantage": True},
    "dqn": {"learning_rate": 1e-3, "gradient_steps": 8, "target_update_interval": 2000},
}
_QUICK_PPO: Arguments = {  # chosen on validation cells
    "n_steps": 4,
    "batch_size": 512,
    "n_epochs": 1,
    "learning_rate": 5e-3,
    "gae_lambda": 0.8,
    "vf_coef": 100,  # the values' errors are so small that they would hardly train shared layers
    "first_logit_scale": 0.1,  # with strong random preferences, a seed may never try good picks
}
_PLAIN = {
    name: Algorithm(
        None, [Stage.reinforce(name, **options)], full_form=Algorithm(None, [Stage.reinforce(name)])
    )
    for name, options in _ON_SHORTLIST.items()
}
_VALUE_FRAMES = 4  # the fork, two frames of real reward, and one that they lead to
_VALUE_VALIDATION_FRAMES = 20  # whole episodes would take as long as the learning


def _multicast(number: int) -> Recipe:
    imitation = Stage.imitate(counted_by="imitation_steps")
    # Only imitation leaves logits that tell how sure the network is.
    imitation = replace(imitation, architecture_if_last={"largest_first": number > 1})
    long = Algorithm("shared", [imitation, Stage.reinforce()], NETWORK_SETTINGS)
    # Under the user's reward it may pay to stop early. The field "stream" adds a learned stop.
    long = replace(long, under_own_reward=replace(long, architecture={"stream": True}))
    quick = replace(
        long,
        stages=[imitation, Stage.reinforce(**_QUICK_PPO)],
        architecture={"width": 32, "depth": 1},
        steps=100_000,
        rounds=5,
        with_imitation=long,  # which gains from the larger network, where a minute of PPO does not
    )
    return {"maskable_ppo": quick if number > 2 else long, **_PLAIN}


def _reuse(number: int) -> Recipe:
    imitation = replace(Stage.imitate(), architecture_if_last={"largest_first": number > 2})
    return {"imitation": Algorithm("reuse", [imitation], ("width", "depth")), **_PLAIN}


def _stream(number: int) -> Recipe:
    shared = _multicast(min(number, 2))["maskable_ppo"]
    imitation, reinforcement = shared.stages
    # Only imitation trains the risk that caution multiplies.
    with_risk = {"lesson": "agents.learning.stream:RiskLesson"}
    imitation = replace(imitation, options=with_risk, settings=["caution"])
    shared = replace(shared, stages=[imitation, reinforcement], architecture={"stream": True})
    # A frame takes many steps, so a discount per step would pay PPO for ending frames early, most
    # of all when a user's reward comes with the last. Episodes of a few frames need no discount.
    undiscounted = replace(Stage.reinforce(gamma=1.0), environment={"frames": 3})
    shared = replace(shared, under_own_reward=replace(shared, stages=[imitation, undiscounted]))

    ppo = _PLAIN["ppo"]
    if number > 1:
        options: Arguments = {"gamma": 1.0, "n_steps": 64, "batch_size": 1024, "n_epochs": 4}
        short = Stage.reinforce("ppo", **_ON_SHORTLIST["ppo"] | options)
        ppo = replace(ppo, stages=[replace(short, environment={"frames": 3})], steps=3_072_000)

    values = Stage(
        "value",
        "agents.learning.stream:StreamValues",
        draw=draw_stream,
        needs=["interruption_penalty"],
        fewest_frames=_VALUE_FRAMES,
    )
    # The network can plan already, and only adapts to the learned values.
    gently = {"learning_rate": 5e-4, "pruned": True, "lesson": "agents.learning.stream:WorthLesson"}
    tuning = replace(Stage.imitate(counted_by="imitation_steps"), options=gently, draw=draw_stream)
    newer: Arguments = {"foresight": 128, "history": True, "largest_first": True}
    value = Algorithm(
        "shared",
        [values, tuning],
        NETWORK_SETTINGS,
        {"stream": True} | (newer if number > 1 else {"foresight": 64}),
        planner="throughput",
        validation_frames=_VALUE_VALIDATION_FRAMES,
    )
    # A stream's return is noisy, and few episodes would choose among the rounds by luck.
    value = _with_fine_tuning(value, number, steps=200_000, cases=96, frames=50)
    return {"maskable_ppo": shared, **_PLAIN, "ppo": ppo, "value": value}


def _broadcast(number: int) -> Recipe:
    values = Stage(
        "value",
        "agents.learning.broadcast:BroadcastValues",
        draw=draw_broadcast,
        needs=["drop_penalty", "outage_penalty"],
        fewest_frames=_VALUE_FRAMES,
    )
    # The predicted later costs are noisy, and a weight of 0.5 did best on validation.
    newer: Arguments = {"plans": True, "unsteadiness": True, "cost_share": 0.5}
    value = Algorithm(
        "broadcast",
        [values],
        architecture=newer if number > 1 else {},
        validation_frames=_VALUE_VALIDATION_FRAMES,
    )
    return {"value": _with_fine_tuning(value, number, steps=40_000, cases=16, frames=30)}


def _with_fine_tuning(
    value: Algorithm, number: int, steps: int, cases: int, frames: int
) -> Algorithm:
    """Let `--fine-tune` fit the agent in about a minute, and validate on `cases` of `frames`."""
    if number < 3:
        return replace(value, fine_tuning=value)
    quick = replace(
        value,
        steps=steps,
        rounds=2,  # each fits only its own samples, so few long ones learn more than many short
        keeps_best=True,
        validation_cases=cases,
        validation_frames=frames,
    )
    return replace(value, fine_tuning=quick)


# By the kind's name: a function from the number of `--recipe` to the recipe.
RECIPES: dict[str, Callable[[int], Recipe]] = {
    "multicast": _multicast,
    "reuse": _reuse,
    "stream": _stream,
    "broadcast": _broadcast,
}


def register_recipe(env: str, recipe: Recipe) -> None:
    """Say how a kind of environment is trained.

    Args:
        env: the name or the id of a registered kind.
        recipe: an `Algorithm` for each name that `--algo` takes. The first is the default.
    """
    if not recipe:
        raise InputError("a recipe needs at least one algorithm")
    for name, algorithm in recipe.items():
        counts = sorted(stage.counted_by for stage in algorithm.stages)
        if counts not in (["steps"], ["imitation_steps", "steps"]):
            raise InputError(
                f'algorithm {name!r} needs one stage counted by "steps", and may have one '
                f'counted by "imitation_steps"; got {counts}'
            )
        is_plain = [stage.options.get("algorithm") in _PLAIN for stage in algorithm.stages]
        if set(is_plain) != {algorithm.network is None}:
            raise InputError(
                f"algorithm {name!r}: ppo, a2c and dqn train SB3's own MLP, alone and with the "
                "network None; every other stage needs a network"
            )
    RECIPES[find_kind(env).name] = lambda number: recipe


def find_recipe(kind: Kind, number: int = NEWEST) -> Recipe:
    """Return a kind's recipe, or that of the nearest base class of its batch.

    The kind's `training.algorithms`, if it gives any, choose among the recipe's.
    """
    if kind.name in RECIPES:
        recipe = RECIPES[kind.name](number)
    else:
        # Another kind on the same batch class passes nothing on, unless it is built in.
        others = [each for each in KINDS.values() if each.batch_class is not kind.batch_class]
        owners = {k.batch_class: k.name for k in [*others, *BUILT_IN_KINDS] if k.name in RECIPES}
        bases = [owners[base] for base in kind.batch_class.__mro__ if base in owners]
        inherited = RECIPES[bases[0] if bases else "multicast"](number)
        # SB3's plain algorithms are not passed on with what was tuned for another kind's rewards.
        recipe = {name: _PLAIN.get(name, algorithm) for name, algorithm in inherited.items()}
    if kind.training.algorithms == Training().algorithms:
        return recipe
    what = f"algorithm in the Training of {kind.env_id}"
    return {name: recipe[check_choice(what, name, recipe)] for name in kind.training.algorithms}
