"""From whatever a user names as a policy to something that can play."""

import inspect
import os
import pkgutil
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from baselines.policies.reference import REFERENCES, Greedy, Policy, Random, Reference
from wimax_env.checks import InputError

PolicySource = str | os.PathLike[str] | Policy | Callable[[Any], Policy]
Policies = PolicySource | Sequence[PolicySource] | Mapping[str, Any]
# A policy that needs only observations, or a function from an environment to a policy.
Player = Policy | Callable[[Any], Policy]

_IMPORT_PATH = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")
_WITH_STARTS = re.compile(r"(.+)@(\d+)")


def resolve(source: PolicySource, seed: int = 0) -> Player:
    """Accepts a reference's name, `module:name`, an agent's name or path, or an object.

    `NAME@K` gives `greedy`, or an agent, K starts.
    """
    if isinstance(source, os.PathLike):
        return _load_agent(os.fspath(source))
    if isinstance(source, str):
        return _by_name(source, seed)
    if isinstance(source, Reference):  # bound to its own environment: move it to the new one
        return partial(_rebound, source)
    if not hasattr(source, "predict") and not callable(source):
        raise InputError(
            f"{source!r:.80} is no policy; allowed: a name, an object with predict(), "
            "or a function from an environment to one"
        )
    return source


def is_ready(player: Player) -> bool:
    return hasattr(player, "predict") and not inspect.isclass(player)


def build(player: Any, env: Any) -> Policy:
    """The policy with which a player plays this environment."""
    if is_ready(player):
        return player
    policy = player(env) if inspect.signature(player).parameters else player()
    if not hasattr(policy, "predict"):
        raise InputError(f"{player!r:.80} returned {policy!r:.80}, which has no predict()")
    return policy


def as_reference(player: Any) -> Reference | None:
    """The reference algorithm behind a player, which can then plan with no environment."""
    if isinstance(player, partial) and player.func in (Greedy, Random, _rebound):
        return player(None)
    return player(None) if player in list(REFERENCES.values()) else None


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


def _label(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return str(getattr(source, "name", getattr(source, "__name__", type(source).__name__)))


def _rebound(reference: Reference, env: Any) -> Reference:
    copy = object.__new__(type(reference))
    vars(copy).update(vars(reference))
    Reference.__init__(copy, env)
    return copy


def _by_name(name: str, seed: int) -> Player:
    if name == "random":
        return partial(Random, seed=seed)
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
    if _IMPORT_PATH.fullmatch(name):
        try:
            return resolve(pkgutil.resolve_name(name), seed)
        except (ImportError, AttributeError) as error:
            raise InputError(f"cannot import the policy {name!r}: {error}") from None
    return _load_agent(name)


def _load_agent(source: str, **options: Any) -> Player:
    """Agents live in a package above this one, which offers its loader as an entry point."""
    for entry_point in entry_points(group="wimax_env.loaders"):
        try:
            return entry_point.load()(source, **options)
        except InputError as error:
            if Path(source).exists() or not str(error).startswith("unknown"):
                raise
            raise InputError(f"{error}; or module:name; or {', '.join(REFERENCES)}") from None
    raise InputError(
        f"unknown policy {source!r}; allowed: {', '.join(REFERENCES)}, module:name and, "
        "once wimax-env is installed with pip, agents"
    )
