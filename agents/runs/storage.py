"""Agents on disk: weights in safetensors, and a versioned JSON file that describes them."""

import hashlib
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import safetensors
import safetensors.torch
import torch

from agents.agent import Agent
from agents.networks import broadcast, mlp, reuse, shared  # noqa: F401  (known once defined)
from agents.networks.base import Network, build_network
from agents.runs.folder import read_settings, read_split, seen_checksums
from agents.runs.task import Task
from wimax_env.checks import InputError
from wimax_env.compat.stored_agents import task_of_version_1
from wimax_env.files.text import file_error, parse_json, read_text
from wimax_env.files.writing import write_atomically, write_json
from wimax_env.types import Json

FORMAT, VERSION = "wimax-agent", 4
DESCRIPTION, WEIGHTS = "agent.json", "agent.safetensors"


def pack_tensors(tensors: dict[str, torch.Tensor], metadata: dict[str, str] | None = None) -> bytes:
    copies = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    return safetensors.torch.save(copies, metadata)


def save_agent(network: Network, folder: Path, about: dict[str, Json]) -> None:
    weights = pack_tensors(network.state_dict())
    write_atomically(folder / WEIGHTS, weights)
    description = {
        "format": FORMAT,
        "version": VERSION,
        "network": network.name,
        "architecture": asdict(network.architecture),
        "sha256": hashlib.sha256(weights).hexdigest(),
        "about": about,
    }
    write_json(folder / DESCRIPTION, description)


def load_agent(folder: Path, starts: int, device: torch.device) -> Agent:
    path = folder / DESCRIPTION
    description = parse_json(path, read_text(path), FORMAT, VERSION)
    try:
        weights = (folder / WEIGHTS).read_bytes()
    except OSError as error:
        raise file_error(folder / WEIGHTS, f"cannot read it ({error.strerror})") from None
    if hashlib.sha256(weights).hexdigest() != description.get("sha256"):
        raise file_error(
            folder / WEIGHTS, f"damaged, or not the weights that {DESCRIPTION} describes"
        )
    try:
        tensors = safetensors.torch.load(weights)
        with torch.device("meta"):  # allocates nothing until the shapes are known to be right
            _build_network(description, len(tensors)).load_state_dict(tensors, assign=True)
        with torch.random.fork_rng(devices=[]):  # loading must not disturb the caller's seed
            network = _build_network(description, len(tensors))
        network.load_state_dict(tensors)
    except (KeyError, TypeError, ValueError, RuntimeError, safetensors.SafetensorError) as error:
        cause = " ".join(str(error).split())[:150]
        raise file_error(path, f"it does not describe its weights ({cause})") from None
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise file_error(folder / WEIGHTS, "the weights are not all finite")
    about = description.get("about")
    about = about if isinstance(about, dict) else {}
    if "task" not in about:
        about |= _provenance(folder, about)
    return Agent(network.to(device), starts, about)


def _build_network(description: dict[str, Json], tensors: int) -> Network:
    """Build the untrained network that agent.json describes; `tensors` bounds its depth."""
    shape = dict(description["architecture"])
    if shape.get("depth", 0) > tensors or not isinstance(shape.get("caution", 0), int | float):
        raise ValueError(f"network {description['network']!r} with {shape}")
    return build_network(description["network"], shape)


def _provenance(folder: Path, about: dict[str, Json]) -> dict[str, Json]:
    """Work out the task of an agent whose file does not state it, and the files that it saw.

    These only feed a report's warnings, so what cannot be worked out is left out.
    """
    task = task_of_version_1(about)
    if not task:
        return {}
    found: dict[str, Json] = {"task": task}
    if {"--cells", "--traces"} & set(about["command"].split()):
        with suppress(InputError):  # its files may be gone
            split = read_split(folder) or Task(read_settings(folder), {}).split
            found["seen"] = seen_checksums(split)
    return found
