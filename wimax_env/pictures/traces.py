"""Measured channels as a picture: CQI over time, and its histogram."""

import os

import numpy as np

from wimax_env.files.logs.traces import Traces
from wimax_env.files.writing import printable
from wimax_env.pictures.canvas import BLUE, PALETTE, drawing, new_figure, save

_SHOWN_LOGS, _SHOWN_SECONDS = 4, 300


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
