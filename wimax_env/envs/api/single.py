"""The single Gymnasium environment of any kind."""

import operator
from typing import Any

import gymnasium as gym
import numpy as np

from wimax_env.envs.api.base import BaseEnv, read_options
from wimax_env.envs.rendering import RENDER_FPS, RENDER_MODES

SINGLE_ARGUMENTS = """Args:
    render_mode: None, "ansi", "rgb_array" or "human".
"""

Step = tuple[np.ndarray, float, bool, bool, dict[str, Any]]


class Env(BaseEnv, gym.Env[np.ndarray, Any]):
    """One copy of a registered kind of environment."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, kind: str, render_mode: str | None = None, **arguments: Any) -> None:
        self._build(kind, 1, 1, render_mode, arguments)
        self.observation_space = self.batch.observation_space
        self.action_space = self.batch.action_space
        self._rows = np.zeros(1, np.int64)
        discrete = isinstance(self.action_space, gym.spaces.Discrete)
        self._actions = np.zeros(1, np.int64) if discrete else None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: decides this episode and those after it.
            options: may hold "cell", a cell to play in place of a drawn one.
        """
        cells = [read_options(options, "cell").get("cell")] if options else None
        out = self.batch.new_output()
        self.batch.reset(self._rows, out, None if seed is None else [seed], cells)
        super().reset(seed=None if seed is None else int(seed))
        self.show(out)
        observation, _, _, _, info = self.batch.single_step_result(out)
        return observation, info

    def step(self, action: Any) -> Step:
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
    def cell(self) -> Any:
        """The cell being scheduled."""
        return self.batch.cell(0)

    @property
    def allocation(self) -> Any:
        """What has been allocated to `cell` so far."""
        return self.batch.allocation(0)

    def render(self) -> Any:
        return self._renderer and self._renderer.render(0)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
