"""Finding the form that a policy plays, from what its spaces prove and what its user states."""

import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import singledispatch
from typing import NamedTuple

import gymnasium as gym

from baselines.models import actors, inputs
from baselines.models.inputs import Shaping, Statistics
from baselines.models.model import Model, check_form
from baselines.models.resolving import (
    LibraryPolicy,
    Player,
    PolicySource,
    build,
    is_maker,
    reference_class,
    resolve,
)
from baselines.models.stepping import WrappedEnv
from baselines.policies.reference import Reference
from wimax_env.checks import InputError
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.env import BroadcastBatch
from wimax_env.envs.broadcast.observation import BROADCAST
from wimax_env.envs.kinds import Kind
from wimax_env.envs.layout import find_layout
from wimax_env.envs.multicast.env import MulticastBatch
from wimax_env.envs.scorer import Scorer
from wimax_env.envs.shortlist import MAX_LENGTH
from wimax_env.types import Arguments, GymEnv

_STATE_THEM = "pass baselines.Model(model, form=..., wrappers=...), or --form and --wrappers"


@dataclass
class PreparedPolicy:
    """One policy, ready to play the cases of a comparison."""

    model: Model
    form: Arguments = field(default_factory=dict)
    shaping: Shaping = field(default_factory=Shaping)
    statistics: Statistics | None = None
    assumptions: list[str] = field(default_factory=list)  # made where two readings fit
    is_order_assumed: bool = False  # that of its shortlist
    is_sample: bool = False  # whether this is one of the plays that `samples` adds

    @property
    def player(self) -> Player:
        return self.model.policy

    @property
    def is_wrapped(self) -> bool:
        """Whether it plays one case at a time, in a `WrappedEnv`."""
        is_function = isinstance(self.player, actors.FunctionPolicy)
        return is_function or bool(self.model.wrappers or self.model.vec_wrappers)

    def start(
        self, env: GymEnv, actions: gym.Space, seed: int
    ) -> tuple[LibraryPolicy, actors.Actor]:
        """Return the policy for one batch of episodes, and its function to actions."""
        policy = self.player
        if is_maker(policy):
            policy = actors.acting_part(build(policy, env))
        play = self.model.play or actors.default_play(policy)
        actor = actors.make_actor(
            policy, play, isinstance(actions, gym.spaces.Discrete), seed, self.is_sample
        )
        feed = inputs.make_feed(self.shaping, self.statistics)
        return policy, lambda observations, masks, playing: actor(
            feed(observations, masks), masks, playing
        )

    def remarks(self) -> list[str]:
        """Say how it is played, where a reader could not take that for granted."""
        said = []
        play = self.model.play or actors.default_play(self.player)
        if is_maker(self.player) or isinstance(self.player, actors.FunctionPolicy):
            said += [f"{play} play"] if self.model.play else []
        elif not hasattr(self.player, "about") or play != "deterministic":
            said.append(
                f"{play} play with masks" if actors.takes_masks(self.player) else f"{play} play"
            )
        said += [
            f"{name}={value}"
            for name, value in self.form.items()
            if value and name != "max_subscribers"
        ]
        if self.model.samples:
            said.append(f"the best of {self.model.samples} sampled plays and the deterministic one")
        if self.is_order_assumed:
            said.append('the order is assumed (state it as form={"shortlist_order": ...})')
        if self.model.wrappers or self.model.vec_wrappers:
            said.append("its wrappers")
        if self.statistics:
            said.append(f"normalised by {self.statistics.origin}")
        is_from_zip = hasattr(self.player, "wimax_statistics")
        if is_from_zip:  # which does not record its class
            said.append(
                f"loaded as {type(self.player).__name__} (for a subclass, pass Subclass.load(path))"
            )
        return said


