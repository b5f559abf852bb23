"""The `wimax traces` command, which summarises channel logs or a file of links."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import cast

import numpy as np

from agents.cli.evaluate import RESULTS
from agents.runs.scenario_settings import LogFlags
from baselines.evaluation.caveats import list_names
from wimax_env.arguments import argument
from wimax_env.checks import InputError
from wimax_env.envs.own_links import read_links
from wimax_env.files.columns import parse_columns
from wimax_env.files.links.storage import holds_links, read_links_file
from wimax_env.files.logs import traces
from wimax_env.files.writing import check_writable, numbered_folder, printable
from wimax_env.model.links import Links


@dataclass(frozen=True, kw_only=True)
class Traces(LogFlags):
    """Show what is understood of channel logs, and plot their CQI; or of a file of links."""

    positional = "path"

    path: Path = argument(
        MISSING, "a folder, a zip or one log; or a file of links.", metavar="PATH"
    )
    links: bool = argument(
        False, "read a table as links. Feeds, a column 'station', or frames with no time imply it."
    )
    plot: Path | None = argument(
        None, "a PNG, SVG or PDF. Unset: under results/.", metavar="FILE", alias="--out"
    )

    def run(self) -> None:
        if self.links or holds_links(self.path):
            self._show_links()
        else:
            self._show_logs()

    def _show_links(self) -> None:
        if self.strict or (self.plot, self.cqi_table, self.period_s) != (None, None, None):
            raise InputError("--plot, --cqi-table, --period and --strict are for logs, not links")
        episodes, notes = read_links_file(self.path, parse_columns(self.columns))
        print("\n".join(map(printable, [*notes, *_links_lines(episodes)])))

    def _show_logs(self) -> None:
        from wimax_env.pictures.canvas import picture_format
        from wimax_env.pictures.timeline import plot_traces

        if self.plot is not None:
            picture_format(self.plot)
        check_writable(self.plot or RESULTS, is_file=self.plot is not None)
        logs = self.read_logs(self.path)
        print("\n".join(map(printable, _summary_lines(logs))))
        picture = self.plot or numbered_folder(RESULTS, "traces") / "traces.png"
        plot_traces(logs, picture)
        print(f"Saved {picture}")


def _links_lines(episodes: list[Links]) -> list[str]:
    def span(values: Sequence[float] | np.ndarray) -> str:
        ends = dict.fromkeys(
            f"{round(end(values), 1):,g}" for end in (np.min, np.max) if len(values)
        )
        return " to ".join(ends) or "none"

    heard = [each.snr_db[each.present] for each in episodes]
    best_db = np.concatenate([np.fmax.reduce(each, axis=1) for each in heard])
    feeds_db = np.concatenate([each.feed_snr_db for each in episodes])
    lines = [
        f"Episodes: {len(episodes):,}",
        f"Frames: {span([each.frames for each in episodes])}",
        f"Viewers: {span([each.viewers for each in episodes])}, present in "
        f"{len(best_db) / sum(each.present.size for each in episodes):.0%} of their frames",
        f"Relays: {span([each.stations - 1 for each in episodes])}",
        f"Feeds, in dB: {span(feeds_db[~np.isnan(feeds_db)])}",
        f"Each viewer's best SNR, in dB: {span(best_db[~np.isnan(best_db)])}; "
        f"no signal in {np.isnan(best_db).sum():,} of {len(best_db):,}",
    ]
    for title, name in (("Rates, in kbit/s", "rates_kbps"), ("Programmes", "programmes")):
        given = [value for each in episodes for value in each.arrays().get(name, ())]
        lines.append(f"{title}: {span(given) if given else 'drawn'}")
    splits = cast("dict[str, list[Links]]", read_links(episodes))
    counts = ", ".join(f"{len(splits[split]):,} {split}" for split in splits)
    same = ", all the same one" if splits["train"] == splits["test"] else ""
    return [*lines, f"Episodes by split: {counts}{same}"]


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
