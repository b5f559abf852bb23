"""The scores of several policies on the same cases, and what follows from them."""

import math
import os
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from baselines.evaluation.statistics import Interval, Sources, mean_interval
from baselines.reports.report import Report
from baselines.reports.terminal import format_report, print_report
from wimax_env.checks import InputError, check_choice
from wimax_env.envs.multicast.metrics import CellScorer
from wimax_env.envs.scorer import Scorer
from wimax_env.files.folders import set_aside
from wimax_env.files.writing import write_csv, write_json
from wimax_env.types import Json

FORMAT, VERSION = "wimax-comparison", 1
FILES = ("results.json", "results.csv", "cases.csv", "results.png", "timeline.png")
TIE = 1e-9


class Unproven(NamedTuple):
    """How often a search for the optimum hit its time limit, and the bound that it left."""

    cases: int
    bound: float  # on the true optimum's mean; NaN where only frames were bounded


@dataclass(repr=False)
class Comparison:
    """The scores of several policies on the same cases.

    Attributes:
        cases: a label for each case, which is a cell or an episode.
        scores: `scores[policy][metric]` is an array shaped (runs, cases).
        against: the policies with which every policy is paired.
        unit: the unit of the metric "value", which is the objective.
        notes: what the report says beside its tables.
        focus: a policy that is paired with every other. The printed report then shows its leads.
        timelines: for each policy, what each viewer got in each frame of the first episode.
        warnings: the notes that open the report.
        unproven: for each policy whose search hit its time limit, how often, and the bound.
        scorer: the class that measured the metrics, and knows their titles.
        source_shares: on measured channels, each log's share of the play.
        by_source: on measured channels, each log's part of each policy's value.
    """

    cases: list[str]
    scores: dict[str, dict[str, np.ndarray]]
    against: list[str]
    unit: str
    notes: list[str] = field(default_factory=list)
    focus: str | None = None
    timelines: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    unproven: dict[str, Unproven] = field(default_factory=dict)
    scorer: type[Scorer] = CellScorer
    source_shares: np.ndarray | None = None
    by_source: dict[str, np.ndarray] = field(default_factory=dict)

    def __repr__(self) -> str:
        """Return the report's tables, so that a notebook shows those."""
        return format_report(self._report()) if self.scores else "Comparison of no policies"

    def mean(self, policy: str, metric: str = "value") -> float:
        """A policy's mean over its runs and the cases."""
        return float(self._metric(policy, metric).mean())

    def interval(self, policy: str, against: str | None = None, metric: str = "value") -> Interval:
        """A policy's mean, or its paired lead over another, with a 95% interval."""
        own, sources = self._metric(policy, metric), None
        rival = None if against is None else self._metric(against, metric)
        if self.source_shares is not None and metric == "value":
            parts = self.by_source[policy] - (0 if against is None else self.by_source[against])
            sources = Sources(self.source_shares, parts)
        return mean_interval(own, rival, sources)

    def summary(self) -> dict[str, dict[str, Json]]:
        """For each policy: its means, its worst and best shares, and how it does against others."""
        return {policy: self._summarise(policy) for policy in self.scores}

    def print(self) -> None:
        """Show the report in the terminal."""
        print_report(self._report())

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw each policy's lead into a PNG, SVG or PDF."""
        from baselines.reports.plot import plot_report  # loads matplotlib

        plot_report(self._report(), path)

    def plot_timeline(self, path: str | os.PathLike[str]) -> None:
        """Draw what each viewer gets over time, in the first episode."""
        if not self.timelines:
            raise InputError("only a comparison on episodes of many frames has a timeline")
        self.scorer.plot_timelines(self.timelines, path)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write each policy's summary, and the report's notes, as JSON."""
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
        """Write one row per policy, run and case."""
        metrics = list(next(iter(self.scores.values())))
        rows = (
            [policy, run, case, *(scores[name][run, index].item() for name in metrics), VERSION]
            for policy, scores in self.scores.items()
            for run in range(len(scores["value"]))
            for index, case in enumerate(self.cases)
        )
        write_csv(path, chain([["policy", "run", "case", *metrics, "format_version"]], rows))

    def summary_to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row per policy."""
        rows = []
        for policy, summary in self.summary().items():
            row = {"policy": policy, **summary}
            for rival, paired in row.pop("against").items():
                row |= {f"{key}_vs_{rival}": value for key, value in paired.items()}
            row |= {f"{self.focus}_{key}": value for key, value in row.pop("focus", {}).items()}
            rows.append(row | {"format_version": VERSION})
        write_csv(path, [list(rows[0]), *(list(row.values()) for row in rows)])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write results.csv (by policy), cases.csv, results.json and the pictures.

        Earlier results in the folder move to a subfolder, which a notice names.
        """
        folder = Path(folder)
        set_aside(folder, FILES)
        self.summary_to_csv(folder / "results.csv")
        self.to_csv(folder / "cases.csv")
        self.plot(folder / "results.png")
        if self.timelines:
            self.plot_timeline(folder / "timeline.png")
        self.to_json(folder / "results.json")

    def _report(self) -> Report:
        notes = [note for note in self.notes if note not in self.warnings]
        covered = next(iter(self.scores.values())).get("share_covered")  # alike for all policies
        if covered is not None and covered.mean() < 1:
            notes.append(f"{covered.mean():.1%} of the viewers are in coverage.")
        return Report(
            summary=self.summary(),
            cases=len(self.cases),
            unit=self.unit,
            against=self.against,
            focus=self.focus,
            service=self.scorer.service,
            quality=self.scorer.quality,
            warnings=self.warnings,
            notes=notes,
        )

    def _metric(self, policy: str, metric: str) -> np.ndarray:
        scores = self.scores[check_choice("policy", policy, self.scores)]
        return scores[check_choice("metric", metric, scores)]

    def _summarise(self, policy: str) -> dict[str, Json]:
        scores = self.scores[policy]
        summary: dict[str, Json] = {"runs": len(scores["value"])}
        summary |= {metric: float(values.mean()) for metric, values in scores.items()}
        if "share_of_optimum" in scores:
            summary["worst_share"] = float(scores["share_of_optimum"].min())
            summary["how_often_optimal"] = float((scores["share_of_optimum"] >= 1 - TIE).mean())
        if self.unproven:
            cases, bound = self.unproven.get(policy, (0, math.nan))
            summary |= {"unproven_cases": cases, "bound": bound}
        summary["against"] = {rival: self._compare_pair(policy, rival) for rival in self.against}
        if self.focus is not None:
            summary["focus"] = self._compare_pair(self.focus, policy)
        return summary

    def _compare_pair(self, policy: str, rival: str) -> dict[str, float]:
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


def _without_nan(item: Json) -> Json:
    if isinstance(item, dict):
        return {key: _without_nan(value) for key, value in item.items()}
    return None if isinstance(item, float) and math.isnan(item) else item