def prepare_policy(
    player: PolicySource, kind: Kind, probe: Batch, seed: int = 0, preset: Arguments | None = None
) -> PreparedPolicy:
    """Work out how a policy must be played, or refuse.

    `probe` is one copy of the cases' environment. `preset` is the form of a user's model, unless
    the model states or proves another.
    """
    model = player if isinstance(player, Model) else Model(player)
    check_form(model.form, kind, probe)
    if model.samples and probe.scenario.has_many_frames:
        raise InputError(
            f"samples is not allowed in {kind.env_id}: to keep the best of several plays of an "
            "episode is to see its future"
        )
    if model.act is None:
        policy = resolve(model.policy, seed)
        if isinstance(policy, Model):
            if model.states_anything:
                raise InputError(f"{model.name} is a Model already; state all in that one")
            return prepare_policy(policy, kind, probe, seed, preset)
    else:
        policy = actors.FunctionPolicy(model.act)
    if rule := reference_class(policy):
        return _prepare_rule(policy, rule.form, model)
    model = replace(model, policy=policy, act=None)
    preset = preset or {}
    if is_maker(policy):
        arguments = probe.arguments | preset | model.form
        wrapped = _wrap(model, kind, arguments) if PreparedPolicy(model).is_wrapped else None
        made = build(policy, wrapped.env if wrapped else VectorEnv(kind.name, 1, **arguments))
        if isinstance(made, Reference):
            return _prepare_rule(policy, made.form, model)
        # An SB3 model, an SB3 policy and our agents need no environment, and show their spaces.
        if any(hasattr(made, name) for name in ("get_vec_normalize_env", "obs_to_tensor", "about")):
            policy = made
    if not is_maker(policy):
        model = replace(
            model,
            policy=actors.acting_part(policy),
            wrappers=model.wrappers or getattr(policy, "wimax_wrappers", ()),  # from RL Zoo
            vec_wrappers=model.vec_wrappers or getattr(policy, "wimax_vec_wrappers", ()),
        )
    prepared, normalizers = _find_form(model, kind, probe, preset)
    if not prepared.is_wrapped:
        prepared.assumptions += inputs.unstated_wrappers(model.policy)
    if model.normalization not in (None, False):
        if normalizers:
            raise InputError("its wrappers normalise already; leave out normalization=")
        prepared.statistics = inputs.read_statistics(model.normalization)
    elif model.normalization is None and not normalizers:
        prepared.statistics = inputs.find_statistics(model.policy, prepared.shaping)
        if prepared.statistics is None and inputs.may_hide_statistics(model.policy):
            prepared.assumptions.append(
                "raw observations; if it trained under VecNormalize, pass "
                "baselines.Model(model, normalization=vec_normalize), and else normalization=False"
            )
    is_shaped = model.wrappers or model.vec_wrappers  # which may leave the space on purpose
    if prepared.statistics and not prepared.statistics.saw_raw and not is_shaped:
        raise InputError(inputs.NORMALIZED_TWICE)
    return prepared


def _prepare_rule(maker: Player, form: Arguments, model: Model) -> PreparedPolicy:
    if model.samples:
        raise InputError("a reference draws no samples; greedy@K gives greedy several starts")
    return PreparedPolicy(Model(maker, batch_size=model.batch_size), form | model.form)


class _Spaces(NamedTuple):
    """What a model meets in one form of the environment, inside any wrappers of its own."""

    observations: gym.Space
    actions: gym.Space
    normalizers: Sequence[GymEnv] = ()


def _spaces_of(model: Model, kind: Kind, probe: Batch, arguments: Arguments) -> _Spaces:
    """Return the spaces under some arguments. Only a user's wrappers need an environment."""
    if model.wrappers or model.vec_wrappers:
        env = _wrap(model, kind, arguments)
        return _Spaces(env.observation_space, env.action_space, env.normalizers)
    batch = copy.copy(probe)  # which is never stepped, so its arrays need not fit
    batch.scenario = probe.scenario_class.from_arguments(arguments)
    batch.slots = batch.scenario.slots
    batch.make_spaces()
    return _Spaces(batch.observation_space, batch.action_space)


