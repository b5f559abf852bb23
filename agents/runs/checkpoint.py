"""The state of a run between two rounds, in one file that is replaced atomically."""

import hashlib
import json
from pathlib import Path
from typing import Any, Protocol

import safetensors
import torch

from agents.runs.storage import pack
from wimax_env.files.text import file_error, parse_json
from wimax_env.files.writing import write_atomically

FORMAT, VERSION = "wimax-checkpoint", 2
CHECKPOINT = "checkpoint.safetensors"

Curve = list[tuple[int, float]]  # steps, and the validation return; one entry per round


class Trainee(Protocol):
    """What a checkpoint holds of a learner."""

    module: torch.nn.Module
    optimizers: list[torch.optim.Optimizer]

    def memory(self) -> dict[str, torch.Tensor]:
        """Whatever else it carries from round to round, such as a replay buffer."""

    def recall(self, memory: dict[str, torch.Tensor]) -> None: ...


def save_checkpoint(folder: Path, learner: Trainee, curve: Curve) -> None:
    tensors = {f"policy/{name}": tensor for name, tensor in learner.module.state_dict().items()}
    tensors |= {f"memory/{name}": tensor for name, tensor in learner.memory().items()}
    for number, optimizer in enumerate(learner.optimizers):
        for index, moments in optimizer.state_dict()["state"].items():
            tensors |= {f"{number}/{index}/{name}": tensor for name, tensor in moments.items()}
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "curve": curve}
    header["sha256"] = _digest(tensors, header)
    write_atomically(folder / CHECKPOINT, pack(tensors, {"wimax": json.dumps(header)}))


def restore_checkpoint(folder: Path, learner: Trainee) -> Curve:
    """Load the last checkpoint, if there is one, and return its curve."""
    path = folder / CHECKPOINT
    if not path.exists():
        return []
    try:
        with safetensors.safe_open(path, "pt") as file:
            text = (file.metadata() or {}).get("wimax", "{}")
            tensors = {name: file.get_tensor(name).clone() for name in list(file.keys())}
    except safetensors.SafetensorError as error:
        raise file_error(path, f"damaged ({error}); delete it to train from the start") from None
    header = parse_json(path, text, FORMAT, VERSION)
    if header.get("sha256") != _digest(tensors, header):
        raise file_error(path, "damaged (wrong checksum); delete it to train from the start")
    try:
        learner.module.load_state_dict(_under("policy/", tensors))
    except RuntimeError:
        raise file_error(path, "it belongs to a run with other settings") from None
    for number, optimizer in enumerate(learner.optimizers):
        state: dict[int, dict[str, torch.Tensor]] = {}
        for key, tensor in _under(f"{number}/", tensors).items():
            index, name = key.split("/")
            state.setdefault(int(index), {})[name] = tensor
        optimizer.load_state_dict({**optimizer.state_dict(), "state": state})
    if memory := _under("memory/", tensors):
        learner.recall(memory)
    return [(steps, value) for steps, value in header["curve"]]


def _under(prefix: str, tensors: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}


def _digest(tensors: dict[str, torch.Tensor], header: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    if header["version"] != 1:  # which covered the numbers in the tensors alone
        digest.update(json.dumps([header.get("curve"), sorted(tensors)]).encode())
    for name in sorted(tensors):
        digest.update(tensors[name].detach().cpu().numpy().tobytes())
    return digest.hexdigest()
