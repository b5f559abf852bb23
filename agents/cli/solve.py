"""`wimax solve`."""

import json
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tyro

import baselines
from agents.cli.cell_file import CellFileFlags
from wimax_env.files.text import file_error
from wimax_env.files.writing import printable, write_csv
from wimax_env.model.validity import check_allocation
from wimax_env.pictures.scene import Scene, pace_setters
from wimax_env.pictures.text import table_lines

FORMAT, VERSION = "wimax-allocation", 1
_MAX_LISTED = 500


@dataclass(frozen=True, kw_only=True)
class Solve(CellFileFlags):
    """Schedule one cell file: print who is served, and the multicast tables."""

    file: tyro.conf.Positional[Path]
    """A cell, as CSV or JSON."""
    policy: str = "optimal"
    """A reference or pretrained name, a run folder, module:name, or an SB3 zip (runs pickle)."""
    time_limit: float | None = None
    """Seconds for `optimal`, where it needs the MILP."""
    json: bool = False
    """Print one JSON object."""
    plot: Path | None = None
    """Draw the result into this PNG, SVG or PDF."""
    csv: Path | None = None
    """Write one row per SS to this file."""

    def run(self) -> None:
        for target in (self.plot, self.csv):
            if target is not None and target.exists() and target.samefile(self.file):
                raise file_error(target, "this is the cell file; write somewhere else")
        cell, bound = self.read(self.file), None
        if self.policy == "optimal":
            best = baselines.optimum(cell, self.goal(), time_limit_s=self.time_limit)
            allocation, bound = best.allocation, None if best.exact else best.bound
        else:
            allocation = baselines.solve(cell, self.policy, self.goal(), seed=self.seed)
        check_allocation(cell, allocation)
        picked = pace_setters(cell, allocation) if self.plot else frozenset()
        scene = Scene(cell, allocation, picked, f"{self.policy} on {cell.name}")
        if self.plot:
            _plot(scene, self.plot)
        if self.csv:
            _write_rows(scene, self.csv)
        print(json.dumps(self._document(scene, bound)) if self.json else _text(scene, bound))

    def _document(self, scene: Scene, bound: float | None) -> dict[str, Any]:
        cell, allocation = scene.cell, scene.allocation
        document = {
            "format": FORMAT,
            "version": VERSION,
            "policy": self.policy,
            "objective": self.objective,
            "satisfied": [cell.ids[index] for index in allocation.satisfied],
            "throughput_kbps": allocation.throughput_kbps,
            "used_khz": allocation.used_khz,
            "bandwidth_khz": cell.bandwidth_khz,
            "tables": {
                station: dict(zip(cell.radio.modulations, table.values(), strict=True))
                for station, table in zip(cell.station_ids, allocation.tables, strict=True)
            },
        }
        return document if bound is None else document | {"exact": False, "bound": bound}


def _text(scene: Scene, bound: float | None) -> str:
    lines = [f"{scene.totals}; {scene.budget}"]
    if bound is not None:
        lines.append(
            f"Time limit: worth {scene.allocation.value:g}; the optimum is at most {bound:g}"
        )
    served = set(scene.allocation.satisfied)
    for title, wanted in (("Served", True), ("Not served", False)):
        names = [name for index, name in enumerate(scene.cell.ids) if (index in served) == wanted]
        listed = ", ".join(map(printable, names[:_MAX_LISTED])) or "nobody"
        if len(names) > _MAX_LISTED:
            listed += f" and {len(names) - _MAX_LISTED:,} more (see --json or --csv)"
        options: dict[str, Any] = {"break_on_hyphens": False, "break_long_words": False}
        lines += textwrap.wrap(f"{title}: {listed}", 100, subsequent_indent="  ", **options)
    return "\n".join([*lines, "", *table_lines(scene)])


def _plot(scene: Scene, path: Path) -> None:
    from wimax_env.pictures import canvas
    from wimax_env.pictures.cell import scene_figure

    with canvas.drawing():
        canvas.save(scene_figure(scene), path)


def _write_rows(scene: Scene, path: Path) -> None:
    cell, served = scene.cell, set(scene.allocation.satisfied)
    stations = cell.station_ids
    rows = [
        [name, stations[ss.station], ss.cq, ss.rate_kbps, int(index in served), VERSION]
        for index, (name, ss) in enumerate(zip(cell.ids, cell.subscribers, strict=True))
    ]
    write_csv(path, [["id", "parent", "cq", "rate_kbps", "satisfied", "format_version"], *rows])
