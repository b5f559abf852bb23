"""The pictures of a cell whose SSs are picked one by one."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from wimax_env.core.state import StepOutput
from wimax_env.envs.multicast.batch import MulticastBatch
from wimax_env.envs.multicast.solution import CellSolution
from wimax_env.envs.rendering import Visualizer
from wimax_env.files.writing import printable
from wimax_env.model.allocation import Allocation
from wimax_env.model.cell import Cell
from wimax_env.pictures.scene import Scene, defining_subscribers
from wimax_env.pictures.text import scene_text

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
