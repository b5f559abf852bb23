"""Figures of comparisons. Each fits one column of a paper, and can be read in grey."""

import math
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines.reports.terminal import choose, row_label
from wimax_env.arguments import in_words
from wimax_env.checks import InputError, check_choice
from wimax_env.core.outcome import FRAME_FIELDS
from wimax_env.envs.broadcast.state import OUTCOME_FIELDS
from wimax_env.files.writing import printable
from wimax_env.pictures.canvas import BLACK, BLUE, GREY, MARKERS, PALETTE, drawing, save
from wimax_env.types import Arguments, Unchecked

if TYPE_CHECKING:
    from baselines.evaluation.comparison import Comparison

Target = str | os.PathLike[str] | None

COLUMN_INCHES, PANEL_INCHES = 3.5, 3.0  # the width and the height of one panel
_COLOURS = [colour for colour in PALETTE if colour != BLACK]
_DASHES = ("-", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)))
_CEILINGS = ("optimal", "hindsight", "bound")
_LEGEND_GAPS: Arguments = {"handlelength": 2.5, "handletextpad": 0.2, "columnspacing": 0.8}
_CDF_LEVELS = np.linspace(0, 1, 2001)


def paper_figure(columns: int = 1, height: float = PANEL_INCHES) -> Figure:
    """Return a figure that is so many columns wide. Call this inside `drawing()`."""
    return Figure((columns * COLUMN_INCHES, height), dpi=150, layout="constrained")


@contextmanager
def _panel(path: Target, ax: Axes | None, title: str | None) -> Iterator[Axes]:
    """Yield the user's axes or new ones, and then save their figure to any `path`."""
    with drawing():
        axes = ax or paper_figure().subplots()
        yield axes
        labels = axes.get_legend_handles_labels()[1]
        longest = max(map(len, labels), default=0)
        columns = 3 if longest < 10 else 2 if longest < 22 else 1
        if labels:  # above the axes, where it covers no data
            place: Arguments = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
            axes.legend(ncols=columns, frameon=False, fontsize=8, **_LEGEND_GAPS, **place)
        if title:
            rows = math.ceil(len(labels) / columns)
            axes.set_title(printable(title), loc="left", pad=8 + 12 * rows)
        if path is not None:
            save(axes.figure.figure, path)  # the whole figure, also around a subfigure


def _line_style(index: int, policy: str) -> Arguments:
    """Tell lines apart by marker and dashes as well as by colour."""
    label = f" {printable(policy, 44)}"  # a legend would hide one that starts with "_"
    if policy in _CEILINGS:
        dashes = ("--", ":", "-.")[_CEILINGS.index(policy)]
        return {"label": label, "color": BLACK, "linestyle": dashes, "linewidth": 1, "zorder": 3}
    return {
        "label": label,
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 3.5,
        "linewidth": 1.2,
    }


def plot_lines(
    points: Sequence[Unchecked],
    lines: Mapping[str, np.ndarray],
    labels: tuple[str, str],
    path: Target = None,
    ax: Axes | None = None,
    title: str | None = None,
    everyone: Sequence[str] = (),
) -> Axes:
    """Draw each policy's rows of (mean, low, high) against the points, as a line in a band.

    A policy's look follows from its place in `everyone`, so that it is the same in each panel.
    """
    looks = [*everyone, *lines]
    are_numbers = all(isinstance(point, int | float) for point in points)
    places = np.array(points, float) if are_numbers else np.arange(len(points))
    order = np.argsort(places)
    lines = {policy: line for policy, line in lines.items() if not np.isnan(line).all()}
    opacity = 0.45 / max(len(lines), 3)  # so that bands on top of each other hide no line
    with _panel(path, ax, title) as axes:
        for policy, intervals in lines.items():
            mean, low, high = intervals[order].T
            style = _line_style(looks.index(policy), policy)
            axes.fill_between(places[order], low, high, color=style["color"], alpha=opacity, lw=0)
            axes.plot(places[order], mean, **style)
        if not are_numbers:
            axes.set_xticks(places, [printable(str(point), 14) for point in points])
        elif all(isinstance(point, int) for point in points):
            axes.locator_params("x", integer=True)
        axes.set(xlabel=labels[0], ylabel=labels[1])
    return axes


