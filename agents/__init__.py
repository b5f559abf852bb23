"""Learned schedulers: pretrained agents, training, and the bridge to Stable-Baselines3.

Names load on first use, so that commands which use no agent never import torch, and so that the
`wimax` command is listening for Ctrl-C before it imports anything heavy.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agents.agent import Agent
    from agents.learning.training import resume, train
    from agents.loading import load
    from agents.networks.modules import MaskedActor, MaskedCritic, SharedModule
    from agents.runs.settings import TrainSettings
    from agents.sb3.policy import SharedPolicy
    from agents.sb3.vec_env import make_vec_env

__all__ = [
    "Agent",
    "MaskedActor",
    "MaskedCritic",
    "SharedModule",
    "SharedPolicy",
    "TrainSettings",
    "load",
    "make_vec_env",
    "resume",
    "train",
]

_MODULES = {
    "Agent": "agents.agent",
    "MaskedActor": "agents.networks.modules",
    "MaskedCritic": "agents.networks.modules",
    "SharedModule": "agents.networks.modules",
    "SharedPolicy": "agents.sb3.policy",
    "TrainSettings": "agents.runs.settings",
    "load": "agents.loading",
    "make_vec_env": "agents.sb3.vec_env",
    "resume": "agents.learning.training",
    "train": "agents.learning.training",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


class _LateCompatFinder:
    """Hands this package's imports to `wimax_env.compat`, which is too slow to load for the CLI."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name.startswith("agents.") and not name.startswith("agents.cli"):
            return import_module("wimax_env.compat").Finder.find_spec(name, path)
        return None


sys.meta_path.insert(0, _LateCompatFinder())
