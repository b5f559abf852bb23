"""From whatever a user gives as a policy to something that can play, in two steps.

1. `resolve` turns a source, such as a name or a path, into a player. It needs no environment.
2. A player is a policy already, or a maker of one, such as the class of a rule. `build` calls a
   maker with the environment, anew for each batch of cases.
"""

import inspect
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeAlias

from baselines.models.model import Model
from baselines.policies.reference import REFERENCES, Reference
from baselines.policies.single_frame import Greedy
from wimax_env.checks import InputError, import_object
from wimax_env.types import GymEnv

# A policy of any library: an object with `predict`, a torch module, or Tianshou's.
LibraryPolicy: TypeAlias = Any
# Such a policy, a `Model`, or a maker: a class or function from an environment to a policy.
Player: TypeAlias = Any
# A player, or its name or path.
PolicySource: TypeAlias = Any
Policies = PolicySource | Sequence[PolicySource] | Mapping[str, PolicySource]

_IMPORT_PATH = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")
_BEST_OF = re.compile(r"(.+)@(\d+)")


class UnknownPolicyError(InputError):
    """A name that a loader does not know, as opposed to a file that it cannot read."""


def name_players(policies: Policies, seed: int = 0) -> dict[str, list[Player]]:
    """Label and resolve each policy. A list under one label holds an agent's training seeds."""
    if not isinstance(policies, Mapping):
        policies = _label_all(_as_list(policies))
    groups = {str(label): _as_list(group) for label, group in policies.items()}
    if len(groups) < len(policies):
        raise InputError(f"two of the labels {list(policies)} read the same")
    for label, group in groups.items():
        if not group:
            raise InputError(f"{label!r} needs at least one policy, got none")
    return {label: [resolve(source, seed) for source in group] for label, group in groups.items()}


def _as_list(policies: Policies) -> list[PolicySource]:
    return list(policies) if isinstance(policies, list | tuple) else [policies]


def _label_all(sources: list[PolicySource]) -> dict[str, PolicySource]:
    """Label each source by its name, with a number if that is taken. A repeated one plays once."""
    labelled: dict[str, PolicySource] = {}
    for source in sources:
        label = name = _name_of(source)
        number = len(labelled)
        while label in labelled and labelled[label] != source:
            number += 1
            label = f"{name} ({number})"
        labelled[label] = source
    return labelled


def _name_of(source: PolicySource) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return str(getattr(source, "name", getattr(source, "__name__", type(source).__name__)))


def resolve(source: PolicySource, seed: int = 0) -> Player:
    """Return the player for a name, a path or an object."""
    if isinstance(source, str):
        return _resolve_name(source, seed)
    if isinstance(source, os.PathLike):
        return _load_agent(os.fspath(source))
    if isinstance(source, Reference):  # bound to its own environment: move it to the new one
        return partial(Reference.on, source)
    if isinstance(source, Mapping):
        raise InputError("a dict is no policy; load a state_dict into its module, and pass that")
    if not any(hasattr(source, name) for name in ("predict", "policy", "__call__")):
        raise InputError(
            f"{source!r:.80} is no policy; allowed: a name, an object with predict(), "
            "a torch module, or a function from an environment to a policy"
        )
    return source


def _resolve_name(name: str, seed: int) -> Player:
    """Try in turn: a reference, a path, `NAME@K`, `module:name`, an agent's name."""
    if name in ("random", "random_offer"):
        return partial(REFERENCES[name], seed=seed)  # type: ignore[call-arg]
    if name in REFERENCES:
        return REFERENCES[name]
    if Path(name).exists():
        return _load_agent(name)
    if match := _BEST_OF.fullmatch(name):
        return _best_of(match[1], int(match[2]), seed)
    if _IMPORT_PATH.fullmatch(name):
        return resolve(import_object(name), seed)
    return _load_agent(name)


def _best_of(name: str, count: int, seed: int) -> Player:
    """Give `greedy` and this project's agents so many starts, and a user's policy samples."""
    if name == "greedy":
        return partial(Greedy, starts=count)
    if name in REFERENCES:
        raise InputError(f"'{name}@{count}': several plays are allowed only for greedy and agents")
    player = _resolve_name(name, seed)
    if hasattr(player, "about") and not _IMPORT_PATH.fullmatch(name):
        return _load_agent(name, starts=count)
    return replace(player if isinstance(player, Model) else Model(player), samples=count)


def _load_agent(source: str, **options: int) -> LibraryPolicy:
    """Agents live in a package above this one, which offers its loader as an entry point."""
    for entry_point in entry_points(group="wimax_env.loaders"):
        try:
            return entry_point.load()(source, **options)
        except UnknownPolicyError as error:
            raise InputError(f"{error}; or module:name; or {', '.join(REFERENCES)}") from None
    raise InputError(
        f"unknown policy {source!r}; allowed: {', '.join(REFERENCES)}, module:name and, "
        "once wimax-env is installed with pip, agents"
    )


def is_maker(player: Player) -> bool:
    """Whether a player must be called, with an environment, to give a policy."""
    is_policy = any(hasattr(player, name) for name in ("predict", "policy", "state_dict"))
    return inspect.isclass(player) or not is_policy


def build(maker: Player, env: GymEnv) -> LibraryPolicy:
    """Return the policy that a maker gives for an environment."""
    advice = (
        "a function or class is called with the environment, and must return a policy; pass a "
        "function from an observation to an action as baselines.Model(act=function)"
    )
    try:
        policy = maker(env) if inspect.signature(maker).parameters else maker()
    except (TypeError, AttributeError, IndexError, RuntimeError) as error:
        raise InputError(f"{maker!r:.80} failed ({error!s:.100}); {advice}") from error
    if is_maker(policy):
        raise InputError(f"{maker!r:.80} returned {policy!r:.80}, which has no predict(); {advice}")
    return policy


def reference_class(player: Player) -> type[Reference] | None:
    """Return the class of the rule that a player makes, or None if it is not known to make one."""
    if not isinstance(player, partial):
        return player if inspect.isclass(player) and issubclass(player, Reference) else None
    if player.func is Reference.on:  # a rule that the user built
        return type(player.args[0])
    return reference_class(player.func)  # a class with some of its arguments