def plot_cdf(
    report: "Comparison",
    field: str,
    path: Target,
    policies: Sequence[str] | None,
    ax: Axes | None,
    title: str | None,
) -> Axes:
    """Draw each policy's distribution of one field of the records."""
    records, keys = report.records, ["policy", "run", "case"]
    if records is None:
        raise InputError("a CDF needs the records: compare with records=True, or --records")
    if field not in records.columns and field in OUTCOME_FIELDS:
        raise InputError(f"{field} exists only in a broadcast")
    check_choice("field", field, [name for name in records.columns if name not in keys])
    policies = choose("policy with records", policies, list(records["policy"].unique()))
    records = records[records["policy"].isin(policies)]
    if field in FRAME_FIELDS:  # it stands in the row of each viewer
        records = records.drop_duplicates([*keys, "frame"])
    records = records[np.isfinite(records[field].astype(float))]
    if records.empty:
        raise InputError(f"these cases have no {field}")
    with _panel(path, ax, title) as axes:
        for policy, values in records.groupby("policy", sort=False, observed=True)[field]:
            quantiles = np.quantile(values.astype(float), _CDF_LEVELS, method="inverted_cdf")
            style = _line_style(list(report.scores).index(policy), str(policy))
            marks = 100 + 70 * len(axes.lines) % 300, 400  # so that those of two lines differ
            axes.plot(quantiles, _CDF_LEVELS, drawstyle="steps-pre", markevery=marks, **style)
        counted = "frames" if field in FRAME_FIELDS else "viewer-frames"
        axes.set(xlabel=in_words(field), ylabel=f"Share of {counted}", ylim=(0, 1.02))
    return axes


def plot_report(
    report: "Comparison", path: Target, ax: Axes | None = None, title: str | None = None
) -> Axes:
    """Draw each policy's paired lead over the first rival. Without `ax`, add its quality below."""
    by_policy, quality = report.summary(), report.scorer.quality
    policies = sorted(by_policy, key=lambda name: by_policy[name]["value"])
    summaries = [by_policy[name] for name in policies]
    names = [textwrap.fill(printable(row_label(p, by_policy[p]), 44), 22) for p in policies]
    rows, rival = np.arange(len(policies)), report.against[0]
    if ax is None:
        with drawing():
            height = 1.3 + 0.28 * sum(2 + name.count("\n") for name in names)
            ax, below = paper_figure(height=height).subplots(2)
            if "share_of_optimum" in summaries[0]:
                label = "Mean gap to the optimum, %"
                lengths = [100 * (1 - summary["share_of_optimum"]) for summary in summaries]
            else:
                key = next((key for key in quality if key in summaries[0]), "value")
                label = quality[key].title.capitalize() if key in quality else report.unit
                lengths = [summary[key] for summary in summaries]
            known = rows[~np.isnan(lengths)]  # the bound has no quality
            bars = below.barh(range(len(known)), np.take(lengths, known), 0.6, color=BLUE)
            below.bar_label(bars, fmt="%.2f", padding=3)
            below.set_yticks(range(len(known)), [names[row] for row in known])
            below.set_xlabel(textwrap.fill(label, 28))
            below.margins(x=0.25)
    mean, low, high = (
        [summary["against"][rival][key] for summary in summaries] for key in ("lead", "low", "high")
    )
    with _panel(path, ax, title) as axes:
        axes.axvline(0, color=GREY, linewidth=1)
        axes.hlines(rows, low, high, color=BLUE, linewidth=2)
        axes.plot(mean, rows, "o", color=BLUE, markersize=4)
        axes.set_yticks(rows, names)
        axes.set_xlabel(textwrap.fill(f"Lead over {rival}, {report.unit} (95% interval)", 28))
        axes.grid(axis="y", color="0.92")
    return axes
