"""`render()` for the environments, and the memory of picks that it needs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wimax_env.checks import check_choice
from wimax_env.core.state import Outcome
from wimax_env.envs.batch import Batch
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.files.writing import printable
from wimax_env.pictures.scene import Scene
from wimax_env.pictures.text import scene_text

RENDER_MODES = ("ansi", "rgb_array", "human")
RENDER_FPS = 2


@dataclass
class _History:
    serial: int = -1
    picked_slots: list[int] = field(default_factory=list)
    last_slot: int | None = None
    last_step: str = ""
    reclaimed_khz: float = 0.0


class Renderer:
    def __init__(self, mode: str | None, batch: Batch) -> None:
        self.mode = None if mode is None else check_choice("render_mode", mode, RENDER_MODES)
        self._batch = batch
        self._histories = [_History() for _ in range(batch.copies if mode else 0)]
        self._window: Any = None

    def note(self, out: Outcome, actions: np.ndarray | None = None) -> None:
        """Record a step, or without `actions` a reset. In human mode, show it."""
        for row, report in enumerate(out.reports):
            serial = int(self._batch.state.cells["serial"][row])
            history = self._histories[row]
            if serial != history.serial:
                self._histories[row] = _History(serial)
            elif actions is not None:
                history.last_slot, history.reclaimed_khz = None, float(report["reclaimed_khz"])
                if report["illegal_action"]:
                    history.last_step = f"Skipped illegal pick {actions[row]}"
                elif actions[row] == self._batch.slots:
                    history.last_step = "Stopped"
                else:
                    history.last_slot = int(actions[row])
                    history.picked_slots.append(history.last_slot)
                    history.last_step = (
                        f"{out.newly_satisfied[row].sum()} newly satisfied; "
                        f"spent {report['spent_khz']:,.1f} kHz, "
                        f"reclaimed {report['reclaimed_khz']:,.1f} kHz"
                    )
        if self.mode == "human":
            self.render(0)

    def scene(self, row: int) -> Scene:
        batch, history = self._batch, self._histories[row]
        cell = batch.cell(row)
        index_of = {slot: index for index, slot in enumerate(batch.covered_slots(row).tolist())}
        title, last_step, last_pick = cell.name, history.last_step, None
        if isinstance(batch, StreamBatch):
            title = f"{title} frame {batch.stream.clocks['frame'][row]}".strip()
            uncovered = batch.state.subscribers["present"][row].sum() - cell.size
            cut_off = batch.stream.clocks["interruptions"][row]
            last_step = last_step or f"{uncovered} out of coverage; {cut_off} cut off last frame"
        if history.last_slot is not None:
            last_pick = index_of[history.last_slot]
            last_step = f"Served {printable(cell.ids[last_pick], 20)}: {last_step}"
        picked = frozenset(index_of[slot] for slot in history.picked_slots)
        allocation = batch.allocation(row)
        return Scene(
            cell, allocation, picked, printable(title), last_step, last_pick, history.reclaimed_khz
        )

    def render(self, row: int) -> str | np.ndarray | None:
        if self.mode is None:
            return None
        scene = self.scene(row)
        if self.mode == "ansi":
            return scene_text(scene)
        from wimax_env.pictures.window import Window, scene_pixels  # loads matplotlib

        if self.mode == "rgb_array":
            return scene_pixels(scene)
        self._window = self._window or Window()
        self._window.show(scene, 1 / RENDER_FPS)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}
