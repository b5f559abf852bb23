"""Learned schedulers: pretrained agents, training, and the bridge to Stable-Baselines3.

Names load on first use, so that commands which use no agent never import torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from agents.loading import load

if TYPE_CHECKING:
    from agents.agent import Agent
    from agents.sb3_policy import SharedPolicy
    from agents.settings import TrainSettings
    from agents.training import resume, train
    from agents.vec_env import make_vec_env

__all__ = ["Agent", "SharedPolicy", "TrainSettings", "load", "make_vec_env", "resume", "train"]

_MODULES = {
    "Agent": "agent",
    "SharedPolicy": "sb3_policy",
    "TrainSettings": "settings",
    "make_vec_env": "vec_env",
    "resume": "training",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(f"agents.{_MODULES[name]}"), name)
