"""Learned schedulers: pretrained agents, training, and the bridge to Stable-Baselines3.

Names load on first use, so that commands which use no agent never import torch, and so that the
`wimax` command is listening for Ctrl-C before it imports anything heavy.
"""

import sys
from importlib import import_module
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agents.agent import Agent
    from agents.learning.training import resume, train
    from agents.loading import load
    from agents.networks.base import Network
    from agents.networks.modules import MaskedActor, MaskedCritic, SharedModule
    from agents.runs.recipes import Algorithm, Stage, register_recipe
    from agents.runs.settings import TrainSettings
    from agents.sb3.policy import SharedPolicy
    from agents.sb3.vec_env import make_vec_env
    from agents.tokenizer import Tokens, tokens

__all__ = [
    "Agent",
    "Algorithm",
    "MaskedActor",
    "MaskedCritic",
    "Network",
    "SharedModule",
    "SharedPolicy",
    "Stage",
    "Tokens",
    "TrainSettings",
    "load",
    "make_vec_env",
    "register_recipe",
    "resume",
    "tokens",
    "train",
]

_MODULES = {
    "Agent": "agents.agent",
    "Algorithm": "agents.runs.recipes",
    "MaskedActor": "agents.networks.modules",
    "MaskedCritic": "agents.networks.modules",
    "Network": "agents.networks.base",
    "SharedModule": "agents.networks.modules",
    "SharedPolicy": "agents.sb3.policy",
    "Stage": "agents.runs.recipes",
    "Tokens": "agents.tokenizer",
    "TrainSettings": "agents.runs.settings",
    "load": "agents.loading",
    "make_vec_env": "agents.sb3.vec_env",
    "register_recipe": "agents.runs.recipes",
    "resume": "agents.learning.training",
    "tokens": "agents.tokenizer",
    "train": "agents.learning.training",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# The hook for old names is loaded from its file, as its package would import Numba first.
if "wimax_env.compat.hook" not in sys.modules:
    _path = Path(__file__).parent.parent / "wimax_env" / "compat" / "hook.py"
    _loader = SourceFileLoader("wimax_env.compat.hook", str(_path))
    _loader.exec_module(sys.modules.setdefault(_loader.name, ModuleType(_loader.name)))
