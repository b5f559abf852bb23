"""A comparison as tables that fit a terminal."""

import io
import math
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from baselines.reports.report import Report
from wimax_env.envs.scorer import Column
from wimax_env.files.writing import printable

_EFFORT = {
    "illegal_picks": Column("illegal picks", ".3g"),
    "decision_ms": Column("ms per frame", ".2f"),
}
_SHARES = {
    "share_of_optimum": Column("share of optimum", ".4f"),
    "worst_share": Column("worst share", ".3f"),
    "how_often_optimal": Column("optimal in", ".1%"),
}


def format_report(report: Report) -> str:
    """Return the tables as plain text."""
    text = io.StringIO()
    print_report(report, Console(file=text, width=100, color_system=None, force_jupyter=False))
    return text.getvalue().rstrip()


def print_report(report: Report, console: Console | None = None) -> None:
    console = console or Console(highlight=False)
    focus = report.focus
    for warning in report.warnings:
        console.print(Text(f"Warning: {printable(warning)}", style="bold"), soft_wrap=True)
    console.print(
        _means_table(f"Means over {report.cases:,} cases", report, report.service | _EFFORT)
    )
    objective = {"value": Column(report.unit, ".3f"), **_SHARES, **report.quality}
    console.print(_means_table("Objective", report, objective))
    names = [focus] if focus else report.against
    for name in names:
        rows = [
            [report.label(policy), *_format_lead(row["focus"] if focus else row["against"][name])]
            for policy, row in report.summary.items()
            if policy != name
        ]
        title = f"Lead of {name} over each" if focus else f"Lead over {name}"
        columns = ["lead", "95% interval", "wins/ties/losses"]
        console.print(_table(f"{title}, paired, in {report.unit}", columns, rows))
    for note in report.notes:
        console.print(Text(printable(note)), soft_wrap=True)


def _format_lead(pair: dict[str, float]) -> list[str]:
    interval = "-" if math.isnan(pair["low"]) else "[{low:+.3f}, {high:+.3f}]".format(**pair)
    return [f"{pair['lead']:+.3f}", interval, "{wins}/{ties}/{losses}".format(**pair)]


def _means_table(title: str, report: Report, columns: dict[str, Column]) -> Table:
    first = next(iter(report.summary.values()))
    shown = {key: column for key, column in columns.items() if key in first}
    rows = [
        [report.label(policy), *(format(row[key], style) for key, (_, style) in shown.items())]
        for policy, row in report.summary.items()
    ]
    return _table(title, [name for name, _ in shown.values()], rows)


def _table(title: str, columns: Sequence[str], rows: list[list[str]]) -> Table:
    table = Table(
        title=Text(printable(title), style="bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    table.add_column("policy", overflow="fold")
    for index, column in enumerate(columns, 1):
        # A title may wrap between its words, and a long one gets a space more.
        width = max(len(text) for text in column.split() + [row[index] for row in rows])
        if len(column) > 12:
            width += 1
        table.add_column(Text(column), justify="right", width=width)
    for row in rows:
        table.add_row(*(Text(printable(field)) for field in row))
    return table
