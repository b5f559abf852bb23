"""Comparisons at several values of one argument, as a table or a figure."""

import inspect
import math
import os
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from baselines.evaluation.compare import compare_episodes
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.pool import Progress
from baselines.evaluation.stored import saving
from baselines.models.resolving import Policies
from baselines.reports import latex
from baselines.reports.terminal import choose, column_of, encodable
from wimax_env.arguments import Declaration, declarations, in_words
from wimax_env.checks import InputError, check_choice
from wimax_env.envs.kinds import Kind, find_kind
from wimax_env.files.text import parse_json, read_text
from wimax_env.files.writing import printable, write_csv, write_json
from wimax_env.model.channel import Channel, Urban
from wimax_env.pictures.scene import aligned
from wimax_env.types import Arguments, Unchecked

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FORMAT, VERSION = "wimax-curve", 1
FILES = ("curve.json", "curve.csv", "curve.tex", "curve.png", "curve.pdf", "point[0-9]*")
_LATEX_CHARACTERS = 85  # of the policies' columns that fit a page of 516 pt, at 10 pt


@dataclass(repr=False)
class Curve:
    """Comparisons that differ in one argument.

    Attributes:
        name: that of the argument, or of the channel's constant.
        comparisons: the `Comparison` at each of its values. Numbers are in rising order.
    """

    name: str
    comparisons: dict[Hashable, Comparison]

    def __post_init__(self) -> None:
        if all(isinstance(point, int | float) for point in self.comparisons):
            self.comparisons = dict(sorted(self.comparisons.items()))

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open what `save` wrote. A value that is no number or range comes back as text."""
        path = Path(folder) / "curve.json"
        stored = parse_json(path, read_text(path), FORMAT, VERSION)
        name, values = stored.get("name"), stored.get("values")
        if not isinstance(name, str) or not isinstance(values, list):
            raise InputError(f"{path} must hold a name and a list of values")
        reports = {
            label: Comparison.load(path.parent / f"point{number}")
            for number, label in enumerate(_labelled(name, values), 1)
        }
        return cls(name, reports)

    def __repr__(self) -> str:
        """Return the table of mean values, so that `print` and a notebook show that."""
        lines = self.intervals()
        rows = [
            [printable(str(point), 30), *(f"{line[index, 0]:.3f}" for line in lines.values())]
            for index, point in enumerate(self.comparisons)
        ]
        titles = [self.name, *(printable(self._label(policy), 44) for policy in lines)]
        table = aligned([list(map(encodable, row)) for row in (titles, *rows)])
        return "\n".join([encodable(f"Means, in {self._title('value')}"), *table])

    def intervals(
        self, metric: str = "value", policies: Iterable[str] | None = None
    ) -> dict[str, np.ndarray]:
        """For each policy, a row of (mean, low, high) at each value; NaN where it did not play."""
        reports = self.comparisons.values()
        lines = {}
        for policy in choose("policy", policies, self._policies):
            lines[policy] = np.full((len(reports), 3), np.nan)
            for index, report in enumerate(reports):
                if policy in report.scores:
                    lines[policy][index] = report.interval(policy, metric=metric)
        return lines

    def to_frame(self, metric: str = "value") -> "pd.DataFrame":
        """Return a row for each policy and value, with a metric's mean and its 95% interval."""
        import pandas as pd

        titles, *rows = self._rows(metric)
        return pd.DataFrame(rows, columns=titles)

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        metric: str = "value",
        policies: Sequence[str] | None = None,
    ) -> str:
        """Return a booktabs table of a metric's means and intervals, and write it to any `path`."""
        columns = [
            [latex.escape(self._label(policy)), *(_latex_cell(*interval) for interval in line)]
            for policy, line in self.intervals(metric, policies or None).items()
        ]
        points = [latex.escape(str(each)) for each in (in_words(self.name), *self.comparisons)]
        # Policies that do not fit beside the others go below them, in blocks of like size.
        widest = max(len(re.sub(r"\$|\\pm", "", cell)) for column in columns for cell in column)
        count = math.ceil(len(columns) / max(_LATEX_CHARACTERS // (widest + 3), 1))
        blocks = [[[latex.escape(f"{self._title(metric)}: mean and 95% interval")]]]
        for part in np.array_split(np.array(columns), count):
            head, *rows = np.column_stack([points, *part]).tolist()
            blocks += [head], rows
        return latex.table(blocks, path, self._notes())

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        metric: str = "value",
        policies: Sequence[str] | None = None,
        ax: "Axes | None" = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw a line for each policy, in a band that is its 95% interval. Returns the axes.

        Args:
            path: a PNG, PDF or SVG to write.
            metric: any of the comparisons'.
            policies: those to draw. None: all.
            ax: Matplotlib axes to draw on. None: a new figure, one column wide.
            title: stands above the axes.
        """
        from baselines.reports.plot import plot_lines  # loads matplotlib

        lines = {self._label(p): line for p, line in self.intervals(metric, policies).items()}
        labels = in_words(self.name), self._title(metric)
        everyone = [self._label(policy) for policy in self._policies]
        return plot_lines(list(self.comparisons), lines, labels, path, ax, title, everyone)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write curve.json, .csv, .tex, .png and .pdf, and the comparisons into point1, point2...

        Earlier results in the folder move to a subfolder, which a notice names.
        """
        values = [p if isinstance(p, int | float | tuple) else str(p) for p in self.comparisons]
        document = {"format": FORMAT, "version": VERSION, "name": self.name, "values": values}
        titles, *rows = self._rows("value")
        versioned = [[*titles, "format_version"], *([*row, VERSION] for row in rows)]
        with saving(folder := Path(folder), "curve", FILES):
            write_csv(folder / "curve.csv", versioned)
            for number, report in enumerate(self.comparisons.values(), 1):
                report.save(folder / f"point{number}")
            write_json(folder / "curve.json", document)
            self.to_latex(folder / "curve.tex")
            self.plot(folder / "curve.png")
            self.plot(folder / "curve.pdf")

    def print(self) -> None:
        """Show the mean values, and then the comparisons' warnings and notes."""
        print(self, *map(encodable, self._notes()), sep="\n")

    def _notes(self) -> Iterator[str]:
        """Yield each note once. One that holds only at some values names those."""
        found: dict[str, list[str]] = {}
        for point, report in self.comparisons.items():
            for note in (f"cases: {len(report.cases):,}", *report.notes):
                text = f"Warning: {note}" if note in report.warnings else note
                found.setdefault(text, []).append(str(point))
        for note, points in found.items():
            is_everywhere = len(points) == len(self.comparisons)
            yield note if is_everywhere else f"at {self.name}={', '.join(points)}: {note}"

    @property
    def _policies(self) -> list[str]:
        reports = self.comparisons.values()
        return list(dict.fromkeys(policy for report in reports for policy in report.scores))

    def _label(self, policy: str) -> str:
        """Return a policy's name, with what a reader must know of it at any value."""
        reports = self.comparisons.values()
        if any(policy in report.for_built_in_reward for report in reports):
            return f"{policy} (for the built-in reward)"
        return f"{policy} (unproven)" if any(policy in r.unproven for r in reports) else policy

    def _rows(self, metric: str) -> Iterator[list[object]]:
        yield ["policy", self.name, "mean", "low", "high"]
        for policy, line in self.intervals(metric).items():
            for point, interval in zip(self.comparisons, line.tolist(), strict=True):
                yield [policy, point, *interval]

    def _title(self, metric: str) -> str:
        reports = list(self.comparisons.values())
        if metric == "value":
            return " or ".join(dict.fromkeys(report.unit for report in reports))
        return column_of(metric, reports[0].scorer).title


def _latex_cell(mean: float, low: float, high: float) -> str:
    """Return a mean with the longer half of its interval, if it has one."""
    half = max(high - mean, mean - low)
    return latex.number(mean) + ("" if np.isnan(half) else rf" $\pm$ {latex.number(half)}")


def curve(
    policies: Policies,
    env: str,
    vary: Mapping[str, Iterable[Unchecked]],
    cases: int | None = None,
    *,
    progress: Progress | None = None,
    **arguments: Unchecked,
) -> Curve:
    """Compare policies at each value of one argument, with the same seeds at every value.

    Args:
        policies: as in `compare`.
        env: as in `compare_episodes`.
        vary: one name, with its values: an argument of the environment, or a constant of its
            channel. Values that need labels, such as `Links`, come as a dict from those.
        cases: how many at each value. None: the environment's usual number.
        progress: called with the number of plays done, and their total.
        **arguments: the environment's others, and keywords of `compare_episodes`, such as `jobs`.
    """
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(f"vary must be a dict of one name and its values, got {vary!r:.80}")
    ((name, values),) = vary.items()
    kind = find_kind(env)
    # Keywords such as `seed` are left for the comparison, even if an own kind has a namesake.
    keywords = inspect.signature(compare_episodes).parameters
    names = declarations(kind.scenario_class).keys() - keywords.keys()
    fixed = {key: arguments.pop(key) for key in names & arguments.keys()}
    points = arguments_by_value(kind, name, values, fixed | arguments.pop("own_arguments", {}))
    comparisons: dict[Hashable, Comparison] = {}

    def report(done: int, total: int) -> None:
        if progress is not None:
            progress(len(comparisons) * total + done, len(points) * total)

    for label, point in points.items():
        comparisons[label] = compare_episodes(
            policies, env, cases, progress=report, own_arguments=point, **arguments
        )
    return Curve(name, comparisons)


def arguments_by_value(
    kind: Kind, name: str, values: Unchecked, fixed: Arguments
) -> dict[Hashable, Arguments]:
    """Return the environment's arguments at each value. All are checked before any is played."""
    check_choice("argument to vary", name, _variables(kind))
    if fixed.get("cells") is not None and name in ("generator", "subscribers", "relays", "bands"):
        raise InputError(f"the given cells fix {name}, so it cannot vary")
    is_argument = name in declarations(kind.scenario_class)
    channel = fixed.get("channel", {})
    if name in fixed or (not is_argument and isinstance(channel, dict) and name in channel):
        raise InputError(f"{name} varies, so it cannot also be given one value")
    if is_dataclass(channel) and not isinstance(channel, type):
        channel = asdict(channel)
    points = {
        label: fixed | ({name: value} if is_argument else {"channel": {**channel, name: value}})
        for label, value in _labelled(name, values).items()
    }
    for arguments in points.values():
        kind.scenario_class.from_arguments({"split": "test", **arguments})
    return points


def read_vary(kind: Kind, text: str) -> tuple[str, list[Unchecked]]:
    """Read the flag --vary NAME=A,B,C."""
    name, has_values, words = text.partition("=")
    if not has_values:
        raise InputError(f"--vary takes NAME=A,B,C, got {text!r}")
    known = _variables(kind)
    declared = known[check_choice("argument to vary", name.replace("-", "_"), known)]
    values = [declared.read_text(word) for word in words.split(",")]
    return declared.name, [v[0] if isinstance(v, tuple) and len(v) == 1 else v for v in values]


def _variables(kind: Kind) -> dict[str, Declaration]:
    return declarations(Channel) | declarations(Urban) | declarations(kind.scenario_class)


def _labelled(name: str, values: Unchecked) -> dict[Hashable, Unchecked]:
    """Return the values by their labels. A number, a name or a range is its own label."""
    if isinstance(values, Mapping) and values:
        return dict(values)
    listed = [] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
    plain = [
        each.tolist() if isinstance(each, np.generic | np.ndarray) else each for each in listed
    ]
    labels = [tuple(each) if isinstance(each, list) else each for each in plain]
    try:
        if labels and len(set(labels)) == len(labels):
            return dict(zip(labels, plain, strict=True))
    except TypeError:
        raise InputError(f"give these values of {name} as a dict from labels") from None
    raise InputError(f"{name} needs a list of different values, got {values!r:.80}")
