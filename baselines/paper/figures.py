"""Drawing the paper's Figures 9 to 13 from our measurements, and saving their data."""

from pathlib import Path

from baselines.paper.experiments import (
    BANDWIDTH_KHZ,
    OPTIMAL,
    PAPERS_POLICIES,
    SUBSCRIBERS,
    SWEEPS,
    Measurements,
)
from baselines.reports.plot import paper_figure, plot_lines
from wimax_env.files.writing import write_csv
from wimax_env.model.allocation import bgwa_for
from wimax_env.pictures import canvas

VERSION = 1
PICTURES = ("png", "pdf", "svg")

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


def write_figures(measurements: Measurements, folder: Path, with_optimum: bool) -> None:
    """Write figureN.png, .pdf, .svg and .csv. Figure 9 always shows the optimum."""
    everyone = [*PAPERS_POLICIES, *measurements.agents]
    for number, (sweep, panels) in FIGURES.items():
        argument, points = SWEEPS[sweep]
        rows: list[list[object]] = []
        with canvas.drawing():
            figure = paper_figure(columns=2)
            for axes, panel, (metric, goal) in zip(
                figure.subplots(1, 2), "ab", panels, strict=True
            ):
                policies = [bgwa_for(goal)] if number == 9 else list(PAPERS_POLICIES)
                policies += [label for label, own in measurements.agents.items() if own == goal]
                policies += ["optimal"] if with_optimum or number == 9 else []
                lines = measurements.curves[sweep, goal].intervals(metric, policies)
                labels = _LABELS[argument], _LABELS[metric]
                title = f"Figure {number}{panel}"
                plot_lines(points, lines, labels, ax=axes, title=title, everyone=everyone)
                axes.set_ylim(bottom=0)
                for policy, line in lines.items():
                    name = OPTIMAL[goal] if policy == "optimal" else policy
                    for point, interval in zip(points, line.tolist(), strict=True):
                        rows.append([panel, metric, name, point, *interval, VERSION])
            for suffix in PICTURES:
                canvas.save(figure, folder / f"figure{number}.{suffix}")
        header = ["panel", "metric", "policy", argument, "mean", "low", "high", "format_version"]
        write_csv(folder / f"figure{number}.csv", [header, *rows])
