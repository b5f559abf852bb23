"""The `wimax traces` command, which summarises channel logs."""

from collections import Counter
from dataclasses import MISSING, dataclass
from pathlib import Path

from agents.cli.evaluate import RESULTS
from agents.runs.flags import POSITIONAL, flag
from agents.runs.scenario_settings import COLUMNS_HELP, PERIOD_HELP, STRICT_HELP
from baselines.evaluation.caveats import list_names
from wimax_env.checks import InputError
from wimax_env.files.columns import parse_columns
from wimax_env.files.folders import check_writable, numbered_folder
from wimax_env.files.logs import traces
from wimax_env.files.writing import printable


@dataclass(frozen=True, kw_only=True)
class Traces:
    """Show what is understood of channel logs, and plot their CQI."""

    path: Path = flag(MISSING, "PATH", "A folder, a zip or one log.", POSITIONAL)
    columns: tuple[str, ...] = flag((), "ROLE=COLUMN", COLUMNS_HELP)
    cqi_table: int = flag(1, "N", "The logs' CQI table: 1, or NR's 2.")
    period_s: float | None = flag(None, "S", PERIOD_HELP, alias="--period")
    strict: bool = flag(False, "", STRICT_HELP)
    plot: Path | None = flag(
        None, "FILE", "A PNG, SVG or PDF. Unset: under results/.", alias="--out"
    )

    def run(self) -> None:
        from wimax_env.pictures.canvas import picture_format
        from wimax_env.pictures.traces import plot_traces

        if self.plot is not None:
            picture_format(self.plot)
        check_writable(self.plot or RESULTS, is_file=self.plot is not None)
        logs = traces.load_traces(
            self.path,
            columns=parse_columns(self.columns),
            cqi_table=self.cqi_table,
            period_s=self.period_s,
            strict=self.strict,
        )
        print("\n".join(map(printable, _summary_lines(logs))))
        picture = self.plot or numbered_folder(RESULTS, "traces") / "traces.png"
        plot_traces(logs, picture)
        print(f"Saved {picture}")


def _summary_lines(logs: traces.Traces) -> list[str]:
    usable = logs.usable
    rows = sum(file.rows for file in logs.files)
    lines = [
        f"Files: {len({file.source for file in usable}):,} usable, of "
        f"{len({file.source for file in logs.files}) + len(logs.passed_over):,}",
        f"Phones and runs: {len(usable):,}",
        f"Length: {_format_length(usable)}, of which "
        f"{sum(file.filled for file in usable):,} s fill short gaps",
    ]
    readings = Counter(reading for _, reading in {(file.source, file.reading) for file in usable})
    lines += [f"Columns, in {count:,} file(s): {text}" for text, count in sorted(readings.items())]
    dropped = sum((Counter(file.dropped) for file in logs.files), Counter[str]())
    lines.append(f"Rows: {rows:,}, of which {dropped.total():,} are dropped or merged")
    lines += [f"  {count:,} {reason}" for reason, count in dropped.most_common()]
    lines += [f"Passed over: {cause}" for cause in logs.passed_over.values()]
    of_files = set(logs.passed_over.values())
    lines += [f"Bad rows: {cause}" for cause in logs.damage if cause not in of_files]
    for split, title in (("train", "Training and validation"), ("test", "Test")):
        try:
            files = list(logs.split(split).files)
            names = list_names([file.name for file in files])
            lines.append(f"{title}: {len(files):,}, {_format_length(files)}: {names}")
        except InputError as error:
            lines.append(f"{title}: none; {error}")
    return lines


def _format_length(files: list[traces.TraceFile]) -> str:
    seconds = sum(file.seconds for file in files)
    return f"{seconds:,} s ({seconds / 3600:.2f} hours)"
