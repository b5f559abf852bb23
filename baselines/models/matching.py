"""Finding out which form of an environment a policy plays, and how it must be fed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.models import actors
from baselines.models.forms import possible_forms
from baselines.models.inputs import (
    Shaping,
    Statistics,
    find_statistics,
    make_feed,
    read_statistics,
    shaping_of,
)
from baselines.models.model import Model
from baselines.models.resolving import build, is_maker, reference_class, resolve
from baselines.models.wrapped import WrappedEnv
from wimax_env.checks import InputError
from wimax_env.envs.batch import Batch
from wimax_env.envs.kinds import Kind
from wimax_env.envs.layout import find_layout


@dataclass
class PreparedPolicy:
    """One policy, ready to play the cases of a comparison."""

    model: Model
    form: dict[str, Any] = field(default_factory=dict)
    shaping: Shaping = field(default_factory=Shaping)
    statistics: Statistics | None = None

    @property
    def player(self) -> Any:
        return self.model.policy

    @property
    def is_wrapped(self) -> bool:
        return bool(self.model.wrappers or self.model.vec_wrappers)

    def start(self, env: Any, seed: int) -> tuple[Any, actors.Actor]:
        """The policy for one batch of episodes, and its function to actions."""
        policy = (
            actors.acting_part(build(self.player, env)) if is_maker(self.player) else self.player
        )
        discrete = isinstance(env.batch.action_space, gym.spaces.Discrete)
        play = self.model.play or actors.default_play(policy)
        actor = actors.make_actor(policy, play, discrete, seed)
        feed = make_feed(self.shaping, self.statistics)
        return policy, lambda observations, masks: actor(feed(observations, masks), masks)

    def remarks(self) -> list[str]:
        """How it is played, where a reader could not take that for granted."""
        if is_maker(self.player):
            said = [f"{self.model.play} play"] if self.model.play else []
        else:
            play = self.model.play or actors.default_play(self.player)
            is_ours = hasattr(self.player, "about") and play == "deterministic"
            masked = actors.takes_masks(self.player)
            said = [] if is_ours else [f"{play} play" + " with masks" * masked]
        shown = {k: v for k, v in self.form.items() if v and k != "max_subscribers"}
        said += [f"{name}={value}" for name, value in shown.items()]
        said += [f"a stack of {self.shaping.frames} frames"] * (self.shaping.frames > 1)
        said += ["its wrappers"] * self.is_wrapped
        return said + ([f"normalised by {self.statistics.origin}"] if self.statistics else [])


def prepare_policy(player: Any, kind: Kind, probe: Batch, seed: int = 0) -> PreparedPolicy:
    """`probe` is one copy of the environment that the cases need."""
    model = player if isinstance(player, Model) else Model(player)
    policy = resolve(model.policy, seed)
    if isinstance(policy, Model):
        model, policy = policy, resolve(policy.policy, seed)
    if is_maker(policy):
        found = PreparedPolicy(replace(model, policy=policy), model.form)
        rule = reference_class(policy)
        return PreparedPolicy(Model(policy), rule.form | model.form) if rule else found
    for name in ("wrappers", "vec_wrappers"):  # an RL Zoo folder lists its own
        if not getattr(model, name):
            own: Any = getattr(policy, f"wimax_{name}", ())
            model = replace(model, **{name: own})
    model = replace(model, policy=actors.acting_part(policy))
    found, normalises = _fitted(model, kind, probe)
    if model.normalization not in (None, False):
        found.statistics = read_statistics(model.normalization)
    elif model.normalization is None and not normalises:
        found.statistics = find_statistics(model.policy, found.shaping)
    return found


def _fitted(model: Model, kind: Kind, probe: Batch) -> tuple[PreparedPolicy, bool]:
    """The first form whose spaces are the model's, and whether its own wrappers normalise."""
    policy, trial = model.policy, PreparedPolicy(model)
    any_size = getattr(getattr(policy, "policy", None), "any_size", False)
    theirs = None if any_size else getattr(policy, "observation_space", None)
    actions = None if any_size else getattr(policy, "action_space", None)
    is_bare = theirs is None and not hasattr(policy, "predict")
    if any_size or hasattr(policy, "about"):  # this project's networks read the full form
        model = replace(model, form=probe.full_form | model.form)
    too_small = None
    for form in _forms(model, probe, theirs, actions, is_bare):
        slots = form.get("max_subscribers", probe.slots)
        arguments = probe.arguments | form
        if slots < probe.slots:  # only its spaces are needed, for the message
            arguments |= {"cells": None, "subscribers": slots}
        ours: Any = probe
        if trial.is_wrapped:
            ours = WrappedEnv(model, kind.name, arguments)
        elif any(getattr(probe.scenario, name, ...) is not each for name, each in form.items()):
            ours = kind.batch_class(1, 1, **arguments)
        shaping = Shaping() if theirs is None else shaping_of(theirs, ours.observation_space)
        if shaping is None or not _same_actions(actions, ours.action_space):
            continue
        if is_bare and (shaping := _probed(policy, ours)) is None:
            continue
        if slots >= probe.slots:
            return PreparedPolicy(model, form, shaping), getattr(ours, "normalises", False)
        too_small = slots
    if too_small is not None:
        raise InputError(
            f"the model allows up to {too_small} SSs, but a cell has {probe.slots}; score it on "
            f"smaller cells (--subscribers), or train it on a shortlist, which plays any size"
        )
    raise InputError(_misfit(policy, theirs, kind, probe))


