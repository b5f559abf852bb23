"""What all networks have in common."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import torch
from torch import nn

from wimax_env.checks import InputError
from wimax_env.types import Json

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_NETWORKS: dict[str, type["Network"]] = {}


class Network(nn.Module):
    """A network that an agent can act with, store and load.

    A subclass sets `architecture_class`, a dataclass of plain settings, and builds its layers from
    one of those. Its `forward` maps a NumPy batch of observations to a logit for each action.
    """

    name: ClassVar[str]  # in agent.json; that of the class, unless the class sets one
    architecture_class: ClassVar[type]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.name = vars(cls).get("name", cls.__name__)
        _NETWORKS[cls.name] = cls

    def __init__(self, architecture: "DataclassInstance") -> None:
        super().__init__()
        self.architecture = architecture

    @torch.no_grad()
    def acting_logits(self, observations: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        """Score each action of each observation. The agent then applies the mask `allowed`."""
        return self(observations).cpu().numpy()


def build_network(name: str, fields: Mapping[str, Json]) -> Network:
    """Build an untrained network from its name and its architecture, as agent.json holds them.

    The class must be defined already, since a stored file may not choose what code is imported.
    """
    if name not in _NETWORKS:
        raise InputError(f"unknown network {name!r:.40}; first import the module that defines it")
    network_class = _NETWORKS[name]
    settings = {k: tuple(v) if isinstance(v, list) else v for k, v in dict(fields).items()}
    return network_class(network_class.architecture_class(**settings))


def refuse_export(what: str) -> None:
    """Raise if torch is recording a graph, which would hold one input's result as a constant."""
    # Older torch cannot tell an export from torch.compile, but fails by itself on `.numpy()`.
    is_exporting = getattr(torch.compiler, "is_exporting", None)
    if torch.jit.is_tracing() or (is_exporting is not None and is_exporting()):
        raise InputError(
            f"{what} cannot be traced or exported (torch.jit.trace, torch.export, ONNX), as it "
            "computes its features outside torch; save its state_dict() and run it in Python, "
            "or export an MLP trained on a shortlist"
        )
