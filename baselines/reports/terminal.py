"""A comparison as tables that fit a terminal."""

import math
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from baselines.evaluation.comparison import Comparison
from wimax_env.files.writing import printable

_SERVICE = {
    "throughput_kbps": ("kbit/s", ",.0f"),
    "satisfied_users": ("users", ".2f"),
    "used_khz": ("kHz used", ",.0f"),
    "kbps_per_khz": ("kbit/s per kHz", ".2f"),
    "users_per_mhz": ("users per MHz", ".2f"),
    "illegal_picks": ("illegal picks", ".3g"),
    "decision_ms": ("ms per decision", ".2f"),
}
_QUALITY = {
    "share_of_optimum": ("share of optimum", ".4f"),
    "worst_share": ("worst share", ".3f"),
    "how_often_optimal": ("optimal in", ".1%"),
    "interruptions_per_viewer": ("interruptions per viewer", ".2f"),
    "jain_index": ("Jain's index", ".3f"),
}


def print_comparison(comparison: Comparison) -> None:
    summary = comparison.summary()
    console = Console(highlight=False)
    console.print(_means(f"Means over {len(comparison.cases):,} cases", summary, _SERVICE))
    console.print(_means("Objective", summary, {"value": (comparison.unit, ".3f"), **_QUALITY}))
    for name in [comparison.focus] if comparison.focus else comparison.against:
        rows = [
            [
                _name(policy, row),
                *_paired(row["focus"] if comparison.focus else row["against"][name]),
            ]
            for policy, row in summary.items()
            if policy != name
        ]
        title = f"Lead of {name} over each" if comparison.focus else f"Lead over {name}"
        columns = ["lead", "95% interval", "wins/ties/losses"]
        console.print(_table(f"{title}, paired, in {comparison.unit}", columns, rows))
    for note in comparison.notes:
        console.print(Text(printable(note)))


def _paired(pair: dict[str, float]) -> list[str]:
    ends = "-" if math.isnan(pair["low"]) else "[{low:+.3f}, {high:+.3f}]".format(**pair)
    return [f"{pair['lead']:+.3f}", ends, "{wins}/{ties}/{losses}".format(**pair)]


def _means(title: str, summary: dict[str, dict[str, Any]], columns: dict[str, Any]) -> Table:
    shown = {key: column for key, column in columns.items() if key in next(iter(summary.values()))}
    rows = [
        [_name(policy, row), *(format(row[key], style) for key, (_, style) in shown.items())]
        for policy, row in summary.items()
    ]
    return _table(title, [name for name, _ in shown.values()], rows)


def _name(policy: str, row: dict[str, Any]) -> str:
    return policy + (f" ({row['runs']} seeds)" if row["runs"] > 1 else "")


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
        width = max(*(len(row[index]) for row in rows), *map(len, column.split()))
        table.add_column(Text(column), justify="right", width=width + (len(column) > 12))
    for row in rows:
        table.add_row(*(Text(printable(field)) for field in row))
    return table
