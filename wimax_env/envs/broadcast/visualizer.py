"""A broadcast as text and as a picture."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wimax_env.core.state import StepOutput
from wimax_env.envs.broadcast.env import BroadcastBatch
from wimax_env.envs.rendering import Visualizer
from wimax_env.files.writing import printable
from wimax_env.model.broadcast import BroadcastAllocation, BroadcastCell, broadcast_allocation
from wimax_env.pictures.scene import aligned, name_lines, table_lines
from wimax_env.types import Json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_LISTED = 500


@dataclass(frozen=True)
class BroadcastScene:
    """What a picture shows of a broadcast, and the solution that `wimax solve` prints."""

    cell: BroadcastCell
    allocation: BroadcastAllocation
    title: str = ""
    remark: str = ""

    @property
    def totals(self) -> str:
        watching = np.count_nonzero(self.allocation.layers)
        worth = self.allocation.value
        return f"{watching:,} of {self.cell.size:,} viewers have a picture, worth {worth:,.2f}"

    @property
    def budget(self) -> str:
        used_khz = round(self.allocation.used_khz, 2)
        return f"{used_khz:,.10g} of {self.cell.bandwidth_khz:,.10g} kHz used"

    def groups(self) -> dict[tuple[str, str], dict[float, float]]:
        """Return the tables, by the names of the station and the programme."""
        stations, programmes = self.cell.station_ids, self.cell.programme_ids
        return {
            (stations[station], programmes[programme]): table
            for (station, programme), table in self.allocation.tables.items()
        }

    def rows(self) -> list[list[str | float]]:
        cell = self.cell
        stations, programmes = cell.station_ids, cell.programme_ids
        rows: list[list[str | float]] = [
            ["id", "parent", "cq", "programme", "max_layers", "layers", "quality"]
        ]
        for name, viewer, layers in zip(
            cell.ids, cell.viewers, self.allocation.layers, strict=True
        ):
            quality = (0, *cell.programmes[viewer.programme].qualities)[layers]
            station, programme = stations[viewer.station], programmes[viewer.programme]
            rows.append([name, station, viewer.cq, programme, viewer.max_layers, layers, quality])
        return rows + [[name, "", 0, "", "", 0, 0] for name in cell.out_of_coverage]

    def lines(self) -> list[str]:
        rows = self.rows()[: 1 + min(self.cell.size, _MAX_LISTED)]
        lines = aligned([[_field_text(field) for field in row] for row in rows])
        if self.cell.size > _MAX_LISTED:
            lines.append(f"and {self.cell.size - _MAX_LISTED:,} more (see --json or --csv)")
        if self.cell.out_of_coverage:
            lines += name_lines("Out of coverage", self.cell.out_of_coverage)
        if self.allocation.unicast:
            return [*lines, "", "Each viewer has a copy of its own, so there are no tables."]
        sent = {
            " ".join(group): table for group, table in self.groups().items() if any(table.values())
        }
        return [*lines, "", *table_lines(self.cell.radio, list(sent), list(sent.values()))]

    def document(self) -> dict[str, Json]:
        cell = self.cell
        tables: dict[str, dict[str, dict[str, float]]] = {}
        for (station, programme), table in self.groups().items():
            named = zip(cell.radio.modulations, table.values(), strict=True)
            tables.setdefault(station, {})[programme] = {name: rate for name, rate in named if rate}
        return {
            "layers": dict(zip(cell.ids, self.allocation.layers, strict=True)),
            "out_of_coverage": list(cell.out_of_coverage),
            "throughput_kbps": self.allocation.throughput_kbps,
            "tables": tables,
        }


def _field_text(field: str | float) -> str:
    return printable(f"{field:g}" if isinstance(field, float) else str(field), 30)


class BroadcastVisualizer(Visualizer[BroadcastCell, BroadcastAllocation, BroadcastScene]):
    """Shows the frame in play as its reports have it, and one that has ended as it truly was."""

    batch: BroadcastBatch

    def __init__(self, batch: BroadcastBatch) -> None:
        super().__init__(batch)
        self._opened: dict[int, np.ndarray] = {}  # by row: the viewers of the frame in play
        self._closed: dict[int, BroadcastScene] = {}

    def record_step(self, out: StepOutput, actions: np.ndarray | None) -> None:
        batch = self.batch
        for row, clock in enumerate(batch.mobility.clocks):
            is_new = batch.state.cells["steps"][row] == 0
            if actions is not None and clock["frame_ended"]:
                cell = batch.cell_from_viewers(row, self._opened[row])
                allocation = broadcast_allocation(cell, batch.broadcast.last_levels[row])
                remark = f"On the true channels; reward {out.reports['reward'][row]:.2f}"
                ended = clock["frame"] - 1 if is_new else clock["frame"]
                self._closed[row] = BroadcastScene(cell, allocation, f"frame {ended}", remark)
            elif clock["frame"] == 0:
                self._closed.pop(row, None)
            if is_new:
                self._opened[row] = batch.true_viewers(row)

    def scene(self, row: int) -> BroadcastScene:
        batch = self.batch
        if batch.scenario.margins and row in self._closed:  # its frames are never half done
            return self._closed[row]
        title = f"frame {batch.mobility.clocks['frame'][row]}"
        return BroadcastScene(
            batch.cell(row), batch.allocation(row), title, "As the reports have it"
        )

    def closed_scene(self, row: int) -> BroadcastScene:
        return self._closed[row]

    @staticmethod
    def still(cell: BroadcastCell, allocation: BroadcastAllocation, title: str) -> BroadcastScene:
        return BroadcastScene(cell, allocation, title)

    @staticmethod
    def solution(scene: BroadcastScene) -> BroadcastScene:
        return scene

    @staticmethod
    def text(scene: BroadcastScene) -> str:
        summary = f"{scene.totals}; {scene.budget}"
        return "\n".join([scene.title, summary, scene.remark, *scene.lines(), ""])

    @staticmethod
    def figure(scene: BroadcastScene) -> "Figure":
        from wimax_env.pictures.broadcast import broadcast_figure  # loads matplotlib

        return broadcast_figure(scene)
