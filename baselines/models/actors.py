"""Getting actions out of any policy: one with `predict`, a torch module, or Tianshou's."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from wimax_env.checks import InputError

Actor = Callable[[Any, np.ndarray], np.ndarray]  # from observations and masks, to actions
Scores = Callable[[Any], np.ndarray]  # from observations, to a score for each action

_PREDICT_ARGUMENTS = ("state", "episode_start", "deterministic", "action_masks")


def acting_part(policy: Any) -> Any:
    """A Tianshou algorithm's policy, or the actor of an actor-critic that has no `forward`."""
    if hasattr(policy, "predict"):
        return policy
    if _is_tianshou(getattr(policy, "policy", None)):
        return policy.policy
    has_forward = type(policy).forward.__name__ != "_forward_unimplemented"
    if not has_forward and not hasattr(policy, "actor"):
        raise InputError(
            f"{type(policy).__name__} has no forward(); pass the part that maps observations to a "
            "score for each action"
        )
    return policy if has_forward else policy.actor


def default_play(policy: Any) -> str:
    return "deterministic" if hasattr(policy, "predict") else "best_legal"


def make_actor(policy: Any, play: str, discrete: bool, seed: int) -> Actor:
    """A new actor for each batch of episodes, since it may hold their state."""
    if hasattr(policy, "predict") and (play != "best_legal" or takes_masks(policy) or not discrete):
        return _predicting(policy, play != "sampled")
    scores, rng = scores_of(policy), np.random.default_rng(seed)

    def act(observations: Any, masks: np.ndarray) -> np.ndarray:
        found = scores(observations)
        if not discrete:
            return found
        if found.shape != masks.shape:
            raise InputError(
                f"the module must give a score for each action, shaped {masks.shape}, "
                f"but gave {found.shape}"
            )
        if play == "sampled":
            return (found + rng.gumbel(size=found.shape)).argmax(axis=1)
        finite = np.nan_to_num(found.astype(np.float64), nan=-1e300, neginf=-1e300)
        return np.where(masks | (play != "best_legal"), finite, -np.inf).argmax(axis=1)

    return act


def takes_masks(policy: Any) -> bool:
    predict = getattr(policy, "predict", None)
    return predict is not None and "action_masks" in inspect.signature(predict).parameters


def scores_of(policy: Any) -> Scores:
    if hasattr(getattr(policy, "policy", None), "obs_to_tensor"):
        return _evaluated(policy.policy, _sb3_scores)
    if _is_tianshou(policy):
        return _evaluated(policy, _tianshou_scores)
    if hasattr(policy, "state_dict"):
        return _evaluated(policy, _module_scores)
    raise InputError(
        f"best_legal play needs a score for each action, which {type(policy).__name__} does not "
        "give; let its predict() take action_masks"
    )


def input_lengths(module: Any) -> list[int]:
    """How long a bare module's observations may be: its layers' widths, first to last."""
    return list(dict.fromkeys(getattr(layer, "in_features", 0) for layer in module.modules()))


def _predicting(policy: Any, deterministic: bool) -> Actor:
    parameters = inspect.signature(policy.predict).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    wanted = [name for name in _PREDICT_ARGUMENTS if takes_any or name in parameters]
    state, starts = None, None

    def act(observations: Any, masks: np.ndarray) -> np.ndarray:
        nonlocal state, starts
        starts = np.ones(len(masks), np.bool_) if starts is None else np.zeros(len(masks), np.bool_)
        offered = dict(zip(_PREDICT_ARGUMENTS, (state, starts, deterministic, masks), strict=True))
        given = {name: offered[name] for name in wanted}
        result = policy.predict(observations, **given)
        paired = isinstance(result, tuple) and len(result) == 2
        actions, state = (_array(result[0]), result[1]) if paired else (_array(result), None)
        if actions.dtype == object or actions.size % len(masks) or not actions.size:
            raise InputError(
                f"predict() got {len(masks)} observation(s), so it must return (actions, state) "
                f"with as many actions; got {result!r:.80}"
            )
        return actions

    return act


def _array(values: Any) -> np.ndarray:
    return np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)


def _is_tianshou(policy: Any) -> bool:
    return any(base.__module__.startswith("tianshou.algorithm") for base in type(policy).__mro__)


def _evaluated(module: Any, scores: Callable[[Any, Any], Any]) -> Scores:
    """Without gradients or dropout, and leaving the module in the mode that it was in."""
    import torch

    def call(observations: Any) -> np.ndarray:
        was_training = module.training
        module.train(False)
        try:
            with torch.no_grad():
                return _array(scores(module, observations))
        finally:
            module.train(was_training)

    return call


def _sb3_scores(policy: Any, observations: Any) -> Any:
    tensors, _ = policy.obs_to_tensor(observations)
    if hasattr(policy, "q_net"):
        return policy.q_net(tensors)
    if hasattr(policy, "quantile_net"):
        return policy.quantile_net(tensors).mean(dim=1)
    if hasattr(policy, "lstm_actor"):
        raise InputError("best_legal play is not offered for a recurrent model; use sampled")
    return policy.get_distribution(tensors).distribution.logits


def _tianshou_scores(policy: Any, observations: Any) -> Any:
    from tianshou.data import Batch

    result = policy(Batch(obs=observations, info=Batch()))
    if hasattr(result.get("dist"), "logits"):
        return result.dist.logits
    if result.get("dist") is not None or "logits" not in result:
        return policy.map_action(_array(result.dist.mode if "dist" in result else result.act))
    return policy.compute_q_value(result.logits, None)


def _module_scores(module: Any, observations: Any) -> Any:
    import torch

    like = next(module.parameters(), torch.zeros(0))

    def tensor(array: np.ndarray) -> Any:
        return torch.as_tensor(array, dtype=like.dtype, device=like.device)

    if isinstance(observations, dict):
        result = module({key: tensor(array) for key, array in observations.items()})
    else:
        result = module(tensor(observations))
    result = result[0] if isinstance(result, tuple | list) else result
    return getattr(result, "logits", result)  # a distribution has them
