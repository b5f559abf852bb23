"""Scenes as pixels, and on screen."""

from typing import Any

import numpy as np

from wimax_env.pictures.canvas import drawing, pixels
from wimax_env.pictures.cell import HEIGHT, WIDTH, scene_figure
from wimax_env.pictures.scene import Scene
from wimax_env.pictures.text import scene_text


def scene_pixels(scene: Scene) -> np.ndarray:
    with drawing():
        return pixels(scene_figure(scene))


class Window:
    """A matplotlib window or, where there is no display, the terminal."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot = pyplot
        self._figure = pyplot.figure(figsize=(WIDTH, HEIGHT))
        self._image: Any = None

    def show(self, scene: Scene, seconds: float) -> None:
        if self._figure.canvas.required_interactive_framework is None:
            print(scene_text(scene))
            return
        if self._image is None:
            axes = self._figure.add_axes((0, 0, 1, 1))
            axes.axis("off")
            self._image = axes.imshow(scene_pixels(scene))
            self._figure.show()
        else:
            self._image.set_data(scene_pixels(scene))
        if self._pyplot.fignum_exists(self._figure.number):
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        self._pyplot.close(self._figure)
