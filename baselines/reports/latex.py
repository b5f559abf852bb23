"""Tables for a paper, in LaTeX with the package booktabs."""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from baselines.reports.terminal import COMMON_COLUMNS, row_label
from wimax_env.envs.scorer import Column
from wimax_env.files.writing import printable, write_atomically

if TYPE_CHECKING:
    from baselines.evaluation.comparison import Comparison

_ESCAPES = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    # In braces, as a row that starts with one would be read as an option of the rule above it.
    | {char: f"{{{char}}}" for char in "[*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def escape(text: str) -> str:
    """Return LaTeX that prints a text as it is."""
    return printable(text).translate(_ESCAPES).replace("--", "-{}-")


def number(value: float, style: str = ".3f") -> str:
    """Return a number as a cell, with a true minus sign; a dash for NaN."""
    if math.isnan(value):
        return "--"
    text = format(value, style)
    if not any(digit in text for digit in "123456789"):  # a zero has no sign
        text = text.lstrip("+-")
    return f"${escape(text)}$".replace(",", "{,}")


def interval(low: float, high: float, style: str = ".3f") -> str:
    """Return the ends of an interval as a cell."""
    return "--" if math.isnan(low) else f"[{number(low, style)}, {number(high, style)}]"


def table(
    titles: Sequence[str],
    rows: Sequence[Sequence[str]],
    path: str | os.PathLike[str] | None = None,
    comments: Sequence[str] = (),
) -> str:
    """Return a `tabular`, and write it to any `path`. The titles are text, and the cells LaTeX."""
    head, *body = (" & ".join(row) + r" \\" for row in [list(map(escape, titles)), *rows])
    opening = rf"\begin{{tabular}}{{l{'r' * (len(titles) - 1)}}}"
    lines = [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""]
    lines[:0] = [f"% {printable(comment)}" for comment in comments]
    if path is not None:
        write_atomically(path, "\n".join(lines).encode())
    return "\n".join(lines)


def latex_report(
    report: "Comparison",
    path: str | os.PathLike[str] | None,
    metrics: Sequence[str] | None,
    policies: Sequence[str] | None,
    against: str | None,
) -> str:
    """Return the table that `Comparison.to_latex` describes, with the notes as comments."""
    summary, rival = report.summary(), against or max(report.against, key=report.mean)
    if metrics is None:
        metrics = [key for key in next(iter(report.scores.values())) if key.startswith("share_of")]
    known = report.scorer.service | report.scorer.quality | COMMON_COLUMNS
    columns = {key: known.get(key, Column(key, ".3f")) for key in metrics}
    rows = []
    for policy in policies or summary:
        value, lead = report.interval(policy), report.interval(policy, rival)
        cells = [escape(row_label(policy, summary[policy])), number(value.mean)]
        cells += [interval(value.low, value.high)]
        cells += [number(report.mean(policy, key), columns[key].style) for key in columns]
        paired = [number(lead.mean, "+.3f"), interval(lead.low, lead.high, "+.3f")]
        rows.append(cells + (["", ""] if policy == rival else paired))
    titles = ["policy", report.unit, "95% interval", *(each.title for each in columns.values())]
    titles += [f"lead over {rival}", "its 95% interval"]
    return table(titles, rows, path, [f"cases: {len(report.cases):,}", *report.notes])