def _wrap(model: Model, kind: Kind, arguments: Arguments) -> WrappedEnv:
    try:
        return WrappedEnv(model, kind.name, arguments)
    except InputError:
        raise
    except (AssertionError, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"the wrappers fail on this form of {kind.env_id} ({error!r:.100}); name the "
            "model's own with baselines.Model(..., form=...) or --form"
        ) from error


def _find_form(
    model: Model, kind: Kind, probe: Batch, preset: Arguments
) -> tuple[PreparedPolicy, Sequence[GymEnv]]:
    """Return the policy on the first form that has its spaces, and its wrappers that normalise."""
    policy = model.policy
    any_size = getattr(getattr(policy, "policy", policy), "any_size", False)
    has_spaces = not any_size and not is_maker(policy)
    observations = getattr(policy, "observation_space", None) if has_spaces else None
    actions = getattr(policy, "action_space", None) if has_spaces else None
    is_bare = has_spaces and observations is None and not hasattr(policy, "predict")
    stated = model.form
    if any_size or hasattr(policy, "about"):  # this project's networks read the full form
        stated = probe.full_form | stated
    lengths = [] if observations is None else [gym.spaces.flatdim(observations)]
    count = int(getattr(actions, "n", 0))
    if is_bare:
        lengths, outputs = actors.layer_widths(policy)
        count = count or outputs

    misfit = wrapper_error = None
    module_errors: list[Exception] = []
    has_any_form = False
    for form in _candidate_forms(probe, preset, stated, lengths, count):
        slots = form.get("max_subscribers", probe.slots)
        arguments = probe.arguments | form
        if slots < probe.slots:  # only its spaces are needed, for the message
            arguments |= {"cells": None, "subscribers": slots}
            arguments.pop("links", None)
        try:
            ours = _spaces_of(model, kind, probe, arguments)
        except InputError as error:  # a wrapper such as RescaleAction suits only some forms
            wrapper_error = wrapper_error or error
            continue
        has_any_form = True
        shaping = (
            _probe_module(model, _wrap(model, kind, arguments), module_errors)
            if is_bare
            else inputs.shaping_of(observations, ours.observations, ours.actions)
        )
        if shaping is None:
            continue
        if actions is not None and not inputs.same_space(actions, ours.actions):
            misfit = misfit or _explain_actions(actions, ours.actions)
        elif slots < probe.slots:
            misfit = (
                f"the model allows up to {slots} SSs, but a cell has {probe.slots}; score it on "
                "smaller cells (--subscribers), or train it on a shortlist, which plays any size"
            )
        else:
            for normalizer in ours.normalizers:
                inputs.check_has_statistics(normalizer)
            # Only the bounds of a space show the order of a shortlist.
            has_no_bounds = is_bare or shaping.unbounded
            is_order_unstated = "shortlist_order" in form and "shortlist_order" not in stated
            prepared = PreparedPolicy(model, form, shaping, assumptions=shaping.assumptions())
            prepared.is_order_assumed = has_no_bounds and is_order_unstated
            return prepared, ours.normalizers
    if wrapper_error and not has_any_form:
        raise wrapper_error
    if misfit:
        raise InputError(misfit)
    if observations is not None:
        raise InputError(_explain_observations(observations, kind))
    raise InputError(_explain_module(policy, module_errors[0], kind)) from module_errors[0]


def _candidate_forms(
    probe: Batch, preset: Arguments, stated: Arguments, lengths: list[int], actions: int
) -> Iterator[Arguments]:
    if preset:
        yield preset | stated
    if not preset or lengths:
        yield stated
    for length in lengths:
        for form in possible_forms(probe, length, actions):
            if all(form.get(name, value) == value for name, value in stated.items()):
                yield form | stated


