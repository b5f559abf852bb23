"""What each viewer gets over time."""

import math
import os
from collections.abc import Callable

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from wimax_env.files.writing import printable
from wimax_env.pictures.canvas import drawing, new_figure, save


def plot_timelines(
    timelines: dict[str, np.ndarray],
    path: str | os.PathLike[str],
    remark: Callable[[np.ndarray], str],
    key: dict[str, str] | str,
) -> None:
    """Plot a panel per policy. `key` names and colours each code, or labels a scale to 100."""
    columns = 2 if len(timelines) == 4 else min(len(timelines), 3)
    rows = math.ceil(len(timelines) / columns)
    width = 3.4 * columns
    colours: str | ListedColormap
    if isinstance(key, str):
        colours, top = "viridis", 100
        width += 0.7  # for the colour bar
    else:
        colours = ListedColormap(list(key.values()))
        top = len(key) - 1
    with drawing():
        figure = new_figure(width, 0.4 + 2.6 * rows)
        panels = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes, (policy, codes) in zip(panels, timelines.items(), strict=False):
            shown = codes.T if codes.size else np.zeros((1, 1))
            image = axes.imshow(
                shown, colours, vmin=0, vmax=top, aspect="auto", interpolation="nearest"
            )
            axes.set_title(f"{printable(policy, 24)}: {remark(codes)}", size=10)
            axes.set(xlabel="frame", ylabel="viewer's slot")
        for axes in panels[len(timelines) :]:
            axes.axis("off")
        if isinstance(key, str):
            figure.colorbar(image, ax=panels.tolist(), label=key, shrink=1 / rows**0.5)
        else:
            patches = [Patch(fc=colour, ec="0.5", label=label) for label, colour in key.items()]
            figure.legend(handles=patches, loc="outside lower center", ncols=4, frameon=False)
        save(figure, path)
