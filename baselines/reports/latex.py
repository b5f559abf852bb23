"""Tables for a paper, in LaTeX with the package booktabs."""

import math
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from baselines.reports.terminal import choose, column_of, row_label
from wimax_env.files.writing import printable, write_atomically

if TYPE_CHECKING:
    from baselines.evaluation.comparison import Comparison

_SYMBOLS = {"≥": "geq", "≤": "leq", "≠": "neq", "≈": "approx", "∞": "infty"}  # pdflatex lacks these
_ESCAPES = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {char: f"$\\{name}$" for char, name in _SYMBOLS.items()}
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


def estimate(mean: float, low: float, high: float, style: str = ".3f") -> list[str]:
    """Return a mean and its interval as two cells."""
    ends = "--" if math.isnan(low) else f"[{number(low, style)}, {number(high, style)}]"
    return [number(mean, style), ends]


def head(titles: Sequence[str]) -> list[list[str]]:
    """Return titles as two rows, with the last words in the second, so that columns stay narrow."""
    parts = [escape(title).rpartition(" ") for title in titles]
    return [[start for start, _, _ in parts], [last for _, _, last in parts]]


def table(
    blocks: Sequence[Sequence[Sequence[str]]],
    path: str | os.PathLike[str] | None,
    comments: Iterable[str],
) -> str:
    """Return a `tabular` with a rule between its blocks of rows, and write it to any `path`.

    The cells are LaTeX. A row of one cell is a heading, which spans the table.
    """
    count = max(len(row) for block in blocks for row in block)
    lines = [f"% {printable(comment)}" for comment in comments]
    lines += [rf"\begin{{tabular}}{{l{'r' * (count - 1)}}}", r"\toprule"]
    for block in blocks:
        for row in block:
            cells = " & ".join(row) if row[1:] else rf"\multicolumn{{{count}}}{{l}}{{{row[0]}}}"
            lines.append(rf"{cells} \\")
        lines.append(r"\midrule")
    lines[-1:] = r"\bottomrule", r"\end{tabular}", ""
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
    scored = next(iter(report.scores.values()))
    if metrics is None:
        metrics = [key for key in scored if key.startswith("share_of")]
    known = [*scored, *["worst_share", "how_often_optimal"] * ("share_of_optimum" in scored)]
    columns = {key: column_of(key, report.scorer) for key in choose("metric", metrics, known)}
    rows = []
    for policy in choose("policy", policies or None, summary):
        cells = [escape(row_label(policy, summary[policy])), *estimate(*report.interval(policy))]
        cells += [number(summary[policy][key], columns[key].style) for key in columns]
        lead = estimate(*report.interval(policy, rival), "+.3f")
        rows.append(cells + (["", ""] if policy == rival else lead))
    titles = ["policy", report.unit, "95% interval", *(each.title for each in columns.values())]
    titles += [f"lead over {rival}", "its 95% interval"]
    return table([head(titles), rows], path, [f"cases: {len(report.cases):,}", *report.notes])
