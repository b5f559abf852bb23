"""Turning the environment's observations into those that a model was trained on."""

import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils.env_checker import data_equivalence

from baselines.models.resolving import LibraryPolicy
from wimax_env.checks import InputError
from wimax_env.files.text import file_error
from wimax_env.types import GymEnv, GymValue, Unchecked

Feed = Callable[[GymValue, np.ndarray], GymValue]  # from observations and masks, to a model's input

NORMALIZED_TWICE = (
    "the model's observations were changed before they were normalised, as by two VecNormalize; "
    "state all of its wrappers, as in baselines.Model(model, vec_wrappers=lambda env: "
    "VecNormalize.load(outer_path, VecNormalize.load(inner_path, env)))"
)


class Shaping(NamedTuple):
    """How a model's observation space differs from the environment's."""

    keys: tuple[str, str] | None = None  # of the observation and the mask, in a Dict
    frames: int = 1
    flat: bool = True  # stacked end to end, as by SB3; Gymnasium adds an axis
    unbounded: bool = False  # as after Gymnasium's NormalizeObservation

    def assumptions(self) -> list[str]:
        """Say which frame stack was taken, as a space shows neither its padding nor its order."""
        if self.frames == 1:
            return []
        taken = "VecFrameStack" if self.flat else 'FrameStackObservation with padding_type="reset"'
        return [
            f"a stack of {self.frames} frames as by {taken}; state its own stack with "
            "baselines.Model(model, wrappers=...) or vec_wrappers=..."
        ]


class Statistics(NamedTuple):
    mean: GymValue
    variance: GymValue
    epsilon: float
    clip: float
    origin: str
    saw_raw: bool = True  # whether the last observation that it got lay inside its space

    def normalize(self, observations: np.ndarray, key: str | None = None) -> np.ndarray:
        mean, variance = self.mean, self.variance
        if isinstance(mean, dict):
            if key not in mean:
                return observations
            mean, variance = mean[key], variance[key]
        scaled = (observations - mean) / np.sqrt(variance + self.epsilon)
        return scaled.clip(-self.clip, self.clip).astype(np.float32)


def map_arrays(function: Callable[[np.ndarray], GymValue], value: GymValue) -> GymValue:
    """Apply a function to an array, or to each array in a dict or a tuple."""
    if isinstance(value, dict):
        return {key: map_arrays(function, part) for key, part in value.items()}
    if isinstance(value, tuple):
        return tuple(map_arrays(function, part) for part in value)
    return function(np.asarray(value))


def same_space(theirs: gym.Space, ours: gym.Space) -> bool:
    """Whether two spaces agree in shape and bounds. The type of a box's numbers may differ."""
    if isinstance(theirs, Box) and isinstance(ours, Box) and theirs.shape == ours.shape:
        return np.allclose(theirs.low, ours.low) and np.allclose(theirs.high, ours.high)
    return theirs == ours


