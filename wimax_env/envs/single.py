"""The single Gymnasium environments."""

import operator
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from wimax_env.checks import InputError
from wimax_env.core.state import Outcome
from wimax_env.envs.batch import Batch, read_options
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.files.traces import Traces
from wimax_env.model.allocation import Allocation
from wimax_env.model.cell import Cell
from wimax_env.pictures.renderer import RENDER_FPS, RENDER_MODES, Renderer

Step = tuple[np.ndarray, float, bool, bool, dict[str, Any]]


class MulticastEnv(gym.Env[np.ndarray, int]):
    """`WimaxMulticast-v0`: schedule one frame, one SS per step. See docs/environment.md."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012
    batch_class: ClassVar[type[Batch]] = Batch

    def __init__(self, render_mode: str | None = None, **arguments: Any) -> None:
        self.batch = self.batch_class(1, 1, **arguments)
        self.max_subscribers = self.batch.slots
        self.observation_space = self.batch.layout.space(self.max_subscribers)
        self.action_space: gym.Space[Any] = gym.spaces.Discrete(self.max_subscribers + 1)
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode, self.batch)
        self._rows = np.zeros(1, np.int64)
        self._actions = np.zeros(1, np.int64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode on a drawn cell, or on `options["cell"]`."""
        cells = [read_options(options, "cell").get("cell")] if options else None
        out = self.batch.outcome()
        self.batch.reset(self._rows, out, None if seed is None else [seed], cells)
        super().reset(seed=None if seed is None else int(seed))
        if self.render_mode is not None:
            self._renderer.note(out)
        observation, _, _, _, info = self._unpack(out)
        return observation, info

    def step(self, action: int) -> Step:
        """Serve SS `action`, or stop with action `max_subscribers`."""
        try:
            index = operator.index(action)
        except TypeError:
            index = -1
        if not 0 <= index <= self.max_subscribers:
            raise action_error(action, self.max_subscribers)
        self._actions[0] = index
        out = self.batch.step(self._actions)
        if self.render_mode is not None:
            self._renderer.note(out, self._actions)
        return self._unpack(out)

    def action_masks(self) -> np.ndarray:
        """Which actions are legal now, as MaskablePPO asks for them."""
        return self.batch.action_masks()[0]

    @property
    def cell(self) -> Cell:
        """The cell being scheduled."""
        return self.batch.cell(0)

    @property
    def allocation(self) -> Allocation:
        """What has been allocated to `cell` so far."""
        return self.batch.allocation(0)

    def render(self) -> Any:
        return self._renderer.render(0)

    def close(self) -> None:
        self._renderer.close()

    def _unpack(self, out: Outcome) -> Step:
        reward, spent, reclaimed, remaining, illegal, terminated, truncated = out.reports.item()
        info = {
            "action_mask": out.masks[0],
            "illegal_action": illegal,
            "spent_khz": spent,
            "reclaimed_khz": reclaimed,
            "remaining_khz": remaining,
            "newly_satisfied": out.newly_satisfied[0],
        }
        return out.observations[0], reward, terminated, truncated, info


class StreamEnv(MulticastEnv):
    """`WimaxStream-v0`: schedule frame after frame of a changing cell. See docs/stream.md."""

    batch_class: ClassVar[type[Batch]] = StreamBatch
    batch: StreamBatch

    @property
    def slots(self) -> np.ndarray:
        """For each SS of `cell`, which holds those in coverage now, the action that picks it."""
        return self.batch.covered_slots(0)

    @property
    def traces(self) -> Traces | None:
        """The logs that this split plays; their `summary()` says what was dropped and filled."""
        return self.batch.traces

    def _unpack(self, out: Outcome) -> Step:
        step = super()._unpack(out)
        info = step[-1]
        info["frame"], info["interruptions"], info["frame_ended"], *_ = (
            self.batch.stream.clocks.item()
        )
        return step


def action_error(action: object, stop: int) -> InputError:
    return InputError(
        f"action {action!r} is outside the action space; allowed: whole numbers from 0 to {stop} "
        f"({stop} is stop)"
    )
