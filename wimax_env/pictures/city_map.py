"""The ground of a map: the cell's edge, its crowds, its stations, and who is served by whom."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from wimax_env.files.writing import printable
from wimax_env.model.cell import Cell, Positions
from wimax_env.pictures.canvas import BLACK, BLUE, PURPLE, band_colour

_MAX_NAMED_STATIONS = 25


def draw_map(axes: Axes, cell: Cell, positions: Positions, served: np.ndarray) -> None:
    """Draw all but the SSs themselves. `served` holds the indices of those that get a line."""
    stations_m = positions.stations_m
    bs_m = tuple(stations_m[0])
    if positions.radius_m:
        axes.add_patch(Circle(bs_m, positions.radius_m, fc="0.975", ec="0.85", zorder=0))
    for centre_m in positions.crowds_m:
        axes.add_patch(Circle(tuple(centre_m), positions.crowd_radius_m, fc="0.88", zorder=0.5))
    senders = cell.stations[served]
    links = np.stack([stations_m[senders], positions.subscribers_m[served]], axis=1)
    axes.add_collection(LineCollection(list(links), colors=BLUE, linewidths=0.4, alpha=0.45))
    for station in range(1, len(stations_m)):
        style = {"color": BLUE, "lw": 1.6} if station in senders else {"color": "0.6", "ls": ":"}
        axes.plot(*stations_m[[0, station]].T, zorder=1, **style)
    sizes = [130] + [45] * len(cell.relay_cq)
    x_m, y_m = stations_m.T
    colours = BLACK if cell.bands is None else [band_colour(number) for number in cell.band_numbers]
    axes.scatter(x_m, y_m, sizes, colours, marker="^", edgecolors="white", zorder=5)
    if len(stations_m) <= _MAX_NAMED_STATIONS:
        _name_stations(axes, cell, positions)
    if len(positions.uncovered_m):
        x_m, y_m = positions.uncovered_m.T
        axes.scatter(x_m, y_m, 22, PURPLE, marker="+", linewidths=0.9, label="no coverage")
    _frame_map(axes, positions)


def _name_stations(axes: Axes, cell: Cell, positions: Positions) -> None:
    box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.75}
    for station, (name, (x_m, y_m)) in enumerate(
        zip(cell.station_ids, positions.stations_m, strict=True)
    ):
        above_m = positions.crowd_radius_m if station else 0.0  # clear of its crowd
        axes.annotate(
            printable(name, 7),
            (x_m, y_m + above_m),
            (0, 3 if above_m else 8),
            textcoords="offset points",
            ha="center",
            size=7,
            bbox=box,
            zorder=6,
        )


def _frame_map(axes: Axes, positions: Positions) -> None:
    """Set limits that stay put while viewers walk, and draw a bar for the scale."""
    points = np.vstack([positions.stations_m, positions.subscribers_m, positions.uncovered_m])
    middle_m = (points.min(axis=0) + points.max(axis=0)) / 2
    half_m = max(0.56 * np.ptp(points, axis=0).max(), 1.0)
    if positions.radius_m:
        middle_m = positions.stations_m[0]
        half_m = 1.06 * (positions.radius_m + positions.crowd_radius_m)
    left_m, bottom_m = middle_m - half_m
    axes.set(xlim=(left_m, left_m + 2 * half_m), ylim=(bottom_m, bottom_m + 2 * half_m))
    axes.set_aspect("equal")
    axes.axis("off")
    bar_m = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, half_m)[1]
    start_m, height_m = left_m + 0.04 * half_m, bottom_m + 0.06 * half_m
    axes.plot([start_m, start_m + bar_m], [height_m, height_m], color="0.3", linewidth=1.5)
    axes.text(start_m, height_m + 0.03 * half_m, f"{bar_m:,g} m", size=7, color="0.3")
