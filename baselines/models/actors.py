"""Getting actions out of any policy: one with `predict`, a torch module, or Tianshou's."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from baselines.models.inputs import map_arrays
from baselines.models.resolving import LibraryPolicy
from wimax_env.checks import InputError
from wimax_env.types import GymValue

Tensor: TypeAlias = Any  # torch's, which is not imported until a module plays
# From observations, masks and a flag for each case that is still playing, to actions.
Actor = Callable[[GymValue, np.ndarray, np.ndarray], np.ndarray]
Scores = Callable[[GymValue], np.ndarray]  # from observations, to a score for each action

USE_ACT = (
    "pass baselines.Model(act=function, form=..., wrappers=...), with a function from one "
    "observation to one action"
)


class FunctionPolicy:
    """A user's function from one observation to one action, as a policy for a batch of one."""

    def __init__(self, act: Callable[..., GymValue]) -> None:
        self.act = act
        try:
            self.parameters = set(inspect.signature(act).parameters)
        except ValueError:  # a built-in function may have no signature
            self.parameters = set()

    def predict(
        self,
        observations: GymValue,
        action_masks: np.ndarray,
        episode_start: np.ndarray,
        deterministic: bool,
    ) -> tuple[np.ndarray, None]:
        offered = {"action_masks": action_masks[0], "episode_start": bool(episode_start[0])}
        offered |= {} if deterministic else {"deterministic": False}
        given = {name: value for name, value in offered.items() if name in self.parameters}
        try:
            action = self.act(map_arrays(lambda array: array[0], observations), **given)
        except Exception as error:
            error.add_note("Does act get what it trained on? Model's form= and wrappers= say that.")
            raise
        if isinstance(action, tuple) and not all(np.isscalar(part) for part in action):
            raise InputError(f"act must return the action alone, got {action!r:.80}")
        return _array(action)[None], None


def acting_part(policy: LibraryPolicy) -> LibraryPolicy:
    """Return the policy, a Tianshou algorithm's, or the actor of a module with no `forward`."""
    if hasattr(policy, "predict"):
        return policy
    if hasattr(policy, "graph_signature"):  # from torch.export
        return policy.module()
    if _is_tianshou(getattr(policy, "policy", None)):
        return policy.policy
    forward = getattr(policy, "forward", None)  # TorchScript's has no name, and is not the class's
    if forward is not None and getattr(forward, "__name__", "") != "_forward_unimplemented":
        return policy
    if not hasattr(policy, "actor"):
        raise InputError(f"{type(policy).__name__} has no predict() or forward(); {USE_ACT}")
    return policy.actor


def default_play(policy: LibraryPolicy) -> str:
    return "deterministic" if hasattr(policy, "predict") else "best_legal"


def make_actor(
    policy: LibraryPolicy, play: str, discrete: bool, seed: int, is_sample: bool
) -> Actor:
    """Make the actor for one batch of episodes, whose state it may hold.

    With `is_sample`, it draws among the actions of which `play` would take the best.
    """
    is_sampled = is_sample or play == "sampled"
    if hasattr(policy, "predict") and (play != "best_legal" or takes_masks(policy) or not discrete):
        return _make_predict_actor(policy, not is_sampled)
    if not discrete and not _is_tianshou(policy):
        raise InputError(
            f"{type(policy).__name__} does not show how its outputs are squashed and scaled into "
            f"continuous actions; {USE_ACT}"
        )
    scores = scores_of(policy)
    rng = np.random.default_rng(seed)

    def act(observations: GymValue, masks: np.ndarray, playing: np.ndarray) -> np.ndarray:
        found = scores(observations)
        if not discrete:
            return found
        check_logits(found, masks.shape)
        allowed = masks | (play != "best_legal")
        if (np.isnan(found) & allowed)[playing].any():
            raise InputError(f"{type(policy).__name__} gave NaN as the score of an action")
        has_no_score = ~((found > -np.inf) & allowed).any(axis=1) & (masks.sum(axis=1) > 1)
        if has_no_score[playing].any():
            raise InputError(f"{type(policy).__name__} gave -inf as the score of every action")
        if is_sampled:
            if (found[playing] >= 0).all() and np.allclose(found[playing].sum(1), 1, atol=0.01):
                warnings.warn(
                    f"{type(policy).__name__} seems to give probabilities, but they are sampled "
                    "as logits, so almost evenly; return their logarithm",
                    stacklevel=1,
                )
            found = found + rng.gumbel(size=found.shape)
        finite = np.nan_to_num(found.astype(np.float64), nan=-1e300, neginf=-1e300)
        return np.where(allowed, finite, -np.inf).argmax(axis=1)

    return act


def check_logits(found: np.ndarray, shape: tuple[int, ...]) -> None:
    if found.shape != shape:
        given = found.shape or f"a {type(found.item()).__name__}"
        raise InputError(
            f"the module must give a logit for each action, stop last, shaped {shape}, "
            f"but gave {given}"
        )


def takes_masks(policy: LibraryPolicy) -> bool:
    predict = getattr(policy, "predict", None)
    return predict is not None and "action_masks" in inspect.signature(predict).parameters


