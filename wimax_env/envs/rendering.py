"""`render()` for every kind of environment."""

from typing import Any, Protocol

import numpy as np

from wimax_env.checks import check_choice
from wimax_env.core.state import StepOutput

RENDER_MODES = ("ansi", "rgb_array", "human")
RENDER_FPS = 2


class Visualizer:
    """A kind's pictures. It remembers what a picture needs and the state no longer holds."""

    def __init__(self, batch: Any) -> None:
        self.batch = batch

    def record_step(self, out: StepOutput, actions: np.ndarray | None) -> None:
        """Record a step, or without `actions` a reset."""

    def scene(self, row: int) -> Any:
        """What to draw of one copy. It has a `title`, its `totals` and its `budget`."""
        raise NotImplementedError

    def closed_scene(self, row: int) -> Any:
        """The frame that the last step ended, as it was scheduled."""
        return self.scene(row)

    @staticmethod
    def still(cell: Any, allocation: Any, title: str) -> Any:
        """The scene of a finished allocation."""
        raise NotImplementedError

    @staticmethod
    def text(scene: Any) -> str:
        raise NotImplementedError

    @staticmethod
    def figure(scene: Any) -> Any:
        """Call inside `canvas.drawing()`."""
        raise NotImplementedError

    @staticmethod
    def solution(scene: Any) -> "Solution":
        raise NotImplementedError

    @classmethod
    def pixels(cls, scene: Any) -> np.ndarray:
        from wimax_env.pictures import canvas  # loads matplotlib

        with canvas.drawing():
            return canvas.pixels(cls.figure(scene))


class Solution(Protocol):
    """A finished allocation, as `wimax solve` prints and stores it."""

    def lines(self) -> list[str]: ...

    def document(self) -> dict[str, Any]: ...

    def rows(self) -> list[list[Any]]: ...


class Renderer:
    def __init__(self, mode: str, visualizer: Visualizer) -> None:
        self.mode, self.visualizer = check_choice("render_mode", mode, RENDER_MODES), visualizer
        self._window: Any = None

    def record_step(self, out: StepOutput, actions: np.ndarray | None = None) -> None:
        self.visualizer.record_step(out, actions)
        if self.mode == "human":
            self.render(0)

    def render(self, row: int) -> str | np.ndarray | None:
        scene = self.visualizer.scene(row)
        if self.mode == "ansi":
            return self.visualizer.text(scene)
        if self.mode == "rgb_array":
            return self.visualizer.pixels(scene)
        from wimax_env.pictures.window import Window  # loads matplotlib

        self._window = self._window or Window()
        if self._window.has_display:
            self._window.show(self.visualizer.pixels(scene), 1 / RENDER_FPS)
        else:
            print(self.visualizer.text(scene))
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}
