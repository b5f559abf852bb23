"""A scene as a picture: the cell, the multicast tables and the budget."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from wimax_env.files.writing import printable
from wimax_env.model.cell import Cell
from wimax_env.pictures.canvas import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    HEIGHT,
    ORANGE,
    VERMILION,
    WIDTH,
    band_colour,
    new_figure,
)
from wimax_env.pictures.city_map import draw_map
from wimax_env.pictures.scene import Scene
from wimax_env.types import Arguments

_MAX_NAMED_SUBSCRIBERS = 16
_MAX_TABLE_ROWS = 24


def scene_figure(scene: Scene) -> Figure:
    """Draw a cell, its tables and its budget. Call inside `canvas.drawing()`."""
    figure = new_figure(WIDTH, HEIGHT, automatic_layout=False)
    figure.text(0.015, 0.955, printable(scene.title, 36), size=13, weight="bold")
    figure.text(0.985, 0.955, scene.totals, size=12, ha="right")
    _draw_cell(figure.add_axes((0.0, 0.075, 0.54, 0.86)), scene)
    _draw_tables(figure.add_axes((0.635, 0.31, 0.35, 0.5)), scene)
    _draw_budget(figure.add_axes((0.56, 0.16, 0.425, 0.05)), scene)
    figure.text(0.56, 0.125, scene.last_step.replace("; ", "\n", 1), va="top")
    caption = "Larger: higher rate. Farther from its station: lower CQ."
    if scene.cell.positions is not None:
        caption = "Larger: higher rate. Triangles: stations. Lines: who serves whom."
    if scene.bands:
        caption = caption.replace("Triangles: stations.", "Triangles: stations, by band.")
    if scene.offers:
        caption += " Numbers: actions."
    figure.text(0.27, 0.008, caption, ha="center", size=8, color="0.3")
    return figure


def _layout(cell: Cell) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Station centres and radii, and SS positions. For a cell that has no map."""
    relays = len(cell.relay_cq)
    relay_radius = min(0.49, 0.96 * math.sin(math.pi / max(relays, 2)))
    radii = np.array([0.97 - relay_radius] + [relay_radius] * relays)
    turns = np.arange(relays) / max(relays, 3)
    centres = np.append(0, 1j * np.exp(-2j * np.pi * turns))
    positions = np.zeros(cell.size, complex)
    worst_first = 1 - cell.qualities / max(len(cell.radio.efficiencies) - 1, 1)
    for station in np.unique(cell.stations):
        members = np.flatnonzero(cell.stations == station)
        members = members[np.lexsort((cell.rates_kbps[members], cell.cqs[members]))]
        # Golden-angle steps keep neighbours on one ring apart.
        angles = 2.39996 * np.arange(len(members)) + 0.6
        reach = radii[station] * (0.42 + 0.48 * worst_first[members])
        positions[members] = centres[station] + reach * np.exp(1j * angles)
    return centres, radii, positions


def _draw_cell(axes: Axes, scene: Scene) -> None:
    cell = scene.cell
    if cell.positions is None:
        centres, radii, positions = _layout(cell)
        _draw_stations(axes, scene, centres, radii)
        _draw_subscribers(axes, scene, centres, positions)
        spans = np.array([[min(c - radii), max(c + radii)] for c in (centres.real, centres.imag)])
        limits = spans.mean(axis=1)[:, None] + np.ptp(spans, axis=1).max() * np.array([-0.53, 0.52])
        axes.set(xlim=limits[0], ylim=limits[1], aspect="equal")
        axes.axis("off")
    else:
        as_complex = np.array([1, 1j])
        centres = cell.positions.stations_m @ as_complex
        _draw_subscribers(axes, scene, centres, cell.positions.subscribers_m @ as_complex)
        draw_map(axes, cell, cell.positions, np.array(scene.allocation.satisfied, np.int64))
    spacing: Arguments = {
        "handletextpad": 0.1,
        "columnspacing": 2.0 if cell.positions is None else 0.6,
    }
    axes.legend(loc="center", bbox_to_anchor=(0.5, -0.015), ncols=4, frameon=False, **spacing)


def _draw_stations(axes: Axes, scene: Scene, centres: np.ndarray, radii: np.ndarray) -> None:
    cell = scene.cell
    for station, (centre, name) in enumerate(zip(centres, cell.station_ids, strict=True)):
        sending = any(scene.allocation.tables[station].values())
        spot = (centre.real, centre.imag)
        axes.add_patch(Circle(spot, radii[station], facecolor="0.96", edgecolor="0.85", zorder=0))
        if station:
            axes.plot(
                [0, spot[0]],
                [0, spot[1]],
                "-" if sending else ":",
                zorder=1,
                color=BLUE if sending else "0.6",
                linewidth=1.2,
            )
        if len(centres) <= _MAX_TABLE_ROWS:
            link = f"\nCQ {cell.relay_cq[station - 1]:.2g}" if station and len(centres) < 9 else ""
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "0.3"}
            axes.text(
                *spot, printable(name, 7) + link, ha="center", va="center", size=6.5, bbox=box
            )