def _forms(
    model: Model, probe: Batch, theirs: Any, actions: Any, is_bare: bool
) -> Iterator[dict[str, Any]]:
    count = int(getattr(actions, "n", 0))
    lengths = [] if theirs is None else [gym.spaces.flatdim(theirs)]
    if is_bare:
        lengths = [length for length in actors.input_lengths(model.policy) if length][:4]
        widths = [getattr(layer, "out_features", 0) for layer in model.policy.modules()]
        count = count or next((width for width in reversed(widths) if width > 1), 0)
    yield model.form
    for length in lengths:
        for form in possible_forms(probe, length, count):
            if all(form.get(name, value) == value for name, value in model.form.items()):
                yield form | model.form


def _same_actions(theirs: Any, ours: Any) -> bool:
    return theirs is None or (theirs.shape, getattr(theirs, "n", 0)) == (
        ours.shape,
        getattr(ours, "n", 0),
    )


def _probed(module: Any, ours: Any) -> Shaping | None:
    """A bare module has no spaces: see if it takes these observations and fills the actions."""
    count = int(getattr(ours.action_space, "n", 0)) or gym.spaces.flatdim(ours.action_space)
    space = ours.observation_space
    boxes: Any = space.spaces if isinstance(space, gym.spaces.Dict) else {None: space}
    blank = {key: np.zeros((2, *box.shape), np.float32) for key, box in boxes.items()}
    for shaping in (Shaping(), Shaping(("obs", "mask")))[: 1 + (None in blank)]:
        observations = make_feed(shaping, None)(blank.get(None, blank), np.ones((2, count), bool))
        try:
            if actors.scores_of(module)(observations).shape == (2, count):
                return shaping
        except Exception:  # a module can refuse a shape in any way
            continue
    return None


def _misfit(policy: Any, theirs: Any, kind: Kind, probe: Batch) -> str:
    if theirs is None:
        return (
            f"{type(policy).__name__} fits no form of {kind.env_id}: it must map a batch of "
            "observations to a score for each action; name its form or wrappers in "
            "baselines.Model(module, form=..., wrappers=...)"
        )
    layout = find_layout(theirs.low) if isinstance(theirs, gym.spaces.Box) else None
    trained_on = layout and layout.name.split()[0]
    advice = "pass the wrappers that it was trained under (--wrappers, or baselines.Model)"
    if trained_on:
        advice = f"it was trained on --env {trained_on}" + ", of another size" * (
            trained_on == kind.name
        )
    return (
        f"the model takes observations of shape {theirs.shape}, but this environment's are "
        f"{probe.observation_space.shape}; {advice}"
    )
