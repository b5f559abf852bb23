"""The pictures of a stream: those of a cell, and each frame as it ended."""

import numpy as np

from wimax_env.core.state import StepOutput
from wimax_env.envs.multicast.visualizer import CellVisualizer
from wimax_env.envs.stream.env import StreamBatch
from wimax_env.model.allocation import allocation_of, tables_serving
from wimax_env.model.cell import Cell
from wimax_env.pictures.scene import Scene


class StreamVisualizer(CellVisualizer):
    batch: StreamBatch

    def __init__(self, batch: StreamBatch) -> None:
        super().__init__(batch)
        # By row: the cell, slots, values and title of the frame in play, as it opened.
        self._open: dict[int, tuple[Cell, np.ndarray, np.ndarray, str]] = {}
        self._closed: dict[int, Scene] = {}

    def record_step(self, out: StepOutput, actions: np.ndarray | None) -> None:
        super().record_step(out, actions)
        batch = self.batch
        for row, clock in enumerate(batch.mobility.clocks):
            if actions is not None and clock["frame_ended"]:
                cell, slots, values, title = self._open[row]
                served = np.flatnonzero(batch.mobility.viewers["served_last_frame"][row, slots])
                allocation = allocation_of(cell, tables_serving(cell, served), values)
                picked = self.still(cell, allocation, title).picked
                remark = f"{clock['interruptions']} cut off"
                self._closed[row] = Scene(cell, allocation, picked, title, remark)
            if batch.state.cells["steps"][row] == 0:
                slots = batch.covered_slots(row)
                self._open[row] = batch.cell(row), slots, batch.values(row), batch.caption(row)[0]

    def closed_scene(self, row: int) -> Scene:
        return self._closed[row]
