"""Drawing the paper's Figures 9 to 13 from our measurements, and saving their data."""

from pathlib import Path

import numpy as np

from baselines.evaluation.statistics import mean_interval
from baselines.paper.experiments import BANDWIDTH_KHZ, OPTIMAL, SUBSCRIBERS, SWEEPS, Measurements
from wimax_env.files.writing import printable, write_csv
from wimax_env.pictures import canvas

VERSION = 1

# For each figure: its sweep, and the metric and objective of each panel.
FIGURES = {
    9: ("small", [("throughput_kbps", "throughput"), ("satisfied_users", "users")]),
    10: ("subscribers", [("kbps_per_khz", "throughput"), ("throughput_kbps", "throughput")]),
    11: ("bandwidth", [("kbps_per_khz", "throughput"), ("throughput_kbps", "throughput")]),
    12: ("subscribers", [("users_per_mhz", "users"), ("satisfied_users", "users")]),
    13: ("bandwidth", [("users_per_mhz", "users"), ("satisfied_users", "users")]),
}
_LABELS = {
    "throughput_kbps": "Throughput, kbit/s",
    "satisfied_users": "Satisfied users",
    "kbps_per_khz": "kbit/s per kHz used",
    "users_per_mhz": "Satisfied users per MHz used",
    "subscribers": f"SSs (at {BANDWIDTH_KHZ:,} kHz)",
    "bandwidth_khz": f"Bandwidth, kHz (at {SUBSCRIBERS} SSs)",
}
_PAPERS_POLICIES = ("bgwa_nt", "bgwa_su", "naive")


def write_figures(measurements: Measurements, folder: Path, with_optimum: bool) -> None:
    """Write figureN.png and figureN.csv. Figure 9 always shows the optimum."""
    for number, (sweep, panels) in FIGURES.items():
        argument, points = SWEEPS[sweep]
        rows: list[list[object]] = []
        with canvas.drawing():
            figure = canvas.new_figure(9, 3.4)
            both_axes = figure.subplots(1, 2)
            for axes, panel, (metric, goal) in zip(both_axes, "ab", panels, strict=True):
                for index, policy in _curves(measurements, number, goal, with_optimum):
                    scores = measurements.scores[sweep][policy][metric]
                    intervals = [mean_interval(cells) for cells in scores]
                    for point, interval in zip(points, intervals, strict=True):
                        rows.append([panel, metric, policy, point, *interval, VERSION])
                    mean, low, high = np.array(intervals).T
                    best = policy == OPTIMAL[goal]
                    colour = canvas.BLACK if best else canvas.PALETTE[index % len(canvas.PALETTE)]
                    axes.fill_between(points, low, high, color=colour, alpha=0.15, linewidth=0)
                    axes.plot(
                        points,
                        mean,
                        "--" if best else "-",
                        color=colour,
                        markersize=4,
                        marker="" if best else canvas.MARKERS[index % len(canvas.MARKERS)],
                        label="optimum" if best else printable(policy, 30),
                        linewidth=1.2,
                        zorder=3 if best else 2,
                    )
                axes.set(xlabel=_LABELS[argument], ylabel=_LABELS[metric], ylim=(0, None))
                axes.set_xticks(points[:: 1 + len(points) // 10])
                axes.set_title(f"Figure {number}{panel}", loc="left")
                axes.legend(frameon=False)
            canvas.save(figure, folder / f"figure{number}.png")
        header = ["panel", "metric", "policy", argument, "mean", "low", "high", "format_version"]
        write_csv(folder / f"figure{number}.csv", [header, *rows])


def _curves(
    measurements: Measurements, number: int, goal: str, with_optimum: bool
) -> list[tuple[int, str]]:
    """The policies of one panel, each with the index of its colour."""
    curves = list(enumerate(_PAPERS_POLICIES))
    if number == 9:
        curves = [curves[1] if goal == "users" else curves[0]]
    agents = [label for label, objective in measurements.agents.items() if objective == goal]
    curves += enumerate(agents, len(_PAPERS_POLICIES))
    if with_optimum or number == 9:
        curves.append((0, OPTIMAL[goal]))
    return curves
