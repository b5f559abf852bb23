"""A comparison as a plot."""

import os

import numpy as np

from baselines.reports.report import Report
from wimax_env.files.writing import printable
from wimax_env.pictures.canvas import BLUE, GREY, drawing, new_figure, save


def plot_report(report: Report, path: str | os.PathLike[str]) -> None:
    """Plot each policy's paired lead over the first rival, beside one measure of its quality."""
    policies = sorted(report.summary, key=lambda name: report.summary[name]["value"])
    summaries = [report.summary[name] for name in policies]
    rival = report.against[0]
    rows = np.arange(len(policies))
    if "share_of_optimum" in summaries[0]:
        title = "Mean gap to the optimum, %"
        lengths = [100 * (1 - summary["share_of_optimum"]) for summary in summaries]
    else:
        key = next((key for key in report.quality if key in summaries[0]), "value")
        title = report.quality[key].title.capitalize() if key in report.quality else report.unit
        lengths = [summary[key] for summary in summaries]
    with drawing():
        figure = new_figure(9, 1.3 + 0.36 * len(policies))
        left, right = figure.subplots(1, 2, sharey=True)
        mean, low, high = (
            [summary["against"][rival][key] for summary in summaries]
            for key in ("lead", "low", "high")
        )
        left.axvline(0, color=GREY, linewidth=1)
        left.hlines(rows, low, high, color=BLUE, linewidth=2)
        left.plot(mean, rows, "o", color=BLUE, markersize=5)
        left.set_yticks(rows, [printable(report.label(name), 44) for name in policies])
        left.set_xlabel(f"Lead over {rival}, {report.unit} (paired 95% interval)")
        left.grid(axis="y", color="0.92")
        right.set_xlabel(title)
        right.bar_label(right.barh(rows, lengths, 0.6, color=BLUE), fmt="%.2f", padding=3)
        right.margins(x=0.15)
        save(figure, path)
