"""The batched entry points of `WimaxMulticast-v0`."""

import numpy as np

from wimax_env.core.jit import kernel
from wimax_env.core.state import Outcome, State
from wimax_env.core.step import clear_report, describe, open_frame, play, squash
from wimax_env.envs.layout import MULTICAST

_HEADER, _STRIDE = len(MULTICAST.header), len(MULTICAST.features)


@kernel
def open_frames(state: State, rows: np.ndarray) -> None:
    for row in rows:
        open_frame(state, row)


@kernel
def observe_rows(state: State, rows: np.ndarray, scales: np.ndarray, out: Outcome) -> None:
    for row in rows:
        clear_report(row, out)
        describe(state, row, _HEADER, _STRIDE, out)
        squash(out.observations[row], scales)


@kernel
def step_rows(
    state: State, actions: np.ndarray, start: int, stop: int, scales: np.ndarray, out: Outcome
) -> None:
    for row in range(start, stop):
        play(state, row, actions[row], out)
        describe(state, row, _HEADER, _STRIDE, out)
        squash(out.observations[row], scales)
