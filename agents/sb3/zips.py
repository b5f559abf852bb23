"""Users' Stable-Baselines3 models: zips, and the run folders of RL Zoo."""

import base64
import json
import pickle
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

import torch
import yaml

from baselines.models.resolving import LibraryPolicy
from wimax_env.checks import InputError, import_object
from wimax_env.envs.kinds import KINDS
from wimax_env.envs.layout import find_layout
from wimax_env.files.text import file_error, read_text
from wimax_env.types import GymEnv, Json

Algorithm: TypeAlias = Any  # a class of Stable-Baselines3, sb3-contrib or SBX

_LIBRARIES = ("stable_baselines3", "sb3_contrib", "sbx")
# Playing needs no replay buffer, and a stored seed would reseed the caller's generators.
_NOT_RESTORED = {"buffer_size": 1, "seed": None}
# The folders of policies that are not named for their algorithm.
_ALGORITHM_OF_FOLDER = {"common.maskable": "maskableppo", "common.recurrent": "recurrentppo"}
# Three algorithms share `ActorCriticPolicy`. The first of these settings in a zip tells which.
_ALGORITHM_OF_SETTING = {
    "cg_max_steps": "sb3_contrib:TRPO",
    "clip_range": "stable_baselines3:PPO",
    "normalize_advantage": "stable_baselines3:A2C",
}


def zoo_model(folder: Path) -> Path | None:
    """Return the model in an RL Zoo run folder: the last one, or else the best so far."""
    for config in sorted(folder.glob("*/config.yml")):
        for path in (folder / f"{config.parent.name}.zip", folder / "best_model.zip"):
            if path.is_file():
                return path
    return None


def load_zip(path: Path, device: torch.device) -> LibraryPolicy:
    """Load a model, marked with whatever lies beside it about how it was trained."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        pickled_class = base64.b64decode(data["policy_class"][":serialized:"])
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError):
        raise file_error(path, "damaged, or not a Stable-Baselines3 model") from None
    warnings.warn(f"{path}: loading an SB3 zip runs pickle; load only what you trust", stacklevel=3)
    try:
        algorithm = _find_algorithm(pickle.loads(pickled_class), data)
    except Exception as error:  # unpickling can raise anything
        raise file_error(path, f"its policy's class cannot be loaded ({error!s:.150})") from None
    if algorithm is None:
        raise file_error(
            path,
            "it does not show its algorithm; load it yourself, as in "
            "baselines.compare([YourAlgorithm.load(path)])",
        )
    try:
        # Loading draws first weights, which must not move the caller's generators.
        with torch.random.fork_rng([device] if device.type == "cuda" else []):
            model = algorithm.load(path, device=device, custom_objects=_NOT_RESTORED)
    except Exception as error:  # unpickling can raise anything
        raise file_error(path, f"{algorithm.__name__} cannot load it ({error!s:.150})") from None

    zoo = next((config.parent for config in sorted(path.parent.glob("*/config.yml"))), None)
    config = _read_yaml(zoo / "config.yml") if zoo else {}
    model.wimax_statistics = next(
        (str(each) for each in _statistics_paths(path, zoo) if each.is_file()), None
    )
    model.wimax_wrappers = _read_wrappers(config.get("env_wrapper"))
    model.wimax_vec_wrappers = _read_wrappers(config.get("vec_env_wrapper"))
    model.trained_for = _read_task(model, config, zoo)
    return model


def _find_algorithm(policy_class: type, data: Json) -> Algorithm | None:
    """Return the algorithm that a zip's class of policy, or one of its base classes, belongs to."""
    for base in policy_class.__mro__:
        library, _, module = base.__module__.partition(".")
        if library not in _LIBRARIES:
            continue
        if base.__name__ == "ActorCriticPolicy":
            names = [name for setting, name in _ALGORITHM_OF_SETTING.items() if setting in data]
            return import_object(names[0]) if names else None
        folder = module.removesuffix(".policies")
        wanted = _ALGORITHM_OF_FOLDER.get(folder, folder)
        for name, member in vars(import_module(library)).items():
            if isinstance(member, type) and name.lower() == wanted:
                return member
    return None


def _statistics_paths(path: Path, zoo: Path | None) -> Iterator[Path]:
    """Yield where SB3's callbacks, RL Zoo and scripts save a `VecNormalize`, likeliest first."""
    yield path.with_name(re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1.pkl", path.stem, count=1))
    yield path.with_name(f"{path.stem}_vec_normalize.pkl")
    yield path.with_suffix(".pkl")
    for folder in filter(None, (path.parent / path.stem, zoo, path.parent)):
        yield from (folder / name for name in ("vecnormalize.pkl", "vec_normalize.pkl"))


class _PlainLoader(yaml.SafeLoader):
    """RL Zoo tags its files with Python classes. This reads the data, and builds none of them."""

    def untagged(self, _: str, node: yaml.Node) -> Json:
        if isinstance(node, yaml.SequenceNode):
            return self.construct_sequence(node, deep=True)
        is_mapping = isinstance(node, yaml.MappingNode)
        return self.construct_mapping(node, deep=True) if is_mapping else node.value


_PlainLoader.add_multi_constructor("tag:yaml.org,2002:python/", _PlainLoader.untagged)


def _read_yaml(path: Path) -> Json:
    try:
        document = yaml.load(read_text(path), _PlainLoader)
        return dict(document[0] if isinstance(document, list) else document)  # an OrderedDict
    except (yaml.YAMLError, TypeError, ValueError, IndexError) as error:
        raise file_error(
            path, f"not RL Zoo's settings ({' '.join(str(error).split()):.100})"
        ) from None


def _read_wrappers(listed: Json) -> tuple[Callable[[GymEnv], GymEnv], ...]:
    """Import RL Zoo's wrappers. Each is `module.Class`, or a dict from that to its arguments."""
    if listed is None:
        return ()
    found = []
    for entry in listed if isinstance(listed, list) else [listed]:
        for name, arguments in (entry if isinstance(entry, dict) else {entry: {}}).items():
            if not isinstance(arguments or {}, dict):
                raise InputError(f"RL Zoo's wrapper {name!r} has arguments that are no dict")
            found.append(partial(import_object(str(name)), **arguments or {}))
    return tuple(found)


def _read_task(model: LibraryPolicy, config: Json, zoo: Path | None) -> Json:
    """Return what a model trained for. A zip shows its kind, and RL Zoo also the arguments."""
    if zoo is None or not (zoo / "args.yml").is_file():
        is_shared = getattr(model.policy, "any_size", False)  # others show a mismatch by shape
        layout = find_layout(model.observation_space.low) if is_shared else None
        return {"env": layout.name.split()[0]} if layout else {}
    run = _read_yaml(zoo / "args.yml")
    for kind in KINDS.values():
        if str(run.get("env")).rpartition(":")[2] in (kind.env_id, *kind.presets):
            return kind.task((config.get("env_kwargs") or {}) | (run.get("env_kwargs") or {}))
    return {}
