"""Pictures on screen."""

import numpy as np
from matplotlib import pyplot
from matplotlib.image import AxesImage

from wimax_env.pictures.canvas import HEIGHT, WIDTH


class Window:
    """A window that shows one picture after another."""

    def __init__(self) -> None:
        self._figure = pyplot.figure(figsize=(WIDTH, HEIGHT))
        self._image: AxesImage | None = None
        self.has_display = self._figure.canvas.required_interactive_framework is not None

    def show(self, pixels: np.ndarray, seconds: float) -> None:
        if self._image is None:
            axes = self._figure.add_axes((0, 0, 1, 1))
            axes.axis("off")
            self._image = axes.imshow(pixels)
            self._figure.show()
        else:
            self._image.set_data(pixels)
        if pyplot.fignum_exists(self._figure.number):
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        pyplot.close(self._figure)
