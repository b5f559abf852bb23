"""Finding an agent by name or path."""

import json
import os
import warnings
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wimax_env.checks import InputError, check_count
from wimax_env.files.text import file_error

if TYPE_CHECKING:
    import torch

PRETRAINED = ("throughput", "users", "stream")


def load(source: str | os.PathLike[str], starts: int = 1, *, device: str = "cpu") -> Any:
    """A pretrained agent ("throughput", "users", "stream"), a run folder's, or an SB3 zip.

    `starts=K` keeps the best of K rollouts from different first actions. Loading an SB3 zip runs
    pickle, and so any code in it; nothing else here does.
    """
    check_count("starts", starts, 1)
    path = Path(source)
    if isinstance(source, str) and source in PRETRAINED:
        path = Path(__file__).parent / "pretrained" / source
    elif not path.exists():
        raise InputError(
            f"unknown policy {os.fspath(source)!r}; allowed: {', '.join(PRETRAINED)}, "
            "a run folder, or an SB3 zip"
        )
    elif path.is_file() and path.suffix.lower() == ".zip":
        return _load_sb3(path, starts, device)
    elif path.name in ("agent.json", "agent.safetensors"):
        path = path.parent
    if not (path / "agent.json").exists():
        if (path / "settings.json").exists():
            raise file_error(path, "this run has not finished; go on with `wimax train --resume`")
        raise file_error(path, "not an agent; allowed: a folder with agent.json, or an SB3 zip")
    from agents.runs.storage import load_agent

    return load_agent(path, starts, find_device(device))


def find_device(name: str) -> "torch.device":
    import torch

    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0][:80]
        raise InputError(f"device {name!r} cannot be used ({cause}); 'cpu' always can") from None


def _load_sb3(path: Path, starts: int, device: str) -> Any:
    if starts > 1:
        raise InputError(f"starts={starts} is allowed only for this project's agents, not {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        policy_module = data["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError):
        raise file_error(path, "damaged, or not a Stable-Baselines3 model") from None
    warnings.warn(f"{path}: loading an SB3 zip runs pickle; load only what you trust", stacklevel=3)

    import sb3_contrib
    import stable_baselines3 as sb3

    algorithm: Any = sb3.PPO if "clip_range" in data else sb3.A2C
    if "MaskableRolloutBuffer" in str(data.get("rollout_buffer_class")) or "mask" in policy_module:
        algorithm = sb3_contrib.MaskablePPO
    elif "recurrent" in policy_module:
        algorithm = sb3_contrib.RecurrentPPO
    elif "cg_max_steps" in data:
        algorithm = sb3_contrib.TRPO
    elif "exploration_rate" in data:
        algorithm = sb3_contrib.QRDQN if "qrdqn" in policy_module else sb3.DQN
    try:
        return algorithm.load(path, device=find_device(device), custom_objects={"buffer_size": 1})
    except Exception as error:  # unpickling can raise anything
        raise file_error(path, f"{algorithm.__name__} cannot load it ({error!s:.150})") from None
