"""The single Gymnasium environment of any kind."""

import operator

import gymnasium as gym
import numpy as np

from wimax_env.envs.api.base import BaseEnv, read_options
from wimax_env.envs.frame import Outcome
from wimax_env.envs.rendering import RENDER_FPS, RENDER_MODES
from wimax_env.envs.step import SingleStep
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.types import Arguments, GymValue, Info, Unchecked


class Env(BaseEnv, gym.Env[np.ndarray, GymValue]):
    """One copy of a registered kind of environment."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, kind: str, render_mode: str | None = None, **arguments: Unchecked) -> None:
        """Make the environment.

        Args:
            render_mode: None, "ansi", "rgb_array" or "human".
        """
        self._build(kind, 1, 1, render_mode, arguments)
        self.observation_space = self.batch.observation_space
        self.action_space = self.batch.action_space
        self._rows = np.zeros(1, np.int64)
        discrete = isinstance(self.action_space, gym.spaces.Discrete)
        self._actions = np.zeros(1, np.int64) if discrete else None

    def reset(
        self, *, seed: int | None = None, options: Arguments | None = None
    ) -> tuple[np.ndarray, Info]:
        """Start an episode.

        Args:
            seed: decides this episode and those after it.
            options: may hold "cell", a cell to play in place of a drawn one.
        """
        cells = [read_options(options, "cell").get("cell")] if options else None
        out = self.batch.new_output()
        self.batch.reset(self._rows, out, None if seed is None else [seed], cells)
        self.batch.last_frames.frames["count"] = 0
        super().reset(seed=None if seed is None else int(seed))
        self.show(out)
        observation, _, _, _, info = self.batch.single_step_result(out)
        return observation, info

    def step(self, action: GymValue) -> SingleStep:
        """Take one action. An illegal pick is skipped; one outside the action space is an error."""
        batch, actions = self.batch, self._actions
        if actions is None:
            actions = batch.check_actions([action])
        else:
            try:
                index = operator.index(action)
            except TypeError:
                index = -1
            if not 0 <= index < batch.mask_length:
                raise batch.action_error(action)
            actions[0] = index
        out = batch.step(actions)
        if self._renderer is not None:
            self._renderer.record_step(out, actions)
        return batch.single_step_result(out)

    def action_masks(self) -> np.ndarray:
        """Which actions are legal now, as MaskablePPO asks for them."""
        return self.batch.action_masks()[0]

    @property
    def cell(self) -> AnyCell:
        """The cell being scheduled."""
        return self.batch.cell(0)

    @property
    def allocation(self) -> AnyAllocation:
        """What has been allocated to `cell` so far."""
        return self.batch.allocation(0)

    @property
    def outcome(self) -> Outcome | None:
        """The last finished frame, or None if none has ended since `reset`."""
        return self.batch.last_outcome(0)

    def render(self) -> GymValue:
        return None if self._renderer is None else self._renderer.render(0)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
