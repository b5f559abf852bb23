"""Learned schedulers: pretrained agents, training, and the bridge to Stable-Baselines3.

Names load on first use, so that commands which use no agent never import torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from agents.loading import load
from wimax_env.moved import Moved

if TYPE_CHECKING:
    from agents.agent import Agent
    from agents.learning.training import resume, train
    from agents.runs.settings import TrainSettings
    from agents.sb3.vec_env import make_vec_env
    from agents.sb3_policy import SharedPolicy

__all__ = ["Agent", "SharedPolicy", "TrainSettings", "load", "make_vec_env", "resume", "train"]

_MODULES = {
    "Agent": "agent",
    "SharedPolicy": "sb3_policy",
    "TrainSettings": "runs.settings",
    "make_vec_env": "sb3.vec_env",
    "resume": "learning.training",
    "train": "learning.training",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(f"agents.{_MODULES[name]}"), name)


Moved(
    __name__,
    {
        "network": "networks.shared",
        "flat_network": "networks.flat",
        "run_folder": "runs.folder",
        "vec_env": "sb3.vec_env",
        "candidates": "networks.candidates",
        "risk": "networks.risk",
        "legality": "networks.legality",
        "starts": "networks.starts",
        "imitation": "learning.imitation",
        "reinforcement": "learning.reinforcement",
        "task": "learning.task",
        "training": "learning.training",
        "checkpoint": "runs.checkpoint",
        "curve": "runs.curve",
        "scenario_settings": "runs.scenario_settings",
        "settings": "runs.settings",
        "storage": "runs.storage",
        "sweep": "runs.sweep",
    },
).install()
