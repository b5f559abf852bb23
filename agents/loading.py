"""Finding an agent by name or path."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from baselines.models.resolving import LibraryPolicy, UnknownPolicyError
from wimax_env.checks import InputError, check_count
from wimax_env.files.text import file_error

if TYPE_CHECKING:
    import torch

_PRETRAINED_FOLDER = Path(__file__).parent / "pretrained"
PRETRAINED = tuple(sorted(path.parent.name for path in _PRETRAINED_FOLDER.glob("*/agent.json")))


def load(source: str | os.PathLike[str], starts: int = 1, *, device: str = "cpu") -> LibraryPolicy:
    """Load an agent, or a user's SB3 model. Only a zip runs pickle.

    Args:
        source: a pretrained agent's name ("throughput", "users", "stream", "broadcast" or
            "reuse"), a run folder, an SB3 zip, or an RL Zoo run folder.
        starts: keep the best of this many rollouts from different first actions.
        device: a torch device, or "auto".
    """
    check_count("starts", starts, 1)
    path = Path(source)
    if isinstance(source, str) and source in PRETRAINED:
        path = _PRETRAINED_FOLDER / source
    elif not path.exists():
        raise UnknownPolicyError(
            f"unknown policy {os.fspath(source)!r}; allowed: {', '.join(PRETRAINED)}, "
            "a run folder, or an SB3 zip"
        )
    elif path.name in ("agent.json", "agent.safetensors"):
        path = path.parent
    if (path / "agent.json").exists():
        from agents.runs.storage import load_agent

        return load_agent(path, starts, find_device(device))
    if (path / "settings.json").exists():
        raise file_error(path, "this run has not finished; go on with `wimax train --resume`")
    if path.suffix.lower() in (".pt", ".pth", ".pt2"):
        raise file_error(
            path,
            "load it yourself (torch.jit.load, torch.export.load, or weights into their module), "
            "and pass that module, or name it as module:name",
        )
    from agents.sb3.zips import load_zip, zoo_model

    model = path if path.is_file() and path.suffix.lower() == ".zip" else zoo_model(path)
    if model is None:
        raise file_error(
            path, "not an agent; allowed: a folder with agent.json, an SB3 zip, or an RL Zoo run"
        )
    if starts > 1:
        raise InputError(f"starts={starts} is allowed only for this project's agents, not {path}")
    return load_zip(model, find_device(device))


def find_device(name: str) -> "torch.device":
    import torch

    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0][:80]
        raise InputError(f"device {name!r} cannot be used ({cause}); 'cpu' always can") from None
