"""Policies on every suite of a kind, beside the scores that come with the package."""

import os
import traceback
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from rich.console import Console

from baselines.evaluation.cases import Cases, suite_cases
from baselines.evaluation.comparison import Comparison, add_shares
from baselines.evaluation.pool import Progress
from baselines.evaluation.runner import compare_cases, optimum_name
from baselines.evaluation.stored import saving
from baselines.models.model import split_form
from baselines.models.resolving import Policies, name_players, reference_class
from baselines.policies.reference import REFERENCES
from baselines.reports import latex, terminal
from wimax_env.checks import InputError, check_count
from wimax_env.envs.kinds import KINDS, find_kind, find_suite
from wimax_env.files.writing import write_csv
from wimax_env.model.allocation import Objective
from wimax_env.progress import notice
from wimax_env.types import Arguments

if TYPE_CHECKING:
    import pandas as pd

VERSION = 1
AGENT, BOUND = "pretrained", "bound"  # the labels of two shipped rows
_TITLES = ("score", "95% interval", "lead", "95% interval", "share")


class Row(NamedTuple):
    """One policy on one suite. Its lead is over the best rule."""

    suite: str
    policy: str
    shipped: bool
    score: float
    low: float
    high: float
    best_rule: str
    lead: float
    lead_low: float
    lead_high: float
    share: float
    share_of: str  # "optimum", "bound", or nothing


class Benchmark(dict[str, Comparison]):
    """A `Comparison` for each suite, by its name.

    Attributes:
        policies: the labels of the policies that were given.
        not_played: by (suite, policy), why that policy could not play that suite.
    """

    def __init__(self, policies: Sequence[str] = ()) -> None:
        self.policies = list(policies)
        self.not_played: dict[tuple[str, str], str] = {}

    def print(self) -> None:
        """Show one table: on each suite the policies, the pretrained agent and the best rule."""
        lines = []
        for suite in self:
            lines.append([suite, *[""] * len(_TITLES)])
            for row in self._main_rows(suite):
                # Large numbers get fewer decimals, so that the table fits a terminal.
                ends = ".1f" if abs(row.score) >= 100 else ".2f"
                lead = "+.1f" if abs(row.lead) >= 10 else "+.3f"
                cells = [
                    f"{row.score:.3f}",
                    f"[{row.low:{ends}}, {row.high:{ends}}]",
                    f"{row.lead:{lead}}",
                    f"[{row.lead_low:{lead}}, {row.lead_high:{lead}}]",
                    f"{row.share:.4f}",
                ]
                if row.policy == row.best_rule:
                    cells[2:4] = "", "best rule"
                name = f" {row.policy}{'*' * row.shipped}"
                lines.append([name, *("-" if "nan" in cell else cell for cell in cells)])
        Console(highlight=False).print(terminal.table(f"Scores in {self._unit}", _TITLES, lines))
        print(f"Leads are over the best rule, and shares are of the {self._share_of}.")
        print("* shipped with the package, and not played here")
        for note in self._notes():
            print(terminal.encodable(note))

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each suite and policy, the shipped ones too."""
        import pandas as pd

        return pd.DataFrame(self._all_rows(), columns=Row._fields)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return what `print` shows as a booktabs table, and write it to any `path`."""
        blocks = [latex.head(["policy", self._unit, *_TITLES[1:-1], f"share of {self._share_of}"])]
        for suite in self:
            lines = [[rf"\emph{{{latex.escape(suite)}}}"]]  # a column of these would be too wide
            for row in self._main_rows(suite):
                name = latex.escape(row.policy + " (shipped)" * row.shipped)
                score = latex.estimate(row.score, row.low, row.high)
                lead = latex.estimate(row.lead, row.lead_low, row.lead_high, "+.3f")
                if row.policy == row.best_rule:
                    lead = ["", "best rule"]
                lines.append([name, *score, *lead, latex.number(row.share, ".4f")])
            absent = [policy for policy in self.policies if (suite, policy) in self.not_played]
            lines += [[latex.escape(policy), "not played"] for policy in absent]
            blocks.append(lines)
        return latex.table(blocks, path, self._notes())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write benchmark.csv and benchmark.tex, and each suite's comparison into a subfolder.

        Earlier results in the folder move to a subfolder, which a notice names.
        """
        rows = [[*row, "", VERSION] for row in self._all_rows()]
        for names, reason in self.not_played.items():
            rows.append([*names, *[""] * (len(Row._fields) - 2), reason, VERSION])
        titles = [*Row._fields, "not_played", "format_version"]
        folder = Path(folder)
        suites = [suite for kind in KINDS.values() for suite in kind.suites]
        with saving(folder, "benchmark", ["benchmark.csv", "benchmark.tex", *suites]):
            write_csv(folder / "benchmark.csv", [titles, *rows])
            self.to_latex(folder / "benchmark.tex")
            for suite, report in self.items():
                report.save(folder / suite)

    @property
    def _unit(self) -> str:
        return " or ".join(dict.fromkeys(report.unit for report in self.values()))

    @property
    def _share_of(self) -> str:
        rules = [report.scores[report.against[0]] for report in self.values()]
        return "optimum" if any("share_of_optimum" in scores for scores in rules) else "bound"

    def _notes(self) -> list[str]:
        notes = [f"Warning: {text}" for report in self.values() for text in report.warnings]
        for suite in self:
            if not self._main_rows(suite)[0].share_of:
                notes.append(f"{suite}: no {self._share_of} is shipped for it, so it has no share")
        for (suite, who), why in self.not_played.items():
            notes.append(f"{who} did not play {suite}: {why}")
        return list(dict.fromkeys(notes))

    def _all_rows(self) -> list[Row]:
        return [self._row(suite, policy) for suite in self for policy in self[suite].scores]

    def _main_rows(self, suite: str) -> list[Row]:
        shown = dict.fromkeys([*self.policies, AGENT, self[suite].against[0]])
        return [self._row(suite, policy) for policy in shown if policy in self[suite].scores]

    def _row(self, suite: str, policy: str) -> Row:
        report = self[suite]
        best_rule, share, share_of = report.against[0], np.nan, ""
        for name in ("optimum", "bound"):
            if f"share_of_{name}" in report.scores[policy]:
                share, share_of = report.mean(policy, f"share_of_{name}"), name
        score, lead = report.interval(policy), report.interval(policy, best_rule)
        return Row(
            suite, policy, policy in report.shipped, *score, best_rule, *lead, share, share_of
        )


def benchmark(
    policies: Policies,
    env: str | None = None,
    *,
    suites: str | Sequence[str] | None = None,
    objective: Objective = "throughput",
    seed: int = 0,
    progress: Progress | None = None,
    jobs: int | None = 1,
) -> Benchmark:
    """Play policies on every suite of a kind, beside the scores that come with the package.

    Those are of the main references, the optimum or the bound, and the agent "pretrained". For a
    suite or an objective that has none, the references play too. An error in a policy goes into
    `not_played`, and is raised only if nothing could be played.

    Args:
        policies: as in `compare`. With none, the result holds just the shipped scores.
        env: the environment's id or short name, as in `compare_episodes`. None: that of the
            `suites`, or else "multicast".
        suites: the names of some of its suites. None: all.
        objective: as in `compare`.
        seed: for "random", and for sampled play.
        progress: called with the number of suites done, and their total.
        jobs: as in `compare`.
    """
    if any(env in kind.suites for kind in KINDS.values()):
        raise InputError(f"{env} is a suite, not an environment; give it as suites=, or --suites")
    names = [suites] if isinstance(suites, str) else list(suites or ())
    env = env or (find_suite(names[0])[0].name if names else "multicast")
    kind, players = find_kind(env), name_players(policies, check_count("seed", seed))
    if not kind.suites:
        raise InputError(f"{kind.env_id} has no suites; compare_episodes() plays other cases")
    names = terminal.choose(f"suite of {kind.env_id}", names or None, kind.suites)
    for label, group in players.items():
        rules = {reference_class(player) for player in group}
        if label in (AGENT, BOUND) or (label in REFERENCES and rules != {REFERENCES[label]}):
            raise InputError(f"the label {label!r} belongs to a reference; choose another")
    jobs = None if jobs is None else check_count("jobs", jobs, 1)
    options: Arguments = {"seed": seed, "jobs": jobs, "preset": split_form(env, {})[0]}
    result, errors = Benchmark(list(players)), []
    for done, suite in enumerate(names):
        if progress:
            progress(done, len(names))
        cases = suite_cases(suite, objective=None if objective == "throughput" else objective)
        known = _shipped_comparison(suite, objective, cases)
        if known is None:
            notice(f"no scores are shipped for {suite} with this objective, so the references play")
            known = compare_cases({}, cases, **options)
        played = []
        for label, group in players.items():
            try:
                played.append(compare_cases({label: group}, cases, references=False, **options))
            except Exception as error:  # a user's policy may raise anything on cases of a new size
                errors.append(error)
                result.not_played[suite, label] = _reason(error)
        result[suite] = _side_by_side(played, known, cases)
    if errors and len(errors) == len(names) * len(players):  # nothing was played
        raise errors[0]
    if progress:
        progress(len(names), len(names))
    return result


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{error!r} at {place.filename}:{place.lineno}"


def scores_file(suite: str, objective: str) -> Path:
    """Return the file of a suite's shipped scores, which `make scores` writes."""
    return Path(__file__).parent / "scores" / f"{suite}-{objective}.npz"


