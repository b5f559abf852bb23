"""Layered-video multicast in relay networks, as Gymnasium environments.

Importing this package registers their ids, such as `WimaxMulticast-v0`.
"""

import wimax_env.compat.hook  # noqa: F401  (first, as it watches the imports below)
from wimax_env import wrappers
from wimax_env.arguments import argument
from wimax_env.checks import InputError
from wimax_env.core.jit import kernel
from wimax_env.core.path_loss import path_loss_db
from wimax_env.envs.broadcast.env import BroadcastBatch
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.broadcast.kind import KIND as _BROADCAST
from wimax_env.envs.frame import Frame, Outcome
from wimax_env.envs.kinds import Kind, References, register_kind
from wimax_env.envs.layout import decode_observation
from wimax_env.envs.multicast.env import MulticastBatch, MulticastScenario
from wimax_env.envs.multicast.kind import KIND as _MULTICAST
from wimax_env.envs.reuse.kind import KIND as _REUSE
from wimax_env.envs.sampling import draw_cells
from wimax_env.envs.stream.env import StreamBatch
from wimax_env.envs.stream.kind import KIND as _STREAM
from wimax_env.files.cells.storage import load_cell, load_cells, save_cell
from wimax_env.files.ladders import load_ladders
from wimax_env.files.links.storage import load_links, save_links
from wimax_env.files.logs.traces import load_traces
from wimax_env.files.radios import load_radio
from wimax_env.model.allocation import Allocation
from wimax_env.model.broadcast import BroadcastAllocation, BroadcastCell, Ladder
from wimax_env.model.cell import Cell, Positions
from wimax_env.model.channel import Channel, Urban
from wimax_env.model.links import Links
from wimax_env.model.radio import RadioProfile
from wimax_env.model.radio_map import cell_from_snrs
from wimax_env.model.validity import InvalidAllocationError, check_allocation

__all__ = [
    "Allocation",
    "BroadcastAllocation",
    "BroadcastBatch",
    "BroadcastCell",
    "BroadcastFrame",
    "Cell",
    "Channel",
    "Frame",
    "InputError",
    "InvalidAllocationError",
    "Kind",
    "Ladder",
    "Links",
    "MulticastBatch",
    "MulticastScenario",
    "Outcome",
    "Positions",
    "RadioProfile",
    "References",
    "StreamBatch",
    "Urban",
    "argument",
    "cell_from_snrs",
    "check_allocation",
    "decode_observation",
    "draw_cells",
    "kernel",
    "load_cell",
    "load_cells",
    "load_ladders",
    "load_links",
    "load_radio",
    "load_traces",
    "path_loss_db",
    "register_kind",
    "save_cell",
    "save_links",
    "wrappers",
]

BUILT_IN_KINDS = (_MULTICAST, _STREAM, _BROADCAST, _REUSE)
for _kind in BUILT_IN_KINDS:
    register_kind(_kind)