def scores_of(policy: LibraryPolicy) -> Scores:
    inner = getattr(policy, "policy", policy)
    if hasattr(inner, "obs_to_tensor"):
        return _in_eval_mode(inner, _sb3_scores)
    if _is_tianshou(policy):
        return _in_eval_mode(policy, _tianshou_scores)
    if hasattr(policy, "state_dict"):
        return _in_eval_mode(policy, _module_scores)
    raise InputError(
        f"best_legal play needs a score for each action, which {type(policy).__name__} does not "
        "give; let its predict() take action_masks"
    )


def layer_widths(module: LibraryPolicy) -> tuple[list[int], int]:
    """Return how long a module's observations may be, and the width of its last wide layer."""
    inputs, outputs = [], []
    for layer in module.modules():
        is_traced = getattr(layer, "original_name", "") == "Linear"  # which keeps only its weights
        shape = layer.weight.shape if is_traced else (0, 0)
        outputs.append(getattr(layer, "out_features", shape[0]))
        inputs.append(getattr(layer, "in_features", shape[1]))
    lengths = [length for length in dict.fromkeys(inputs) if length]
    return lengths[:4], next((width for width in reversed(outputs) if width > 1), 0)


def _make_predict_actor(policy: LibraryPolicy, deterministic: bool) -> Actor:
    parameters = inspect.signature(policy.predict).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    wanted = [
        name
        for name in ("state", "episode_start", "deterministic", "action_masks")
        if takes_any or name in parameters
    ]
    state = None
    is_first = True

    def act(observations: GymValue, masks: np.ndarray, playing: np.ndarray) -> np.ndarray:
        nonlocal state, is_first
        offered = {
            "state": state,
            "episode_start": np.array([is_first] * len(masks)),
            "deterministic": deterministic,
            "action_masks": masks,
        }
        is_first = False
        result = policy.predict(observations, **{name: offered[name] for name in wanted})
        if isinstance(result, tuple) and len(result) == 2:
            result, state = result
        actions = _array(result)
        if actions.dtype == object or actions.size % len(masks) or not actions.size:
            raise InputError(
                f"predict() got {len(masks)} observation(s), so it must return (actions, state) "
                f"with as many actions; got {result!r:.80}"
            )
        return actions

    return act


def _array(values: Tensor | GymValue) -> np.ndarray:
    if not hasattr(values, "detach"):
        return np.asarray(values)
    if str(getattr(values, "dtype", "")) == "torch.bfloat16":  # which NumPy lacks
        values = values.float()
    return np.asarray(values.detach().cpu())


def _is_tianshou(policy: LibraryPolicy) -> bool:
    return any(base.__module__.startswith("tianshou.algorithm") for base in type(policy).__mro__)


def _in_eval_mode(
    module: LibraryPolicy, scores: Callable[[LibraryPolicy, GymValue], Tensor]
) -> Scores:
    """Score without gradients or dropout, and leave the module in the mode that it was in."""
    import torch

    def call(observations: GymValue) -> np.ndarray:
        training = [each for each in module.modules() if getattr(each, "training", False)]
        was_training = getattr(module, "training", False)  # a frozen module has no modes
        if training:
            _set_mode(module, False, [])
        try:
            with torch.no_grad():
                return _array(scores(module, observations))
        finally:
            if training:
                _set_mode(module, was_training, training)

    return call


def _set_mode(module: LibraryPolicy, mode: bool, training: list[LibraryPolicy]) -> None:
    """Call the module's own `train`, and then leave just these of its parts in training."""
    with suppress(NotImplementedError):  # as an exported module raises
        module.train(mode)
    chosen = set(map(id, training))
    for each in module.modules():
        each.training = id(each) in chosen


def _sb3_scores(policy: LibraryPolicy, observations: GymValue) -> Tensor:
    tensors, _ = policy.obs_to_tensor(observations)
    if hasattr(policy, "q_net"):
        return policy.q_net(tensors)
    if hasattr(policy, "quantile_net"):
        return policy.quantile_net(tensors).mean(dim=1)
    if hasattr(policy, "lstm_actor") or not hasattr(policy, "get_distribution"):
        raise InputError(f"best_legal play is not offered for {type(policy).__name__}; use sampled")
    return policy.get_distribution(tensors).distribution.logits


def _tianshou_scores(policy: LibraryPolicy, observations: GymValue) -> Tensor:
    from tianshou.data import Batch

    result = policy(Batch(obs=observations, info=Batch()))
    if hasattr(result.get("dist"), "logits"):
        return result.dist.logits
    if result.get("dist") is not None or "logits" not in result:
        return policy.map_action(_array(result.dist.mode if "dist" in result else result.act))
    return policy.compute_q_value(result.logits, None)


def _module_scores(module: LibraryPolicy, observations: GymValue) -> Tensor:
    import torch

    held = chain(module.parameters(), module.buffers())
    like = next((each for each in held if each.is_floating_point()), torch.zeros(0))

    def call(dtype: torch.dtype) -> Tensor:
        convert = partial(torch.as_tensor, dtype=dtype, device=like.device)
        result = module(map_arrays(convert, observations))
        result = result[0] if isinstance(result, tuple | list) else result
        return getattr(result, "logits", result)  # a distribution has them

    # Half precision rounds the observations, so only a module that cannot cast them gets it.
    unrounded = torch.promote_types(like.dtype, torch.float32)
    try:
        return call(unrounded)
    except Exception:
        if like.dtype != unrounded:
            with suppress(InputError):  # from `tokens`, which would hide the module's own error
                return call(like.dtype)
        raise
