"""A comparison as a plot."""

import os

import numpy as np

from baselines.evaluation.comparison import Comparison
from wimax_env.files.writing import printable
from wimax_env.pictures.canvas import BLUE, GREY, drawing, new_figure, save


def plot_comparison(comparison: Comparison, path: str | os.PathLike[str]) -> None:
    """Each policy's paired lead over BGWA, beside its gap to the optimum or its interruptions."""
    policies = sorted(comparison.scores, key=comparison.mean)
    rival, rows = comparison.against[0], np.arange(len(policies))
    with drawing():
        figure = new_figure(9, 1.3 + 0.36 * len(policies))
        left, right = figure.subplots(1, 2, sharey=True)
        mean, low, high = np.array([comparison.interval(name, rival) for name in policies]).T
        left.axvline(0, color=GREY, linewidth=1)
        left.hlines(rows, low, high, color=BLUE, linewidth=2)
        left.plot(mean, rows, "o", color=BLUE, markersize=5)
        left.set_yticks(rows, [printable(name, 40) for name in policies])
        left.set_xlabel(f"Lead over {rival}, {comparison.unit} (paired 95% interval)")
        left.grid(axis="y", color="0.92")
        if "share_of_optimum" in comparison.scores[rival]:
            lengths = [100 * (1 - comparison.mean(name, "share_of_optimum")) for name in policies]
            right.set_xlabel("Mean gap to the optimum, %")
        else:
            lengths = [comparison.mean(name, "interruptions_per_viewer") for name in policies]
            right.set_xlabel("Interruptions per viewer")
        right.bar_label(right.barh(rows, lengths, 0.6, color=BLUE), fmt="%.2f", padding=3)
        right.margins(x=0.15)
        save(figure, path)
