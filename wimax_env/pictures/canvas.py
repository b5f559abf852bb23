"""Figures that need no display, in colours that colour-blind readers can tell apart."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from wimax_env.checks import check_choice
from wimax_env.files.writing import write_atomically

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, GREY, BLACK = "#56B4E9", "#CC79A7", "#8A8A8A", "#000000"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, BLACK, GREY)
WIDTH, HEIGHT = 8.0, 4.8  # of a scene, in inches of 100 pixels
MARKERS = "osD^vPX*"
# Matplotlib's settings. Its own type wants each key as a literal.
RcSettings: TypeAlias = dict[Any, Any]
_STYLE: RcSettings = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "pdf.fonttype": 42,  # embeds TrueType; many journals refuse the default, Type 3
    "axes.spines.top": False,
    "axes.spines.right": False,
}


@contextmanager
def drawing() -> Iterator[None]:
    """A context to draw in, where users' text in any script is never read as mathematics."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_figure(width: float, height: float, *, automatic_layout: bool = True) -> Figure:
    figure = Figure((width, height), dpi=100, layout="constrained" if automatic_layout else None)
    FigureCanvasAgg(figure)
    return figure


def pixels(figure: Figure) -> np.ndarray:
    """Render a figure as an RGB array."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def picture_format(path: str | os.PathLike[str]) -> str:
    return check_choice("picture suffix", Path(path).suffix.lower(), (".png", ".svg", ".pdf"))[1:]


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=picture_format(path))
    write_atomically(path, buffer.getvalue())


def band_colour(number: int) -> str:
    """Return the colour of a band in `Cell.band_numbers`. Only the BS's, 0, is black."""
    colours = (GREEN, VERMILION, PURPLE, BLUE, ORANGE, GREY)
    return colours[(number - 1) % len(colours)] if number else BLACK
