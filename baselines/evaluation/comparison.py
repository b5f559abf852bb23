"""The scores of several policies on the same cases, and what follows from them."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from baselines.evaluation import stored
from baselines.evaluation.statistics import TIE, Interval, Sources, mean_interval, paired_leads
from baselines.evaluation.stored import CSV_VERSION, FORMAT, VERSION, this_process
from baselines.reports.latex import latex_report
from baselines.reports.terminal import format_report, print_report
from wimax_env.checks import InputError, check_choice
from wimax_env.envs.multicast.kind import CellScorer
from wimax_env.envs.scorer import Scorer, ratio
from wimax_env.files.writing import write_csv, write_json
from wimax_env.types import Json

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FILES = ("results.json", "results.csv", "cases.csv", "records.csv", "results.png", "timeline.png")
_NO_RECORDS = "played without records: "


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
        shipped: the policies whose scores came with the package, and were not played.
        records: if they were asked for, a row for each policy, run, case, frame and viewer.
        origin: what was played: the "env", its "arguments", the "suite" and the seeds. A saved
            comparison also has the "command" and the "versions".
        case_details: the "subscribers" and the "bandwidth_khz" of each case, at its start.
        for_built_in_reward: under a user's own reward, the rules that solve for the built-in one.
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
    for_built_in_reward: Sequence[str] = ()
    shipped: Sequence[str] = ()
    records: "pd.DataFrame | None" = None
    origin: dict[str, Json] | None = None
    case_details: dict[str, np.ndarray] | None = None

    def __repr__(self) -> str:
        """Return the report's tables, so that a notebook shows those."""
        return format_report(self) if self.scores else "Comparison of no policies"

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open what `save` wrote, in this release or an earlier one. It has no timelines."""
        fields = stored.read_comparison(Path(folder))
        unproven = {policy: Unproven(*each) for policy, each in fields.pop("unproven").items()}
        return cls(**fields, unproven=unproven)

    def merge(self, other: "Comparison", *, check: bool = True) -> Self:
        """Return a comparison with the policies of both, which must have played the same cases.

        A policy that is in both must have the same values. A metric that one lacks is NaN there,
        unless it is a share of the optimum or the bound. The records of both are kept.
        `check=False` trusts that the cases are the same, so no policy need be in both.
        """
        if not isinstance(other, Comparison):
            raise InputError(
                f"merge takes a Comparison, as Comparison.load gives; got {other!r:.60}"
            )
        if check and (difference := next(self._differences(other), None)):
            raise InputError(f"only comparisons on the same cases merge; these have {difference}")
        added = [policy for policy in other.scores if policy not in self.scores]
        scores = self.scores | {policy: other.scores[policy] for policy in added}
        metrics = dict.fromkeys(metric for each in scores.values() for metric in each)
        if "bound" in scores:
            scores["bound"] = scores.pop("bound")  # it stays the last row
        for policy, each in scores.items():
            known = {metric: np.full_like(each["value"], np.nan) for metric in metrics}
            for share, best in (("share_of_optimum", "optimal"), ("share_of_bound", "bound")):
                if share in known and best in scores.keys() - {*self.unproven, *other.unproven}:
                    known[share] = ratio(each["value"], scores[best]["value"], empty=1.0)
            scores[policy] = known | each
        notes = [note for note in self.notes + other.notes if not note.startswith(_NO_RECORDS)]
        records = other.records if self.records is None else self.records
        if records is not None and other.records is not None:
            import pandas as pd

            further = other.records[~other.records["policy"].isin(records["policy"])]
            records = pd.concat([records, further], ignore_index=True)
        if records is not None and (lacking := scores.keys() - {"bound", *records["policy"]}):
            notes.append(_NO_RECORDS + ", ".join(sorted(lacking)))
        versions = (this_process() | (other.origin or {}))["versions"]
        if added and versions != (this_process() | (self.origin or {}))["versions"]:
            notes.append(f"{', '.join(added)}: played with other versions, {versions}")
        by_source = other.by_source | self.by_source
        return replace(
            self,
            scores=scores,
            against=list(dict.fromkeys(self.against + other.against)),
            notes=list(dict.fromkeys(notes)),
            warnings=list(dict.fromkeys(self.warnings + other.warnings)),
            timelines=other.timelines | self.timelines,
            unproven={k: v for k, v in other.unproven.items() if k in added} | self.unproven,
            source_shares=self.source_shares if by_source.keys() >= scores.keys() else None,
            by_source=by_source,
            for_built_in_reward=sorted({*self.for_built_in_reward, *other.for_built_in_reward}),
            shipped=[*self.shipped, *(policy for policy in other.shipped if policy in added)],
            records=records,
            case_details=self.case_details or other.case_details,
        )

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
        print_report(self)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: "Axes | None" = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw each policy's lead, into a PNG, SVG or PDF or onto your own axes."""
        from baselines.reports.plot import plot_report  # loads matplotlib

        return plot_report(self, path, ax, title)

    def plot_cdf(
        self,
        field: str,
        path: str | os.PathLike[str] | None = None,
        *,
        policies: Sequence[str] | None = None,
        ax: "Axes | None" = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw the distribution of one field of `records` for some `policies`, or for all."""
        from baselines.reports.plot import plot_cdf  # loads matplotlib

        return plot_cdf(self, field, path, policies, ax, title)

    def plot_timeline(self, path: str | os.PathLike[str]) -> None:
        """Draw what each viewer gets over time, in the first episode."""
        if not self.timelines:
            raise InputError("only a comparison on episodes of many frames has a timeline")
        self.scorer.plot_timelines(self.timelines, path)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write each policy's summary, the report's notes and its origin, as JSON."""
        document = {
            "format": FORMAT,
            "version": VERSION,
            "unit": self.unit,
            "cases": len(self.cases),
            "notes": self.notes,
            "focus": self.focus,
            "warnings": self.warnings,
            "origin": this_process() | (self.origin or {}),
            "policies": self.summary(),
            "source_shares": None if self.source_shares is None else self.source_shares.tolist(),
            "by_source": {policy: parts.tolist() for policy, parts in self.by_source.items()},
        }
        write_json(path, _without_nan(document))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row per policy, run and case."""
        write_csv(path, self._case_rows())

    def to_frame(self) -> "pd.DataFrame":
        """Return the rows of cases.csv: one per policy, run and case."""
        import pandas as pd

        titles, *rows = (row[:-1] for row in self._case_rows())
        return pd.DataFrame(rows, columns=titles)

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        metrics: Sequence[str] | None = None,
        policies: Sequence[str] | None = None,
        against: str | None = None,
    ) -> str:
        """Return a booktabs table of each policy's value and lead, and write it to any `path`.

        Args:
            path: a file to write.
            metrics: further columns. None: the share of the optimum or of the bound.
            policies: the rows. None: all.
            against: the policy over which leads are given. None: the best main reference.
        """
        return latex_report(self, path, metrics, policies, against)

    def summary_to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row per policy."""
        rows = []
        for policy, summary in self.summary().items():
            row = {"policy": policy, **summary}
            for rival, paired in row.pop("against").items():
                row |= {f"{key}_vs_{rival}": value for key, value in paired.items()}
            row |= {f"{self.focus}_{key}": value for key, value in row.pop("focus", {}).items()}
            rows.append(row | {"format_version": CSV_VERSION})
        write_csv(path, [list(rows[0]), *(list(row.values()) for row in rows)])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write results.csv (by policy), cases.csv, results.json, any records and the pictures.

        Earlier results in the folder move to a subfolder, which a notice names.
        """
        with stored.saving(folder := Path(folder), "results", FILES):
            self.summary_to_csv(folder / "results.csv")
            self.to_csv(folder / "cases.csv")
            if self.records is not None:
                rows = ([*row, CSV_VERSION] for row in self.records.itertuples(index=False))
                write_csv(folder / "records.csv", chain([[*self.records, "format_version"]], rows))
            self.plot(folder / "results.png")
            if self.timelines:
                self.plot_timeline(folder / "timeline.png")
            self.to_json(folder / "results.json")

    def _case_rows(self) -> Iterator[list[object]]:
        details, metrics = self.case_details or {}, list(next(iter(self.scores.values())))
        yield ["policy", "run", "case", *metrics, *details, "format_version"]
        for policy, scores in self.scores.items():
            for run in range(len(scores["value"])):
                columns = [*(scores[name][run] for name in metrics), *details.values()]
                for case, *numbers in zip(self.cases, *(c.tolist() for c in columns), strict=True):
                    yield [policy, run, case, *numbers, CSV_VERSION]

    def _differences(self, other: "Comparison") -> Iterator[str]:
        """Yield each sign that another comparison played other cases."""
        # A search that hit its time limit need not end the same way twice.
        shared = self.scores.keys() & other.scores.keys() - {*self.unproven, *other.unproven}
        unlike = set()
        for policy in shared:
            own, theirs = self.scores[policy]["value"], other.scores[policy]["value"]
            if own.shape != theirs.shape or not np.allclose(own, theirs, rtol=1e-6):
                unlike.add(policy)
        # Where the main references agree, so do the cases, however those were described.
        settings = stored.different_settings(self.origin or {}, other.origin or {})
        if settings and (unlike == shared or unlike & {*self.against}):
            yield f"different {', '.join(settings)}"
        envs = {(each.origin or {}).get("env") for each in (self, other)} - {None}
        if len(envs) > 1 or self.unit != other.unit:
            yield "different environments or objectives"
        if self.cases != other.cases:
            yield f"different cases ({len(self.cases):,} and {len(other.cases):,})"
        for name, own in (self.case_details or {}).items():
            if not np.allclose(own, (other.case_details or {}).get(name, own)):
                yield f"different {name}"
        if not shared:
            yield "no policy in common, by which to tell; let one reference play in both"
        if unlike:
            yield f"different values for {min(unlike)!r}; if it names two policies, relabel one"

    def _metric(self, policy: str, metric: str) -> np.ndarray:
        scores = self.scores[check_choice("policy", policy, self.scores)]
        return scores[check_choice("metric", metric, scores)]

    def _summarise(self, policy: str) -> dict[str, Json]:
        scores = self.scores[policy]
        summary: dict[str, Json] = {"runs": len(scores["value"])}
        summary |= {metric: float(values.mean()) for metric, values in scores.items()}
        if "share_of_optimum" in scores:
            shares = scores["share_of_optimum"]
            summary["worst_share"] = float(shares.min())
            is_optimal = np.where(np.isnan(shares), np.nan, shares >= 1 - TIE)
            summary["how_often_optimal"] = float(is_optimal.mean())
        if self.unproven:
            cases, bound = self.unproven.get(policy, (0, math.nan))
            summary |= {"unproven_cases": cases, "bound": bound}
        if self.for_built_in_reward:
            summary["for_built_in_reward"] = policy in self.for_built_in_reward
        if self.shipped:
            summary["shipped"] = policy in self.shipped
        summary["against"] = {rival: self._compare_pair(policy, rival) for rival in self.against}
        if self.focus is not None:
            summary["focus"] = self._compare_pair(self.focus, policy)
        return summary

    def _compare_pair(self, policy: str, rival: str) -> dict[str, float]:
        leads = paired_leads(self.scores[policy]["value"], self.scores[rival]["value"])
        lead = self.interval(policy, rival)
        return {
            "lead": lead.mean,
            "low": lead.low,
            "high": lead.high,
            "wins": int((leads > 0).sum()),
            "ties": int((leads == 0).sum()),
            "losses": int((leads < 0).sum()),
        }


def add_shares(report: Comparison, metric: str, best: np.ndarray) -> None:
    """Give each policy a metric: its value as a share of the best, case by case."""
    for scores in report.scores.values():
        scores[metric] = ratio(scores["value"], best, empty=1.0)


def _without_nan(item: Json) -> Json:
    if isinstance(item, dict):
        return {key: _without_nan(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_without_nan(value) for value in item]
    return None if isinstance(item, float) and math.isnan(item) else item