def shaping_of(theirs: gym.Space | None, ours: gym.Space, actions: gym.Space) -> Shaping | None:
    """Return the mask wrapper, frame stack and normalisation that give a model's space, if any."""
    if theirs is None or same_space(theirs, ours):
        return Shaping()
    keys = None
    if isinstance(theirs, gym.spaces.Dict):
        mask_shape = (getattr(actions, "n", 0),)
        masks = [key for key, part in theirs.items() if "mask" in key and part.shape == mask_shape]
        if len(theirs.spaces) != 2 or len(masks) != 1:
            return None
        keys = next(key for key in theirs.spaces if key not in masks), masks[0]
        theirs = theirs[keys[0]]
    if not isinstance(theirs, Box) or not isinstance(ours, Box):
        return None
    frames = max(theirs.low.size // ours.low.size, 1)
    flat = len(theirs.shape) == len(ours.shape)
    # SB3's stack repeats each bound. A flattened stack of Gymnasium's repeats the whole row.
    low, high = (
        np.repeat(bound, frames, -1) if flat else np.stack([bound] * frames)
        for bound in (ours.low, ours.high)
    )
    unbounded = bool(np.isinf(theirs.low).all()) and ours.is_bounded()
    fits = (
        theirs.shape == low.shape
        if unbounded
        else same_space(theirs, Box(low, high, dtype=low.dtype.type))
    )
    return Shaping(keys, frames, flat, unbounded) if fits else None


def make_feed(shaping: Shaping, statistics: Statistics | None) -> Feed:
    """Make the feed for one batch of episodes, whose earlier frames it holds."""
    history: list[np.ndarray] = []
    key, mask_key = shaping.keys or (None, None)

    def feed(observations: GymValue, masks: np.ndarray) -> GymValue:
        pending = statistics
        if pending is not None and _length(pending, key) == observations[0].size:
            observations, pending = pending.normalize(observations, key), None
        if shaping.frames > 1 or not shaping.flat:
            padding = np.zeros_like(observations) if shaping.flat else observations
            history[:] = [*(history or [padding] * shaping.frames)[1:], observations]
            observations = np.concatenate(history, -1) if shaping.flat else np.stack(history, 1)
        if pending is not None:
            if _length(pending, key) not in (None, observations[0].size):
                raise InputError(
                    f"the statistics from {pending.origin} are another model's, or belong inside "
                    "its frame stack, as in vec_wrappers=lambda env: "
                    "VecFrameStack(VecNormalize.load(path, env), n)"
                )
            observations = pending.normalize(observations, key)
        if key is None:
            return observations
        if statistics is not None and isinstance(statistics.mean, dict):
            masks = statistics.normalize(masks, mask_key)
        return {key: observations, mask_key: masks}

    return feed


def _length(statistics: Statistics, key: str | None) -> int | None:
    mean = statistics.mean.get(key) if isinstance(statistics.mean, dict) else statistics.mean
    return None if mean is None else int(np.size(mean))


def read_statistics(source: Unchecked) -> Statistics | None:
    """Read a `VecNormalize`, its file, or a `NormalizeObservation`. None if only rewards scale."""
    origin = type(source).__name__
    if isinstance(source, str | os.PathLike):
        origin = os.fspath(source)
        try:
            source = pickle.loads(Path(source).read_bytes())
        except Exception as error:  # unpickling can raise anything
            raise file_error(Path(origin), f"no saved VecNormalize ({error!s:.100})") from None
    if hasattr(source, "__dict__"):
        source = _only_normalizer(wrapper_chain(source)) or source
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
    last = settings.get("old_obs", ())
    saw_raw = not len(last) or _within(source.observation_space, last)
    return Statistics(mean, variance, epsilon, clip, origin, saw_raw)


def _only_normalizer(chain: list[GymEnv]) -> GymEnv | None:
    """Return the wrapper that normalises observations, if there is one. Several are refused."""
    found = [each for each in chain if "obs_rms" in vars(each) and vars(each).get("norm_obs", True)]
    if len(found) > 1:
        raise InputError(NORMALIZED_TWICE)
    return found[0] if found else None


def wrapper_chain(env: GymEnv) -> list[GymEnv]:
    """Return an environment and all that it wraps, through SB3's vector environments too."""
    chain = []
    while env is not None:
        chain.append(env)
        inner = vars(env)
        env = inner.get("venv", inner.get("env", next(iter(inner.get("envs", ())), None)))
    return chain


def check_has_statistics(normalizer: GymEnv) -> None:
    moments = normalizer.obs_rms
    parts = moments.values() if isinstance(moments, dict) else [moments]
    if all(part.count < 1 for part in parts):
        raise InputError(
            f"{type(normalizer).__name__} among the wrappers has no statistics yet; give it "
            "those of training, or remove it and pass them as normalization="
        )


def _training_wrappers(policy: LibraryPolicy) -> list[GymEnv]:
    """Return the wrappers of an SB3 model that still holds its environment."""
    is_sb3_model = hasattr(policy, "get_vec_normalize_env")
    return wrapper_chain(getattr(policy, "env", None) if is_sb3_model else None)


def unstated_wrappers(policy: LibraryPolicy) -> list[str]:
    """Name the wrappers of a model's training that change values, and that are not followed."""
    return [
        f"no {type(wrapper).__name__}, though it trained under one; state it with "
        "baselines.Model(model, wrappers=...)"
        for wrapper in _training_wrappers(policy)
        if isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper)
        and not isinstance(wrapper, gym.wrappers.NormalizeObservation)
        and not isinstance(wrapper.observation_space, gym.spaces.Dict)  # a mask wrapper
    ]


def find_statistics(policy: LibraryPolicy, shaping: Shaping) -> Statistics | None:
    """Return the statistics of a model's training: from its environment, or beside its zip."""
    if normalizer := _only_normalizer(_training_wrappers(policy)):
        return read_statistics(normalizer)
    normalized = was_normalized(policy)
    if not normalized and not shaping.unbounded:
        return None
    if normalized and shaping.unbounded:  # VecNormalize leaves the bounds, and Gymnasium's does not
        raise InputError(NORMALIZED_TWICE)
    if normalized and (path := getattr(policy, "wimax_statistics", None)):
        return read_statistics(path)
    wrapper = "VecNormalize" if normalized else "NormalizeObservation"
    raise InputError(
        f"the model was trained under {wrapper}, and its statistics were not found; save them "
        "beside it as vecnormalize.pkl, or pass baselines.Model(model, normalization=...)"
    )


def may_hide_statistics(policy: LibraryPolicy) -> bool:
    """Whether it is an SB3 `model.policy`, or a model that lost the trace of its training."""
    if hasattr(policy, "obs_to_tensor"):
        return not getattr(policy, "any_size", False)
    return was_normalized(policy) is None


def was_normalized(model: LibraryPolicy) -> bool | None:
    """Whether an SB3 model trained under `VecNormalize`, or None if it cannot show that.

    SB3 stores no word of it, so this reads the last observation, which it keeps in private.
    """
    original = getattr(model, "_last_original_obs", None)
    seen = getattr(model, "_last_obs", None)
    if original is None:
        return False
    if seen is None:  # `load(path, env=...)` forgets it
        return None
    if data_equivalence(original, seen):
        return False
    # ARS keeps both from one reset. Others may keep an older original, though nothing scaled it.
    return hasattr(model, "n_delta") or not _within(model.observation_space, seen)


def _within(space: gym.Space, observations: GymValue) -> bool:
    if isinstance(space, gym.spaces.Dict):
        return all(_within(part, observations[key]) for key, part in space.items())
    if not isinstance(space, Box):
        return True
    return bool(((space.low.min() <= observations) & (observations <= space.high.max())).all())
