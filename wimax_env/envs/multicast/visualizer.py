"""A cell whose SSs are picked one by one, as a picture and as `wimax solve` prints it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from wimax_env.core.state import StepOutput
from wimax_env.envs.multicast.env import MulticastBatch
from wimax_env.envs.rendering import Visualizer
from wimax_env.files.writing import printable
from wimax_env.model.allocation import Allocation
from wimax_env.model.cell import Cell
from wimax_env.pictures.scene import (
    Scene,
    band_lines,
    defining_subscribers,
    name_lines,
    scene_text,
    table_lines,
)
from wimax_env.types import Json


class CellSolution:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.served = set(scene.allocation.satisfied)

    def lines(self) -> list[str]:
        cell = self.scene.cell
        lines = []
        for title, wanted in (("Served", True), ("Not served", False)):
            names = [name for at, name in enumerate(cell.ids) if (at in self.served) == wanted]
            lines += name_lines(title, names)
        if cell.out_of_coverage:
            lines += name_lines("Out of coverage", cell.out_of_coverage)
        tables = table_lines(cell.radio, cell.station_ids, self.scene.allocation.tables)
        return [*lines, "", *tables, *band_lines(self.scene)]

    def document(self) -> dict[str, Json]:
        cell, allocation = self.scene.cell, self.scene.allocation
        document: dict[str, Json] = {
            "satisfied": [cell.ids[index] for index in allocation.satisfied],
            "out_of_coverage": list(cell.out_of_coverage),
            "throughput_kbps": allocation.throughput_kbps,
            "tables": {
                station: dict(zip(cell.radio.modulations, table.values(), strict=True))
                for station, table in zip(cell.station_ids, allocation.tables, strict=True)
            },
        }
        if cell.bands is not None:
            document["bands"] = [band._asdict() for band in self.scene.bands]
        return document

    def rows(self) -> list[list[str | float]]:
        cell = self.scene.cell
        stations = cell.station_ids
        rows: list[list[str | float]] = [
            [name, stations[ss.station], ss.cq, ss.rate_kbps, int(index in self.served)]
            for index, (name, ss) in enumerate(zip(cell.ids, cell.subscribers, strict=True))
        ]
        rows += [[name, "", 0, "", 0] for name in cell.out_of_coverage]
        return [["id", "parent", "cq", "rate_kbps", "satisfied"], *rows]


if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class _History:
    """What has been picked in one copy's frame so far."""

    serial: int = -1
    picked_slots: list[int] = field(default_factory=list)
    last_slot: int | None = None
    last_step: str = ""
    reclaimed_khz: float = 0.0


class CellVisualizer(Visualizer[Cell, Allocation, Scene]):
    batch: MulticastBatch
    text = staticmethod(scene_text)
    solution = staticmethod(CellSolution)

    def __init__(self, batch: MulticastBatch) -> None:
        super().__init__(batch)
        self._histories = [_History() for _ in range(batch.copies)]
        self._picks = batch.picked_slots()

    def record_step(self, out: StepOutput, actions: np.ndarray | None) -> None:
        for row, report in enumerate(out.reports):
            serial = int(self.batch.state.cells["serial"][row])
            history = self._histories[row]
            if serial != history.serial:
                self._histories[row] = _History(serial)
            elif actions is not None:
                slot = int(self._picks[row, actions[row]])
                history.last_slot = None
                history.reclaimed_khz = float(report["reclaimed_khz"])
                if report["illegal_action"]:
                    history.last_step = f"Skipped illegal pick {actions[row]}"
                elif slot == self.batch.slots:
                    history.last_step = "Stopped"
                else:
                    history.last_slot = slot
                    history.picked_slots.append(slot)
                    history.last_step = (
                        f"{out.newly_satisfied[row].sum()} newly satisfied; "
                        f"spent {report['spent_khz']:,.1f} kHz, "
                        f"reclaimed {report['reclaimed_khz']:,.1f} kHz"
                    )
        self._picks = self.batch.picked_slots()

    def scene(self, row: int) -> Scene:
        batch, history = self.batch, self._histories[row]
        cell = batch.cell(row)
        title, opening = batch.caption(row)
        index_of = {slot: index for index, slot in enumerate(batch.covered_slots(row).tolist())}
        last_step = history.last_step or opening
        last_pick = None
        if history.last_slot is not None:
            last_pick = index_of[history.last_slot]
            last_step = f"Served {printable(cell.ids[last_pick], 20)}: {last_step}"
        listed = [] if batch.shortlist is None else dict.fromkeys(self._picks[row].tolist())
        return Scene(
            cell,
            batch.allocation(row),
            frozenset(index_of[slot] for slot in history.picked_slots),
            printable(title),
            last_step,
            last_pick,
            history.reclaimed_khz,
            tuple(index_of[slot] for slot in listed if slot in index_of),
        )

    @staticmethod
    def still(cell: Cell, allocation: Allocation, title: str) -> Scene:
        return Scene(cell, allocation, defining_subscribers(cell, allocation), title)

    @staticmethod
    def figure(scene: Scene) -> "Figure":
        from wimax_env.pictures.cell import scene_figure  # loads matplotlib

        return scene_figure(scene)