def load_scores(suite: str, objective: str) -> dict[str, dict[str, np.ndarray]]:
    """Return a suite's shipped scores by row and metric, each an array over the cases."""
    found: dict[str, dict[str, np.ndarray]] = {}
    if (path := scores_file(suite, objective)).exists():
        with np.load(path) as arrays:
            for key in arrays:
                if key.startswith("scores/"):
                    _, row, metric = key.split("/")
                    found.setdefault(row, {})[metric] = arrays[key].astype(np.float64)
    return found


def _shipped_comparison(suite: str, objective: Objective, cases: Cases) -> Comparison | None:
    if not isinstance(objective, str) or not (stored := load_scores(suite, objective)):
        return None
    names = [name for chunk in cases.chunks() for name in chunk.names]
    metrics = dict.fromkeys(metric for row in stored.values() for metric in row)
    missing = np.full(len(names), np.nan)  # the bound has only a value
    scores = {
        label: {metric: row.get(metric, missing)[None] for metric in metrics}
        for label, row in stored.items()
    }
    unit, scorer = cases.probe.scenario.unit, cases.kind.scorer
    origin = cases.origin()
    return Comparison(names, scores, [], unit, scorer=scorer, shipped=list(scores), origin=origin)


def _side_by_side(played: list[Comparison], known: Comparison, cases: Cases) -> Comparison:
    """Join the played policies with the known ones, and pair them all with the best rule."""
    report = known
    for each in reversed(played):
        report = each.merge(report, check=False)
    top = optimum_name(cases) or BOUND
    if top in known.scores and top not in known.for_built_in_reward:
        share = "share_of_bound" if top == BOUND else "share_of_optimum"
        add_shares(report, share, known.scores[top]["value"])
    rules = [row for row in known.scores if row not in (top, AGENT)]
    return replace(report, against=[max(rules, key=known.mean, default=top)])
