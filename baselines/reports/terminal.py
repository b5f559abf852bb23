"""A comparison as tables that fit a terminal."""

import io
import math
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wimax_env.arguments import in_words
from wimax_env.checks import check_choice
from wimax_env.envs.scorer import Column, Scorer
from wimax_env.files.writing import printable
from wimax_env.types import Json

if TYPE_CHECKING:
    from baselines.evaluation.comparison import Comparison

_EFFORT = {
    "illegal_picks": Column("illegal picks", ".3g"),
    "decision_ms": Column("ms per frame", ".2f"),
}
_FAIRNESS = {
    "jain_index": Column("Jain's index", ".3f"),
    "fifth_percentile": Column("5th pct.", ".2f"),
}
_SHARES = {
    "share_of_optimum": Column("share of optimum", ".4f"),
    "share_of_bound": Column("share of bound", ".4f"),
    "worst_share": Column("worst share", ".3f"),
    "how_often_optimal": Column("optimal in", ".1%"),
}


def column_of(metric: str, scorer: type[Scorer]) -> Column:
    """Return a metric's title and number format."""
    known = scorer.service | scorer.quality | _SHARES | _FAIRNESS | _EFFORT
    return known.get(metric, Column(in_words(metric), ".3f"))


def choose(what: str, names: Iterable[str] | None, allowed: Collection[str]) -> list[str]:
    """Return the names that a user chose, be it one or several. None chooses all."""
    names = [names] if isinstance(names, str) else names
    return [check_choice(what, name, allowed) for name in (allowed if names is None else names)]


def row_label(policy: str, row: dict[str, Json]) -> str:
    """Return a policy's name, with its number of seeds or what a reader must know of it."""
    if row.get("for_built_in_reward"):
        policy += " (for the built-in reward)"
    if row.get("shipped"):
        policy += " (shipped)"
    if row.get("unproven_cases"):
        if math.isnan(row["bound"]):
            return f"{policy} (unproven)"
        return f"{policy} (unproven; at most {row['bound']:.3f})"
    return f"{policy} ({row['runs']} seeds)" if row["runs"] > 1 else policy


def format_report(report: "Comparison") -> str:
    """Return the tables as plain text."""
    text = io.StringIO()
    print_report(report, Console(file=text, width=100, color_system=None, force_jupyter=False))
    tables = text.getvalue().rstrip()
    return tables if encodable("─") == "─" else tables.replace("─", "-")


def print_report(report: "Comparison", console: Console | None = None) -> None:
    console = console or Console(highlight=False)
    focus, summary = report.focus, report.summary()
    for warning in report.warnings:
        console.print(Text(f"Warning: {encodable(warning)}", style="bold"), soft_wrap=True)
    title = f"Means over {len(report.cases):,} case{'s' * (len(report.cases) != 1)}"
    console.print(_means_table(title, summary, report.scorer.service | _EFFORT))
    objective = {"value": Column(report.unit, ".3f")} | _SHARES | report.scorer.quality | _FAIRNESS
    console.print(_means_table("Objective", summary, objective))
    for name in [focus] if focus else report.against:
        rows = [
            [row_label(policy, row), *_format_lead(row["focus"] if focus else row["against"][name])]
            for policy, row in summary.items()
            if policy != name
        ]
        title = f"Lead of {name} over each" if focus else f"Lead over {name}"
        columns = ["lead", "95% interval", "wins/ties/losses"]
        console.print(table(f"{title}, paired, in {report.unit}", columns, rows))
    notes = [note for note in report.notes if note not in report.warnings]
    covered = next(iter(summary.values())).get("share_covered", 1)  # alike for all policies
    if covered < 1:
        notes.append(f"{covered:.1%} of the viewers are in coverage.")
    for note in notes:
        console.print(Text(encodable(note)), soft_wrap=True)


def encodable(text: str) -> str:
    """Return a text that the terminal can print, also under an encoding such as cp1252."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def _format(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _format_lead(pair: dict[str, float]) -> list[str]:
    interval = "-" if math.isnan(pair["low"]) else "[{low:+.3f}, {high:+.3f}]".format(**pair)
    return [f"{pair['lead']:+.3f}", interval, "{wins}/{ties}/{losses}".format(**pair)]


def _means_table(
    title: str, summary: dict[str, dict[str, Json]], columns: dict[str, Column]
) -> Table:
    first = next(iter(summary.values()))
    shown = {key: column for key, column in columns.items() if key in first}
    rows = [
        [row_label(policy, row), *(_format(row[key], style) for key, (_, style) in shown.items())]
        for policy, row in summary.items()
    ]
    return table(title, [name for name, _ in shown.values()], rows)


def table(title: str, columns: Sequence[str], rows: list[list[str]]) -> Table:
    """Return a table whose first column holds the policies."""
    made = Table(
        title=Text(encodable(title), style="bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    made.add_column("policy", overflow="fold")
    for index, column in enumerate(map(encodable, columns), 1):
        # A title may wrap between its words, and a long one gets a space more.
        width = max(len(text) for text in column.split() + [row[index] for row in rows])
        if len(column) > 12:
            width += 1
        made.add_column(Text(column), justify="right", width=width)
    for row in rows:
        made.add_row(*(Text(encodable(field)) for field in row))
    return made
