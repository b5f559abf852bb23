"""The scores of several policies on the same cases, and what follows from them."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from baselines.evaluation.statistics import Interval, mean_interval
from wimax_env.checks import check_choice
from wimax_env.files.writing import write_csv, write_json

FORMAT, VERSION = "wimax-comparison", 1
TIE = 1e-9


@dataclass
class Comparison:
    """`scores[policy][metric]` is shaped (runs, cases); a case is a cell or an episode.

    The metric "value" is the objective, in `unit`. Each policy is paired with those in `against`.
    A `focus` is paired with every other policy, and the printed report then shows its leads.
    """

    cases: list[str]
    scores: dict[str, dict[str, np.ndarray]]
    against: list[str]
    unit: str
    notes: list[str] = field(default_factory=list)
    focus: str | None = None

    def mean(self, policy: str, metric: str = "value") -> float:
        return float(self._metric(policy, metric).mean())

    def interval(self, policy: str, against: str | None = None, metric: str = "value") -> Interval:
        """A policy's mean, or its paired lead over another, with a 95% bootstrap interval."""
        rival = None if against is None else self._metric(against, metric)
        return mean_interval(self._metric(policy, metric), rival)

    def summary(self) -> dict[str, dict[str, Any]]:
        """For each policy: its means, its worst and best shares, and how it does against others."""
        return {policy: self._summarise(policy) for policy in self.scores}

    def print(self) -> None:
        """Show the report in the terminal."""
        from baselines.reports.terminal import print_comparison

        print_comparison(self)

    def plot(self, path: str | os.PathLike[str]) -> None:
        from baselines.reports.plot import plot_comparison

        plot_comparison(self, path)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        document = {
            "format": FORMAT,
            "version": VERSION,
            "unit": self.unit,
            "cases": len(self.cases),
            "notes": self.notes,
            "focus": self.focus,
            "policies": self.summary(),
        }
        write_json(path, _without_nan(document))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """One row per policy, run and case."""
        metrics = list(next(iter(self.scores.values())))
        rows = [
            [policy, run, case, *(scores[name][run, index].item() for name in metrics), VERSION]
            for policy, scores in self.scores.items()
            for run in range(len(scores["value"]))
            for index, case in enumerate(self.cases)
        ]
        write_csv(path, [["policy", "run", "case", *metrics, "format_version"], *rows])

    def summary_to_csv(self, path: str | os.PathLike[str]) -> None:
        """One row per policy."""
        rows = []
        for policy, summary in self.summary().items():
            row = {"policy": policy, **summary}
            for rival, paired in row.pop("against").items():
                row |= {f"{key}_vs_{rival}": value for key, value in paired.items()}
            row |= {f"{self.focus}_{key}": value for key, value in row.pop("focus", {}).items()}
            rows.append(row | {"format_version": VERSION})
        write_csv(path, [list(rows[0]), *(list(row.values()) for row in rows)])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write results.csv (by policy), cases.csv, results.json and results.png."""
        self.summary_to_csv(Path(folder) / "results.csv")
        self.to_csv(Path(folder) / "cases.csv")
        self.plot(Path(folder) / "results.png")
        self.to_json(Path(folder) / "results.json")

    def _metric(self, policy: str, metric: str) -> np.ndarray:
        scores = self.scores[check_choice("policy", policy, self.scores)]
        return scores[check_choice("metric", metric, scores)]

    def _summarise(self, policy: str) -> dict[str, Any]:
        scores = self.scores[policy]
        summary: dict[str, Any] = {"runs": len(scores["value"])}
        summary |= {metric: float(values.mean()) for metric, values in scores.items()}
        if "share_of_optimum" in scores:
            summary["worst_share"] = float(scores["share_of_optimum"].min())
            summary["how_often_optimal"] = float((scores["share_of_optimum"] >= 1 - TIE).mean())
        summary["against"] = {rival: self._paired(policy, rival) for rival in self.against}
        if self.focus is not None:
            summary["focus"] = self._paired(self.focus, policy)
        return summary

    def _paired(self, policy: str, rival: str) -> dict[str, float]:
        own, other = (self.scores[name]["value"].mean(axis=0) for name in (policy, rival))
        ties = np.isclose(own, other, rtol=TIE, atol=1e-12)
        lead = self.interval(policy, rival)
        return {
            "lead": lead.mean,
            "low": lead.low,
            "high": lead.high,
            "wins": int(((own > other) & ~ties).sum()),
            "ties": int(ties.sum()),
            "losses": int(((own < other) & ~ties).sum()),
        }


def stack_runs(runs: Sequence[dict[str, Any]]) -> dict[str, np.ndarray]:
    """From each run's per-case metrics to arrays shaped (runs, cases)."""
    return {metric: np.array([run[metric] for run in runs], np.float64) for metric in runs[0]}


def _without_nan(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _without_nan(value) for key, value in item.items()}
    return None if isinstance(item, float) and math.isnan(item) else item
