"""Users' Stable-Baselines3 models: zips, and the run folders of RL Zoo."""

import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from wimax_env.checks import InputError, import_object
from wimax_env.envs.kinds import KINDS
from wimax_env.envs.layout import find_layout
from wimax_env.files.text import file_error, read_text


def zoo_model(folder: Path) -> Path | None:
    """The model in an RL Zoo run folder: the last one, or else the best so far."""
    for config in sorted(folder.glob("*/config.yml")):
        for path in (folder / f"{config.parent.name}.zip", folder / "best_model.zip"):
            if path.is_file():
                return path
    return None


def load_zip(path: Path, device: Any) -> Any:
    """The model, marked with whatever lies beside it about how it was trained."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        policy_module = data["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError):
        raise file_error(path, "damaged, or not a Stable-Baselines3 model") from None
    warnings.warn(f"{path}: loading an SB3 zip runs pickle; load only what you trust", stacklevel=3)
    algorithm = _algorithm(data, policy_module)
    try:
        model = algorithm.load(path, device=device, custom_objects={"buffer_size": 1})
    except Exception as error:  # unpickling can raise anything
        raise file_error(path, f"{algorithm.__name__} cannot load it ({error!s:.150})") from None

    zoo = next((config.parent for config in sorted(path.parent.glob("*/config.yml"))), None)
    config = _read_yaml(zoo / "config.yml") if zoo else {}
    model.wimax_statistics = next(
        (str(each) for each in _beside(path, zoo) if each.is_file()), None
    )
    model.wimax_wrappers = _wrappers(config.get("env_wrapper"))
    model.wimax_vec_wrappers = _wrappers(config.get("vec_env_wrapper"))
    model.trained_for = _task(model, config, zoo)
    return model


def _algorithm(data: dict[str, Any], policy_module: str) -> Any:
    import sb3_contrib
    import stable_baselines3 as sb3

    if "MaskableRolloutBuffer" in str(data.get("rollout_buffer_class")) or "mask" in policy_module:
        return sb3_contrib.MaskablePPO
    by_module = {
        "recurrent": sb3_contrib.RecurrentPPO,
        "qrdqn": sb3_contrib.QRDQN,
        "tqc": sb3_contrib.TQC,
        ".sac.": sb3.SAC,
        ".td3.": sb3.TD3,
    }
    by_key = {"cg_max_steps": sb3_contrib.TRPO, "exploration_rate": sb3.DQN, "clip_range": sb3.PPO}
    found = [algorithm for word, algorithm in by_module.items() if word in policy_module]
    return [*found, *(algorithm for key, algorithm in by_key.items() if key in data), sb3.A2C][0]


def _beside(path: Path, zoo: Path | None) -> Iterator[Path]:
    """Where SB3's callbacks, RL Zoo and most scripts save a `VecNormalize`, likeliest first."""
    yield path.with_name(re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1.pkl", path.stem, count=1))
    yield path.with_name(f"{path.stem}_vec_normalize.pkl")
    yield path.with_suffix(".pkl")
    for folder in filter(None, (path.parent / path.stem, zoo, path.parent)):
        yield from (folder / name for name in ("vecnormalize.pkl", "vec_normalize.pkl"))


class _PlainLoader(yaml.SafeLoader):
    """RL Zoo tags its files with Python classes. This reads the data, and builds none of them."""

    def untagged(self, _: str, node: Any) -> Any:
        if isinstance(node, yaml.SequenceNode):
            return self.construct_sequence(node, deep=True)
        is_mapping = isinstance(node, yaml.MappingNode)
        return self.construct_mapping(node, deep=True) if is_mapping else node.value


_PlainLoader.add_multi_constructor("tag:yaml.org,2002:python/", _PlainLoader.untagged)


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        document = yaml.load(read_text(path), _PlainLoader)
        return dict(document[0] if isinstance(document, list) else document)  # an OrderedDict
    except (yaml.YAMLError, TypeError, ValueError, IndexError) as error:
        raise file_error(
            path, f"not RL Zoo's settings ({' '.join(str(error).split()):.100})"
        ) from None


def _wrappers(listed: Any) -> tuple[Callable[[Any], Any], ...]:
    """Each entry is `module.Class`, or a dict from that to its arguments."""
    found = []
    for entry in listed if isinstance(listed, list) else [listed] * (listed is not None):
        for name, arguments in (entry if isinstance(entry, dict) else {entry: {}}).items():
            if not isinstance(arguments or {}, dict):
                raise InputError(f"RL Zoo's wrapper {name!r} has arguments that are no dict")
            found.append(partial(import_object(str(name)), **arguments or {}))
    return tuple(found)


def _task(model: Any, config: dict[str, Any], zoo: Path | None) -> dict[str, Any]:
    """A zip shows its environment. Only RL Zoo also records the arguments."""
    layout = (
        find_layout(model.observation_space.low)
        if hasattr(model.observation_space, "low")
        else None
    )
    name = layout and layout.name.split()[0]
    if zoo is None or not (zoo / "args.yml").is_file():
        is_shared = getattr(model.policy, "any_size", False)  # others show a mismatch by shape
        return {"env": name} if is_shared else {}
    run = _read_yaml(zoo / "args.yml")
    for kind in KINDS.values():
        if str(run.get("env")).rpartition(":")[2] in (kind.env_id, *kind.presets):
            return kind.task((config.get("env_kwargs") or {}) | (run.get("env_kwargs") or {}))
    return {}
