"""A run's progress: its state between two rounds, which is replaced atomically, and its curve."""

import hashlib
import json
from pathlib import Path

import safetensors
import torch

from agents.learning.learner import Learner
from agents.runs.storage import pack_tensors
from wimax_env.files.text import file_error, parse_json
from wimax_env.files.writing import write_atomically, write_csv
from wimax_env.pictures import canvas
from wimax_env.types import Json

FORMAT, VERSION = "wimax-checkpoint", 2
CHECKPOINT = "checkpoint.safetensors"
CURVE_VERSION = 1

Curve = list[tuple[int, float]]  # steps, and the validation return; one entry per round


def save_checkpoint(folder: Path, learners: list[Learner], curve: Curve) -> None:
    """Save the first learner's weights and extra state, and the optimizer of each."""
    main = learners[0]
    tensors = {f"policy/{name}": tensor for name, tensor in main.module.state_dict().items()}
    tensors |= {f"memory/{name}": tensor for name, tensor in main.extra_state().items()}
    for number, learner in enumerate(learners):
        for index, moments in learner.optimizer.state_dict()["state"].items():
            tensors |= {f"{number}/{index}/{name}": tensor for name, tensor in moments.items()}
    header: dict[str, Json] = {"format": FORMAT, "version": VERSION, "curve": curve}
    header["sha256"] = _digest(tensors, header)
    write_atomically(folder / CHECKPOINT, pack_tensors(tensors, {"wimax": json.dumps(header)}))


def restore_checkpoint(folder: Path, learners: list[Learner]) -> Curve:
    """Load the last checkpoint, if there is one, and return its curve."""
    path, main = folder / CHECKPOINT, learners[0]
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
        main.module.load_state_dict(_select_by_prefix("policy/", tensors))
    except RuntimeError:
        raise file_error(path, "it belongs to a run with other settings") from None
    for number, learner in enumerate(learners):
        state: dict[int, dict[str, torch.Tensor]] = {}
        for key, tensor in _select_by_prefix(f"{number}/", tensors).items():
            index, name = key.split("/")
            state.setdefault(int(index), {})[name] = tensor
        learner.optimizer.load_state_dict({**learner.optimizer.state_dict(), "state": state})
    if extra_state := _select_by_prefix("memory/", tensors):
        main.load_extra_state(extra_state)
    return [(steps, value) for steps, value in header["curve"]]


def write_curve(folder: Path, curve: Curve, references: dict[str, float], unit: str) -> None:
    """Write curve.csv and curve.png, with the references' returns on the same episodes."""
    rows = [[*point, *references.values(), CURVE_VERSION] for point in curve]
    write_csv(folder / "curve.csv", [["steps", "agent", *references, "format_version"], *rows])
    with canvas.drawing():
        figure = canvas.new_figure(6.4, 3.6)
        axes = figure.subplots()
        axes.plot(*zip(*curve, strict=True), "o-", color=canvas.BLUE, markersize=4, label="agent")
        styles = zip(("--", ":"), (canvas.VERMILION, canvas.BLACK), strict=True)
        for (name, value), (line, colour) in zip(references.items(), styles, strict=False):
            axes.axhline(value, linestyle=line, color=colour, label=name)
        axes.set(xlabel="Training steps", ylabel=f"Mean validation return, {unit}")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        figure.legend(frameon=False, loc="outside upper center", ncols=3)
        canvas.save(figure, folder / "curve.png")


def _select_by_prefix(prefix: str, tensors: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}


def _digest(tensors: dict[str, torch.Tensor], header: dict[str, Json]) -> str:
    digest = hashlib.sha256()
    if header["version"] != 1:  # which covered the numbers in the tensors alone
        digest.update(json.dumps([header.get("curve"), sorted(tensors)]).encode())
    for name in sorted(tensors):
        digest.update(tensors[name].detach().cpu().numpy().tobytes())
    return digest.hexdigest()
