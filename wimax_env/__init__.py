"""Layered-video multicast in relay networks, as Gymnasium environments.

Importing this package registers `WimaxMulticast-v0` and `WimaxStream-v0`.
"""

import gymnasium as gym

from wimax_env import wrappers
from wimax_env.checks import InputError
from wimax_env.envs.layout import decode_observation
from wimax_env.envs.sampling import draw_cells
from wimax_env.files.cells import load_cell, load_cells, save_cell
from wimax_env.files.radios import load_radio
from wimax_env.files.traces import load_traces
from wimax_env.model.allocation import Allocation
from wimax_env.model.cell import Cell
from wimax_env.model.channel import Channel
from wimax_env.model.radio import RadioProfile
from wimax_env.model.validity import InvalidAllocationError, check_allocation
from wimax_env.moved import Moved

__all__ = [
    "Allocation",
    "Cell",
    "Channel",
    "InputError",
    "InvalidAllocationError",
    "RadioProfile",
    "check_allocation",
    "decode_observation",
    "draw_cells",
    "load_cell",
    "load_cells",
    "load_radio",
    "load_traces",
    "save_cell",
    "wrappers",
]

gym.register(
    "WimaxMulticast-v0",
    entry_point="wimax_env.env:MulticastEnv",
    vector_entry_point="wimax_env.vector:MulticastVectorEnv",
)
gym.register(
    "WimaxStream-v0",
    entry_point="wimax_env.env:StreamEnv",
    vector_entry_point="wimax_env.vector:StreamVectorEnv",
)

Moved(
    __name__,
    {
        "allocation": "model.allocation",
        "cell": "model.cell",
        "channel": "model.channel",
        "objective": "model.objective",
        "radio": "model.radio",
        "validity": "model.validity",
        "batch": "envs.batch",
        "stream_batch": "envs.stream.batch",
        "scenario": "envs.scenario",
        "observation": "envs.layout",
        "sampling": "envs.sampling",
        "core.episodes": "envs.multicast.step",
        "core.frames": "envs.stream.step",
    },
).install()
