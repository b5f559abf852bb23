"""Who is served over time."""

import os

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from wimax_env.files.writing import printable
from wimax_env.pictures.canvas import BLACK, SKY, drawing, new_figure, save

_STATES = {"nobody there": "white", "not served": "0.88", "served": SKY, "cut off": BLACK}


def plot_timelines(timelines: dict[str, np.ndarray], path: str | os.PathLike[str]) -> None:
    columns = 2 if len(timelines) == 4 else min(len(timelines), 3)
    rows = -(-len(timelines) // columns)
    with drawing():
        figure = new_figure(3.4 * columns, 0.4 + 2.6 * rows)
        panels = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes, (policy, codes) in zip(panels, timelines.items(), strict=False):
            if codes.size:
                colours = ListedColormap(list(_STATES.values()))
                axes.imshow(
                    codes.T, colours, vmin=0, vmax=3, aspect="auto", interpolation="nearest"
                )
            axes.set_title(f"{printable(policy, 24)}: {(codes == 3).sum()} interruptions", size=10)
            axes.set(xlabel="frame", ylabel="SS slot")
        for axes in panels[len(timelines) :]:
            axes.axis("off")
        key = [Patch(fc=colour, ec="0.5", label=label) for label, colour in _STATES.items()]
        figure.legend(handles=key, loc="outside lower center", ncols=4, frameon=False)
        save(figure, path)
