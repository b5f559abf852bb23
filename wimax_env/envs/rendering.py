"""`render()` for every kind of environment."""

from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

import numpy as np

from wimax_env.checks import check_choice
from wimax_env.core.state import StepOutput
from wimax_env.envs.batch import AllocationType, Batch, CellType
from wimax_env.types import Json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from wimax_env.pictures.window import Window

RENDER_MODES = ("ansi", "rgb_array", "human")
RENDER_FPS = 2


class AnyScene(Protocol):
    """What a picture shows of one copy. Every kind's scene has these three lines of text."""

    @property
    def title(self) -> str: ...

    @property
    def totals(self) -> str: ...

    @property
    def budget(self) -> str: ...


SceneType = TypeVar("SceneType", bound=AnyScene)


class Visualizer(Generic[CellType, AllocationType, SceneType]):
    """A kind's pictures. It remembers what a picture needs and the state no longer holds."""

    def __init__(self, batch: Batch[CellType]) -> None:
        self.batch = batch

    def record_step(self, out: StepOutput, actions: np.ndarray | None) -> None:
        """Record a step, or without `actions` a reset."""

    def scene(self, row: int) -> SceneType:
        """Return what to draw of one copy."""
        raise NotImplementedError

    def closed_scene(self, row: int) -> SceneType:
        """Return the frame that the last step ended, as it was scheduled."""
        return self.scene(row)

    @staticmethod
    def still(cell: CellType, allocation: AllocationType, title: str) -> SceneType:
        """Return the scene of a finished allocation."""
        raise NotImplementedError

    @staticmethod
    def text(scene: SceneType) -> str:
        raise NotImplementedError

    @staticmethod
    def figure(scene: SceneType) -> "Figure":
        """Draw a scene. Call this inside `canvas.drawing()`."""
        raise NotImplementedError

    @staticmethod
    def solution(scene: SceneType) -> "Solution":
        raise NotImplementedError

    @classmethod
    def pixels(cls, scene: SceneType) -> np.ndarray:
        from wimax_env.pictures import canvas  # loads matplotlib

        with canvas.drawing():
            return canvas.pixels(cls.figure(scene))


class Solution(Protocol):
    """A finished allocation, as `wimax solve` prints and stores it."""

    def lines(self) -> list[str]: ...

    def document(self) -> dict[str, Json]: ...

    def rows(self) -> list[list[str | float]]: ...


class Renderer:
    """Shows a visualizer's scenes in one render mode: as text, as pixels or in a window."""

    def __init__(self, mode: str, visualizer: Visualizer) -> None:
        self.mode = check_choice("render_mode", mode, RENDER_MODES)
        self.visualizer = visualizer
        self._window: Window | None = None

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

        if self._window is None:
            self._window = Window()
        if self._window.has_display:
            self._window.show(self.visualizer.pixels(scene), 1 / RENDER_FPS)
        else:
            print(self.visualizer.text(scene))
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_window": None}