@singledispatch
def possible_forms(batch: Batch, length: int, actions: int) -> list[Arguments]:
    """Return the arguments of each form that may have such observations, or so many actions."""
    return [{}]


@possible_forms.register
def _full_or_shortlist(batch: MulticastBatch, length: int, actions: int) -> list[Arguments]:
    forms: list[Arguments] = []
    for slots in dict.fromkeys([actions - 1, batch.full_layout.slots(length)]):
        if slots >= 0:
            forms.append({"shortlist": None, "max_subscribers": slots})
    for order, layout in batch.shortlist_layouts.items():
        offers = actions - 1 if batch.offers_stop else actions
        for entries in dict.fromkeys([offers, layout.slots(length)]):
            if 0 < entries <= MAX_LENGTH:
                forms.append({"shortlist": entries, "shortlist_order": order})
    return forms


@possible_forms.register
def _tables_or_margins(batch: BroadcastBatch, length: int, actions: int) -> list[Arguments]:
    slots = max(BROADCAST.slots(length, **batch.scenario.table_sizes), 0)
    return [{"margins": False, "max_subscribers": slots}, {"margins": True}]


def _probe_module(model: Model, env: WrappedEnv, errors: list[Exception]) -> Shaping | None:
    """See if a module, which has no spaces, scores each action of a real observation.

    What goes wrong is added to `errors`.
    """
    shape = min(model.batch_size or 2, 2), gym.spaces.flatdim(env.action_space)
    batch = inputs.map_arrays(lambda array: array.repeat(shape[0], 0), env.reset([0], None, Scorer))
    masks = env.action_masks().repeat(shape[0], 0)
    for shaping in (Shaping(), Shaping(("obs", "mask"))):
        try:
            scores = actors.scores_of(model.policy)(inputs.make_feed(shaping, None)(batch, masks))
            actors.check_logits(scores, shape)
            return shaping
        except Exception as error:  # a module can refuse a shape in any way
            errors.append(error)
    return None


def _explain_module(module: LibraryPolicy, error: Exception, kind: Kind) -> str:
    import torch

    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    # TorchScript names the real error after a traceback.
    cause = re.sub(r"(?s)^.*Traceback of TorchScript.*\n(?=[\w.]+(Error|Exception): )", "", cause)
    cause = " ".join(cause.split()).rstrip(".")
    graphs = torch.jit.ScriptModule, torch.fx.GraphModule
    if_traced = (
        "A traced or exported module must take any batch, and may need the size that it was made "
        'for, as form={"max_subscribers": N}. '
    )
    return (
        f"{type(module).__name__} fits no form of {kind.env_id}. On the first: {cause:.300}. "
        f"{if_traced if any(isinstance(each, graphs) for each in module.modules()) else ''}"
        f"To call it your own way, {actors.USE_ACT}"
    )


def _explain_actions(theirs: gym.Space, ours: gym.Space) -> str:
    advice = _STATE_THEM
    if isinstance(theirs, gym.spaces.Box) and theirs.shape == ours.shape and theirs.is_bounded():
        advice = (
            "if it trained under RescaleAction, pass baselines.Model(model, wrappers=lambda env: "
            f"gym.wrappers.RescaleAction(env, {theirs.low.min()}, {theirs.high.max()})), "
            "or --wrappers"
        )
    return f"the model's actions are {theirs}, but the environment's are {ours}; {advice}"


def _explain_observations(theirs: gym.Space, kind: Kind) -> str:
    layout = find_layout(theirs.low) if isinstance(theirs, gym.spaces.Box) else None
    advice = f"for a flattened frame stack or any other wrapper, {_STATE_THEM}"
    if layout and (trained_on := layout.name.split()[0]) != kind.name:
        advice = f"it was trained on --env {trained_on}; or, {advice}"
    return (
        f"the model's observations, of shape {theirs.shape}, differ in shape or bounds from those "
        f"of every form of {kind.env_id} with these sizes; {advice}"
    )
