"""The panel: seven families of channel, on each of which an agent must keep up with the rules."""

from pathlib import Path

import numpy as np

import wimax_env
from wimax_env.files.logs.phones import TraceFile
from wimax_env.files.logs.traces import Traces
from wimax_env.types import Arguments


def hold_and_jump(phones: int = 60, seconds: int = 120, hold_s: int = 10) -> Traces:
    """Make logs in which each phone, at a phase of its own, jumps to a new SNR and holds it."""
    rng = np.random.default_rng(0)
    files = []
    for phone in range(phones):
        levels_db = rng.integers(2, 23, seconds // hold_s + 1).astype(float)
        snr_db = levels_db[(np.arange(seconds) + rng.integers(hold_s)) // hold_s]
        files.append(TraceFile(f"phone {phone}", (snr_db,), seconds, {}, 0))
    return Traces(tuple(files))


def panel(ucc5g: Path | None = None, dortmund: Path | None = None) -> dict[str, Arguments]:
    """Return each channel's environment arguments. A public set is in if its folder is given."""
    channels: dict[str, Arguments] = {
        "default": {},
        "urban": {"generator": "urban"},
        "hold-and-jump": {"traces": hold_and_jump()},
        "nearly still": {"channel": wimax_env.Channel(correlation=0.999, speed_m_per_frame=0)},
        "fast": {"channel": wimax_env.Channel(correlation=0.4, speed_m_per_frame=30)},
    }
    if ucc5g:
        channels["ucc5g"] = {"traces": wimax_env.load_traces(ucc5g)}
    if dortmund:
        columns = {"time": 1, "snr": 9}
        channels["dortmund"] = {"traces": wimax_env.load_traces(dortmund, columns=columns)}
    return channels
