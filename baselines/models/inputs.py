"""Turning the environment's observations into those that a model was trained on."""

import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from wimax_env.checks import InputError
from wimax_env.files.text import file_error

Feed = Callable[[Any, np.ndarray], Any]  # from observations and masks, to the model's input


class Shaping(NamedTuple):
    """How a model's observation space differs from the environment's."""

    keys: tuple[str, str] | None = None  # of the observation and the mask, in a Dict
    frames: int = 1
    flat: bool = True  # stacked end to end, as by SB3; Gymnasium adds an axis
    unbounded: bool = False  # as after Gymnasium's NormalizeObservation


class Statistics(NamedTuple):
    mean: Any
    variance: Any
    epsilon: float
    clip: float
    origin: str

    def applied(self, observations: np.ndarray, key: str | None = None) -> np.ndarray:
        mean, variance = self.mean, self.variance
        if isinstance(mean, dict):
            if key not in mean:
                return observations
            mean, variance = mean[key], variance[key]
        scaled = (observations - mean) / np.sqrt(variance + self.epsilon)
        return scaled.clip(-self.clip, self.clip).astype(np.float32)


def shaping_of(theirs: Any, ours: Any) -> Shaping | None:
    """None if no mask wrapper, frame stack or normalisation explains the model's space."""
    if theirs == ours:
        return Shaping()
    keys = None
    if isinstance(theirs, gym.spaces.Dict):
        masks = [key for key in theirs.spaces if "mask" in key]
        if len(theirs.spaces) != 2 or len(masks) != 1:
            return None
        keys = next(key for key in theirs.spaces if key not in masks), masks[0]
        theirs = theirs[keys[0]]
    if not isinstance(theirs, gym.spaces.Box) or not isinstance(ours, gym.spaces.Box):
        return None
    frames, rest = divmod(theirs.low.size, ours.low.size)
    flat = len(theirs.shape) == len(ours.shape)
    if rest or not frames or not (flat or theirs.shape[1:] == ours.shape):
        return None
    unbounded = not theirs.is_bounded() and ours.is_bounded()
    # The first lower bound holds the tag of the layout. SB3's stack repeats each bound.
    if not unbounded and not np.isclose(theirs.low.flat[0], ours.low.flat[0]):
        return None
    return Shaping(keys, frames, flat, unbounded)


def make_feed(shaping: Shaping, statistics: Statistics | None) -> Feed:
    """A new feed for each batch of episodes, since it holds their earlier frames."""
    history: list[np.ndarray] = []
    key, mask_key = shaping.keys or (None, None)

    def feed(observations: Any, masks: np.ndarray) -> Any:
        pending = statistics
        if pending is not None and _length(pending, key) == observations[0].size:
            observations, pending = pending.applied(observations, key), None
        if shaping.frames > 1 or not shaping.flat:
            padding = np.zeros_like(observations) if shaping.flat else observations
            history[:] = [*(history or [padding] * shaping.frames)[1:], observations]
            observations = np.concatenate(history, -1) if shaping.flat else np.stack(history, 1)
        if pending is not None:
            if _length(pending, key) not in (None, observations[0].size):
                raise InputError(f"the statistics from {pending.origin} are another model's")
            observations = pending.applied(observations, key)
        if key is None:
            return observations
        if statistics is not None and isinstance(statistics.mean, dict):
            masks = statistics.applied(masks, mask_key)
        return {key: observations, mask_key: masks}

    return feed


def _length(statistics: Statistics, key: str | None) -> int | None:
    mean = statistics.mean.get(key) if isinstance(statistics.mean, dict) else statistics.mean
    return None if mean is None else int(np.size(mean))


def read_statistics(source: Any) -> Statistics | None:
    """From a `VecNormalize`, its file, or a `NormalizeObservation`. None if only rewards scale."""
    origin = type(source).__name__
    if isinstance(source, str | os.PathLike):
        origin = os.fspath(source)
        try:
            source = pickle.loads(Path(source).read_bytes())
        except Exception as error:  # unpickling can raise anything
            raise file_error(Path(origin), f"no saved VecNormalize ({error!s:.100})") from None
    if isinstance(source, gym.Wrapper):
        source = next((w for w in wrapper_chain(source) if "obs_rms" in vars(w)), source)
    settings = getattr(source, "__dict__", {})
    if not settings.get("norm_obs", True):
        return None
    if "obs_rms" not in settings:
        raise InputError(
            f"{origin} holds no statistics; allowed: VecNormalize, NormalizeObservation"
        )
    moments = settings["obs_rms"]
    mean, variance = (
        {k: getattr(v, name) for k, v in moments.items()}
        if isinstance(moments, dict)
        else getattr(moments, name)
        for name in ("mean", "var")
    )
    epsilon, clip = settings.get("epsilon", 1e-8), settings.get("clip_obs", np.inf)
    return Statistics(mean, variance, epsilon, clip, origin)


def wrapper_chain(env: Any) -> list[Any]:
    """An environment and all that it wraps, through SB3's vector environments too."""
    chain = []
    while env is not None:
        chain.append(env)
        inner = vars(env)
        env = inner.get("venv", inner.get("env", next(iter(inner.get("envs", ())), None)))
    return chain


def find_statistics(policy: Any, shaping: Shaping) -> Statistics | None:
    """Those that a model was trained under: in its live environment, or saved beside its zip."""
    live = getattr(policy, "env", None) if hasattr(policy, "get_vec_normalize_env") else None
    for wrapper in wrapper_chain(live):
        if "obs_rms" in vars(wrapper):
            return read_statistics(wrapper)
    original, seen = (getattr(policy, name, None) for name in ("_last_original_obs", "_last_obs"))
    # Off-policy models keep both copies even when nothing normalised them, and on-policy ones
    # keep a stale original under a VecNormalize that scales rewards alone.
    differs = original is not None and not data_equivalence(original, seen)
    differs = differs and not _within(policy.observation_space, seen)
    if not differs and not shaping.unbounded:
        return None
    if differs and (path := getattr(policy, "wimax_statistics", None)):
        return read_statistics(path)
    wrapper = "VecNormalize" if differs else "NormalizeObservation"
    raise InputError(
        f"the model was trained under {wrapper}, and its statistics were not found; save them "
        "beside it as vecnormalize.pkl, or pass baselines.Model(model, normalization=...)"
    )


def _within(space: Any, observations: Any) -> bool:
    if isinstance(space, gym.spaces.Dict):
        return all(_within(part, observations[key]) for key, part in space.items())
    if not isinstance(space, gym.spaces.Box):
        return True
    return bool(((space.low.min() <= observations) & (observations <= space.high.max())).all())
