"""A broadcast as a picture: the layers that each group's receivers get, and who is among them."""

import math
from typing import Protocol

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from wimax_env.files.writing import printable
from wimax_env.model.broadcast import BroadcastAllocation, BroadcastCell
from wimax_env.pictures.canvas import BLACK, HEIGHT, ORANGE, PURPLE, VERMILION, WIDTH, new_figure
from wimax_env.pictures.city_map import draw_map

_MAX_PANELS = 6
_MAX_NAMED_STATIONS = 12


class DrawableBroadcast(Protocol):
    """What the picture reads from a `BroadcastScene`, which lives with its environment."""

    @property
    def cell(self) -> BroadcastCell: ...
    @property
    def allocation(self) -> BroadcastAllocation: ...
    @property
    def title(self) -> str: ...
    @property
    def remark(self) -> str: ...
    @property
    def totals(self) -> str: ...
    @property
    def budget(self) -> str: ...


def broadcast_figure(scene: DrawableBroadcast) -> Figure:
    """Draw a panel for each of the first programmes. Call inside `canvas.drawing()`."""
    cell = scene.cell
    figure = new_figure(WIDTH, HEIGHT, automatic_layout=False)
    figure.text(0.015, 0.955, printable(scene.title, 34), size=12, weight="bold")
    figure.text(0.985, 0.955, scene.totals, size=10, ha="right")
    count = min(len(cell.programmes), _MAX_PANELS)
    most_layers = max(len(ladder.rates_kbps) for ladder in cell.programmes)
    has_map = cell.positions is not None
    columns = min(count, 2 if has_map else 3)
    rows = math.ceil(count / columns)
    spacing = {
        "left": 0.56 if has_map else 0.06,
        "right": 0.9,
        "top": 0.88,
        "bottom": 0.19,
        "hspace": 0.5 if has_map else 0.42,
        "wspace": 0.32 if has_map else 0.22,
    }
    panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing).ravel()
    colours = colormaps["Blues"].resampled(most_layers + 3)
    for programme, axes in enumerate(panels[:count]):
        image = _draw_programme(axes, scene, programme, colours, most_layers)
        if programme + columns >= count:
            label = "modulation" if has_map else "modulation, from the most robust"
            axes.set_xlabel(label, size=8, labelpad=1)
    for axes in panels[count:]:
        axes.axis("off")
    steps = np.arange(most_layers + 2) - 0.5
    bar = figure.colorbar(
        image,
        figure.add_axes((0.92, 0.19, 0.018, 0.69)),
        boundaries=steps,
        values=range(most_layers + 1),
    )
    bar.set_ticks(list(range(0, most_layers + 1, 1 + most_layers // 10)))
    bar.set_label("layers sent")
    key = panels[0].plot([], [], "o", mfc=ORANGE, mec=BLACK, mew=0.5, label="viewer with a picture")
    key += panels[0].plot([], [], "x", color=VERMILION, label="with none")
    if has_map:
        key += _draw_viewers_on_map(figure.add_axes((0.0, 0.1, 0.5, 0.83)), scene)
    figure.legend(
        handles=key, loc="lower right", ncols=3, columnspacing=1.0, frameon=False, handletextpad=0.1
    )
    footer = scene.budget
    if count < len(cell.programmes):
        footer += f"; the first {count} of {len(cell.programmes)} programmes"
    if scene.remark:
        footer = f"{scene.remark}\n{footer}"
    figure.text(0.015, 0.02, footer)
    return figure


def _draw_viewers_on_map(axes: Axes, scene: DrawableBroadcast) -> list[Line2D]:
    """Draw the map of a cell that has one. Returns what it adds to the legend."""
    cell = scene.cell.requests
    assert cell.positions is not None
    served = np.array(scene.allocation.layers, np.int64) > 0
    x_m, y_m = cell.positions.subscribers_m.T
    axes.scatter(x_m[served], y_m[served], 12, ORANGE, edgecolors=BLACK, linewidths=0.4, zorder=3)
    axes.scatter(x_m[~served], y_m[~served], 12, VERMILION, marker="x", zorder=3)
    draw_map(axes, cell, cell.positions, np.flatnonzero(served))
    return axes.plot([], [], "+", color=PURPLE, label="no coverage") if cell.out_of_coverage else []


def _draw_programme(
    axes: Axes, scene: DrawableBroadcast, programme: int, colours: Colormap, most_layers: int
) -> AxesImage:
    cell, tables = scene.cell, scene.allocation.tables
    stations = len(cell.station_ids)
    rates = np.cumsum(
        [list(tables[station, programme].values()) for station in range(stations)], axis=1
    )
    levels = np.searchsorted(cell.programmes[programme].rates_kbps, rates * (1 + 1e-9), "right")
    image = axes.imshow(levels, cmap=colours, vmin=-0.5, vmax=most_layers + 2.5, aspect="auto")
    viewers = np.flatnonzero(cell.watching == programme)
    # Golden-ratio offsets keep the viewers of one station apart.
    rows = cell.stations[viewers] + 0.6 * ((0.618 * np.arange(len(viewers)) + 0.5) % 1 - 0.5)
    served = np.array(scene.allocation.layers, np.int64)[viewers] > 0
    size = 16 * min(1, 60 / max(len(viewers), 1))
    axes.scatter(
        cell.qualities[viewers][served],
        rows[served],
        size,
        ORANGE,
        edgecolors=BLACK,
        linewidths=0.5,
    )
    axes.scatter(cell.qualities[viewers][~served], rows[~served], size, VERMILION, marker="x")
    if stations <= _MAX_NAMED_STATIONS:
        axes.set_yticks(range(stations), [printable(name, 5) for name in cell.station_ids])
    ticks = range(0, levels.shape[1], 1 + levels.shape[1] // 9)
    axes.set_xticks(ticks, [str(tick + 1) for tick in ticks])
    axes.tick_params(labelsize=7, length=2)
    axes.set_title(printable(cell.programme_ids[programme], 24), size=9, pad=3)
    return image
