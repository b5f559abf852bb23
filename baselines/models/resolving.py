"""From whatever a user names as a policy to something that can play."""

import inspect
import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeAlias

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
_WITH_STARTS = re.compile(r"(.+)@(\d+)")


class UnknownPolicyError(InputError):
    """A name that a loader does not know, as opposed to a file that it cannot read."""


def resolve(source: PolicySource, seed: int = 0) -> Player:
    """Return the player for a reference's name, `module:name`, an agent, a path or an object.

    `NAME@K` gives `greedy`, or an agent, K starts.
    """
    if isinstance(source, os.PathLike):
        return _load_agent(os.fspath(source))
    if isinstance(source, str):
        return _by_name(source, seed)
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


def is_maker(player: Player) -> bool:
    """Whether a player must be called, with an environment, to give a policy."""
    is_policy = any(hasattr(player, name) for name in ("predict", "policy", "state_dict"))
    return inspect.isclass(player) or not is_policy


def build(maker: Player, env: GymEnv) -> LibraryPolicy:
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
    if isinstance(player, partial):
        return type(player.args[0]) if player.func is Reference.on else reference_class(player.func)
    return player if inspect.isclass(player) and issubclass(player, Reference) else None


def name_players(policies: Policies, seed: int = 0) -> dict[str, list[Player]]:
    """Label each policy. A list under one label holds the same agent's training seeds."""
    if isinstance(policies, Mapping):
        groups = {
            str(label): list(group) if isinstance(group, list | tuple) else [group]
            for label, group in policies.items()
        }
    else:
        groups = {}
        for source in policies if isinstance(policies, list | tuple) else [policies]:
            label = base = _label(source)
            if groups.get(label) == [source]:
                continue
            while label in groups:
                label = f"{base} ({len(groups) + 1})"
            groups[label] = [source]
    for label, group in groups.items():
        if not group:
            raise InputError(f"{label!r} needs at least one policy, got none")
    return {label: [resolve(source, seed) for source in group] for label, group in groups.items()}


def _label(source: PolicySource) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return str(getattr(source, "name", getattr(source, "__name__", type(source).__name__)))


def _by_name(name: str, seed: int) -> Player:
    if name in ("random", "random_offer"):
        return partial(REFERENCES[name], seed=seed)  # type: ignore[call-arg]
    if name in REFERENCES:
        return REFERENCES[name]
    if Path(name).exists():
        return _load_agent(name)
    if with_starts := _WITH_STARTS.fullmatch(name):
        base, starts = with_starts[1], int(with_starts[2])
        if base == "greedy":
            return partial(Greedy, starts=starts)
        if base in REFERENCES:
            raise InputError(f"{name!r}: several starts are allowed only for greedy and agents")
        return _load_agent(base, starts=starts)
    return resolve(import_object(name), seed) if _IMPORT_PATH.fullmatch(name) else _load_agent(name)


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
