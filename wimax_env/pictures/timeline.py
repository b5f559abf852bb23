"""Plots over time: what each viewer gets, and the CQI of measured channels."""

import math
import os
from collections.abc import Callable

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from wimax_env.files.logs.traces import Traces
from wimax_env.files.writing import printable
from wimax_env.pictures.canvas import BLUE, PALETTE, drawing, new_figure, save

_SHOWN_LOGS, _SHOWN_SECONDS = 4, 300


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


def plot_traces(traces: Traces, path: str | os.PathLike[str]) -> None:
    usable = traces.usable
    thresholds = traces.radio.snr_thresholds_db
    cqis = [np.searchsorted(thresholds, np.concatenate(file.stretches), "right") for file in usable]
    shown = np.unique(np.linspace(0, len(usable) - 1, _SHOWN_LOGS).astype(int))
    with drawing():
        figure = new_figure(9, 3.8)
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
        for index, colour in zip(shown, PALETTE, strict=False):
            series = cqis[index][:_SHOWN_SECONDS]
            label = printable(usable[index].name[-48:])
            left.stairs(series, baseline=None, color=colour, linewidth=1.2, label=f" {label}")
        left.set(xlabel="Seconds, with long gaps closed", ylabel="CQI", ylim=(-0.6, 15.6))
        left.set_yticks(range(0, 16, 3))
        left.set_title(f"The start of {len(shown)} of {len(usable):,} logs", loc="left")
        counts = np.bincount(np.concatenate(cqis), minlength=16)
        right.barh(range(16), 100 * counts / counts.sum(), color=BLUE)
        right.set(xlabel="Share of the seconds, %")
        right.set_title("All logs", loc="left")
        figure.legend(frameon=False, loc="outside lower left", ncols=2, fontsize=8)
        save(figure, path)
