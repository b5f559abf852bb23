"""Learned schedulers: pretrained agents, training, and the bridge to Stable-Baselines3.

Names load on first use, so that commands which use no agent never import torch, and so that the
`wimax` command is listening for Ctrl-C before it imports anything heavy.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.agent import Agent
    from agents.learning.training import resume, train
    from agents.loading import load
    from agents.networks.exported import MaskedActor, MaskedCritic, SharedModule
    from agents.runs.settings import TrainSettings
    from agents.sb3.vec_env import make_vec_env
    from agents.sb3_policy import SharedPolicy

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
    "Agent": "agent",
    **dict.fromkeys(("MaskedActor", "MaskedCritic", "SharedModule"), "networks.exported"),
    "SharedPolicy": "sb3_policy",
    "TrainSettings": "runs.settings",
    "load": "loading",
    "make_vec_env": "sb3.vec_env",
    **dict.fromkeys(("resume", "train"), "learning.training"),
}
_MOVED = {
    **{name: f"networks.{name}" for name in ("candidates", "risk", "legality", "starts")},
    **{name: f"learning.{name}" for name in ("imitation", "reinforcement", "task", "training")},
    **{name: f"runs.{name}" for name in ("checkpoint", "curve", "settings", "storage", "sweep")},
    "scenario_settings": "runs.scenario_settings",
    "network": "networks.shared",
    "flat_network": "networks.flat",
    "run_folder": "runs.folder",
    "vec_env": "sb3.vec_env",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(f"agents.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


class _MovedOnDemand:
    """Importing `wimax_env.moved` takes a second, so it waits until an old path is asked for."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> Any:
        if name.removeprefix("agents.") in _MOVED and name.startswith("agents."):
            return import_module("wimax_env.moved").Moved(__name__, _MOVED).find_spec(name)
        return None


sys.meta_path.append(_MovedOnDemand())