def _draw_subscribers(axes: Axes, scene: Scene, centres: np.ndarray, positions: np.ndarray) -> None:
    cell = scene.cell
    crowding = min(1.0, 150 / max(cell.size, 1)) ** 0.7 * (1.0 if cell.size > 40 else 1.8)
    if cell.positions is not None:
        crowding *= 0.4  # a crowd is small on a map
    sizes = crowding * (8 + 52 * np.sqrt(cell.rates_kbps / cell.rates_kbps.max(initial=1e-9)))
    status = np.zeros(cell.size, int)
    status[scene.allocation.satisfied] = 1
    status[list(scene.picked)] = 2
    styles = (
        (2, "served", "s", BLUE, BLACK),
        (1, "rides free", "D", ORANGE, BLACK),
        (0, "not served", "o", "white", GREY),
    )
    for code, label, marker, face, edge in styles:
        shown = status == code
        axes.scatter(
            positions[shown].real,
            positions[shown].imag,
            sizes[shown] * (0.7 if marker == "D" else 1),
            marker=marker,
            facecolors=face,
            edgecolors=edge,
            linewidths=0.4 if code else 0.8,
            zorder=2 + code / 4,
            rasterized=cell.size > 5000,
        )
        axes.plot([], [], marker, markerfacecolor=face, markeredgecolor=edge, label=label)
    if scene.last_pick is not None:
        spot = positions[scene.last_pick].real, positions[scene.last_pick].imag
        axes.plot(*spot, "o", markersize=16, fillstyle="none", color=BLACK, zorder=4)
    badge = {"boxstyle": "circle,pad=0.12", "fc": GREEN, "ec": "none"}
    for action, position in enumerate(positions[list(scene.offers)]):
        style: Arguments = {"size": 6.5, "color": "white", "weight": "bold", "bbox": badge}
        spot = position.real, position.imag
        axes.annotate(str(action), spot, (4, 3), textcoords="offset points", zorder=6, **style)
    if cell.size <= _MAX_NAMED_SUBSCRIBERS:
        for name, position, home in zip(cell.ids, positions, centres[cell.stations], strict=True):
            axes.annotate(
                printable(name, 14),
                (position.real, position.imag),
                (0, 8 if position.imag >= home.imag else -14),
                textcoords="offset points",
                ha="center",
                size=7.5,
                zorder=5,
            )


def _draw_tables(axes: Axes, scene: Scene) -> None:
    cell = scene.cell
    rates = np.array([list(table.values()) for table in scene.allocation.tables])
    many = rates.shape[1] > 6
    axes.imshow(
        np.sqrt(rates),
        cmap=colormaps["Blues"],
        aspect="auto",
        vmin=0,
        vmax=2.2 * math.sqrt(cell.rates_kbps.max(initial=1)),
    )
    names = [printable(name, 10) for name in cell.radio.modulations]
    axes.set_xticks(
        range(len(names)),
        names if many else [n.replace(" ", "\n") for n in names],
        rotation=90 if many else 0,
        size=8 if len(names) < 5 else 6.5,
    )
    axes.xaxis.tick_top()
    axes.tick_params(length=0)
    axes.set_title("Multicast tables, kbit/s", size=10, pad=4)
    if len(rates) > _MAX_TABLE_ROWS:
        axes.set_ylabel("station")
        return
    size = 9 if len(rates) <= 12 else 6.5
    axes.set_yticks(range(len(rates)), [printable(name, 8) for name in cell.station_ids], size=size)
    if cell.bands is not None:
        for label, number in zip(axes.get_yticklabels(), cell.band_numbers, strict=True):
            label.set_color(band_colour(number))
    axes.set_xticks(np.arange(len(names) + 1) - 0.5, minor=True)
    axes.set_yticks(np.arange(len(rates) + 1) - 0.5, minor=True)
    axes.tick_params(which="minor", length=0)
    axes.grid(which="minor", color="white", linewidth=1.5)
    axes.spines[:].set_visible(False)
    for station, row in zip(*np.nonzero(rates), strict=True):
        axes.text(
            float(row),
            float(station),
            f"{rates[station, row]:g}",
            ha="center",
            va="center",
            size=5.5 if many else size,
        )


def _draw_bands(axes: Axes, scene: Scene) -> None:
    """Split the used budget into the BS's part and each band's, and name those that have room."""
    widths_khz = [band.width_khz for band in scene.bands]
    widths_khz.insert(0, scene.allocation.used_khz - sum(widths_khz))
    names = ["BS", *(f"band {printable(str(band.band), 6)}" for band in scene.bands)]
    starts_khz = np.cumsum(widths_khz) - widths_khz
    for number, (name, width_khz) in enumerate(zip(names, widths_khz, strict=True)):
        start_khz = starts_khz[number]
        axes.barh(0, width_khz, 1, start_khz, color=band_colour(number), ec="white")
        if width_khz > 0.1 * scene.cell.bandwidth_khz:
            style: Arguments = {"ha": "center", "va": "center", "size": 6, "color": "white"}
            axes.text(start_khz + width_khz / 2, 0, f"{name}\n{width_khz:,.0f} kHz", **style)


def _draw_budget(axes: Axes, scene: Scene) -> None:
    used = scene.allocation.used_khz
    axes.barh(0, used, color=BLUE, height=1)
    if scene.bands:
        _draw_bands(axes, scene)
    if scene.reclaimed_khz:
        axes.barh(
            0,
            scene.reclaimed_khz,
            left=used,
            height=1,
            facecolor="white",
            edgecolor=VERMILION,
            hatch="////",
        )
    axes.set(xlim=(0, scene.cell.bandwidth_khz or 1), ylim=(-0.5, 0.5), xticks=[], yticks=[])
    axes.spines[:].set_visible(True)
    axes.set_title(
        scene.budget + (" (hatched: reclaimed)" if scene.reclaimed_khz else ""),
        size=9,
        loc="left",
        pad=3,
    )
