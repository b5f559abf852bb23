"""Draw what relays and shared bands bring, into docs/pictures, and print the figures."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

import baselines
import wimax_env
from baselines.evaluation.statistics import mean_interval
from wimax_env.pictures import canvas

PICTURES = Path(__file__).parent.parent / "docs" / "pictures"
CELLS = 500
RELAYS = (0, 1, 2, 3, 5, 7, 10)
BANDS = (1, 2, 3, 4, 6, 12)
NAMES = {"optimal": "optimum", "bgwa_nt": "BGWA_NT", "coverage": "coverage"}


def measure(cells: list[wimax_env.Cell], name: str) -> np.ndarray:
    if name == "coverage":
        return np.array([100 * cell.share_covered for cell in cells])
    return np.array([baselines.solve(cell, name).value for cell in cells])


def draw(
    panels: list[Axes], cells: dict[int, list[wimax_env.Cell]], label: str, colour: str
) -> None:
    """Draw the optimum and BGWA on the first panel, and the coverage on the second."""
    for name, title in NAMES.items():
        intervals = [mean_interval(measure(each, name)[None]) for each in cells.values()]
        means, lows, highs = np.array(intervals).T
        axes = panels[1] if name == "coverage" else panels[0]
        style = "s--" if name == "bgwa_nt" else "o-"
        axes.plot([*cells], means, style, color=colour, markersize=4, label=f"{label}{title}")
        axes.fill_between([*cells], lows, highs, color=colour, alpha=0.15, linewidth=0)
        print(f"{label}{title}:", dict(zip(cells, means.round(1).tolist(), strict=True)))


def finish(panels: list[Axes], what: str, ticks: tuple[int, ...], file: str) -> None:
    panels[0].set(xlabel=what, xticks=ticks, ylabel="Mbit/s", ylim=(0, None))
    panels[1].set(xlabel=what, xticks=ticks, ylabel="viewers in coverage, %", ylim=(0, 103))
    for axes in panels:
        axes.legend(frameon=False, loc="lower right")
    canvas.save(panels[0].figure, PICTURES / file)


if __name__ == "__main__":
    with canvas.drawing():
        panels = canvas.new_figure(8, 3.2).subplots(1, 2)
        for generator, colour in (("urban", canvas.BLUE), ("path_loss", canvas.VERMILION)):
            size = {"subscribers": 100, "bandwidth_khz": 2000, "generator": generator}
            cells = {count: wimax_env.draw_cells(CELLS, relays=count, **size) for count in RELAYS}
            draw(panels, cells, f"{generator}: ", colour)
        finish(panels, "relays", RELAYS, "relays.png")

        panels = canvas.new_figure(8, 3.2).subplots(1, 2)
        cells = {count: wimax_env.draw_cells(CELLS, env="reuse", bands=count) for count in BANDS}
        draw(panels, cells, "", canvas.BLUE)
        finish(panels, "bands for 12 relays", BANDS, "bands.png")
