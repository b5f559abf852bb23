"""The state of a run between two rounds, in one file that is replaced atomically."""

import hashlib
import json
from pathlib import Path

import safetensors
import torch

from agents.learning.learner import Learner
from agents.runs.storage import pack_tensors
from wimax_env.files.text import file_error, parse_json
from wimax_env.files.writing import write_atomically
from wimax_env.types import Json

FORMAT, VERSION = "wimax-checkpoint", 2
CHECKPOINT = "checkpoint.safetensors"

Curve = list[tuple[int, float]]  # steps, and the validation return; one entry per round


def save_checkpoint(folder: Path, learner: Learner, curve: Curve) -> None:
    tensors = {f"policy/{name}": tensor for name, tensor in learner.module.state_dict().items()}
    tensors |= {f"memory/{name}": tensor for name, tensor in learner.extra_state().items()}
    for number, optimizer in enumerate(learner.optimizers):
        for index, moments in optimizer.state_dict()["state"].items():
            tensors |= {f"{number}/{index}/{name}": tensor for name, tensor in moments.items()}
    header: dict[str, Json] = {"format": FORMAT, "version": VERSION, "curve": curve}
    header["sha256"] = _digest(tensors, header)
    write_atomically(folder / CHECKPOINT, pack_tensors(tensors, {"wimax": json.dumps(header)}))


def restore_checkpoint(folder: Path, learner: Learner) -> Curve:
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
        learner.module.load_state_dict(_select_by_prefix("policy/", tensors))
    except RuntimeError:
        raise file_error(path, "it belongs to a run with other settings") from None
    for number, optimizer in enumerate(learner.optimizers):
        state: dict[int, dict[str, torch.Tensor]] = {}
        for key, tensor in _select_by_prefix(f"{number}/", tensors).items():
            index, name = key.split("/")
            state.setdefault(int(index), {})[name] = tensor
        optimizer.load_state_dict({**optimizer.state_dict(), "state": state})
    if extra_state := _select_by_prefix("memory/", tensors):
        learner.load_extra_state(extra_state)
    return [(steps, value) for steps, value in header["curve"]]


def _select_by_prefix(prefix: str, tensors: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}


def _digest(tensors: dict[str, torch.Tensor], header: dict[str, Json]) -> str:
    digest = hashlib.sha256()
    if header["version"] != 1:  # which covered the numbers in the tensors alone
        digest.update(json.dumps([header.get("curve"), sorted(tensors)]).encode())
    for name in sorted(tensors):
        digest.update(tensors[name].detach().cpu().numpy().tobytes())
    return digest.hexdigest()
