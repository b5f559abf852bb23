"""The native vector environments, which step all their copies in one compiled call."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.core.state import Outcome
from wimax_env.envs.batch import Batch, read_options
from wimax_env.envs.single import action_error
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.model.allocation import Allocation
from wimax_env.model.cell import Cell
from wimax_env.pictures.renderer import RENDER_FPS, RENDER_MODES, Renderer
from wimax_env.pictures.scene import Scene


class MulticastVectorEnv(VectorEnv):
    """`num_envs` copies of `WimaxMulticast-v0`. Copy i plays as a single one seeded `seed + i`."""

    metadata = {  # noqa: RUF012
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    batch_class: ClassVar[type[Batch]] = Batch

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        threads: int | None = None,
        **arguments: Any,
    ) -> None:
        # Older Gymnasium closes on deletion, also an environment whose arguments were refused.
        self.closed = True
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = check_count("num_envs", num_envs, 1)
        self.batch = self.batch_class(self.num_envs, threads, **arguments)
        self.max_subscribers = self.batch.slots
        self.single_observation_space = self.batch.layout.space(self.max_subscribers)
        self.single_action_space = gym.spaces.Discrete(self.max_subscribers + 1)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode, self.batch)
        self._finished = np.zeros(self.num_envs, np.bool_)
        self.closed = False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start episodes. `options` may hold "cell" (one, or one per copy) and "reset_mask"."""
        options = read_options(options, "cell", "reset_mask")
        chosen = np.array(options.get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise InputError(f"reset_mask must be {self.num_envs} bools, got {chosen!r:.80}")
        rows = np.flatnonzero(chosen)
        first_seed = None
        if seed is not None and not isinstance(seed, Sequence | np.ndarray):
            first_seed = check_count("seed", seed)
            seed = range(first_seed, first_seed + self.num_envs)
        cells = options.get("cell")
        if isinstance(cells, Cell):
            cells = [cells] * self.num_envs
        out = self.batch.outcome() if chosen.all() else self.batch.look()
        self.batch.reset(rows, out, self._pick("seed", seed, rows), self._pick("cell", cells, rows))
        super().reset(seed=first_seed)
        self._finished[rows] = False
        self.show(out)
        return out.observations, _masked(self.batch.infos(out), chosen)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        actions = self.checked_actions(actions)
        out = self.batch.step(actions)
        if self.autoreset_mode == AutoresetMode.NEXT_STEP and self._finished.any():
            self.batch.reset(np.flatnonzero(self._finished), out)
        rewards, terminated, truncated = (
            out.reports[name].copy() for name in ("reward", "terminated", "truncated")
        )
        self._finished = terminated | truncated
        final = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._finished.any():
            final = self._final_info(out)
            self.batch.reset(np.flatnonzero(self._finished), out)
        self.show(out, actions)
        infos = _masked(self.batch.infos(out), np.ones(self.num_envs, np.bool_)) | final
        return out.observations, rewards, terminated, truncated, infos

    def action_masks(self) -> np.ndarray:
        """Which actions are legal now: bools shaped (num_envs, max_subscribers + 1)."""
        return self.batch.action_masks()

    @property
    def cells(self) -> list[Cell]:
        """The cell that each copy is scheduling."""
        return [self.batch.cell(row) for row in range(self.num_envs)]

    @property
    def allocations(self) -> list[Allocation]:
        """What each copy has allocated so far."""
        return [self.batch.allocation(row) for row in range(self.num_envs)]

    def render(self) -> Any:
        if self.render_mode in (None, "human"):
            return self._renderer.render(0)
        return tuple(self._renderer.render(row) for row in range(self.num_envs))

    def scene(self, row: int) -> Scene:
        """What `render` would draw of one copy."""
        return self._renderer.scene(row)

    def show(self, out: Outcome, actions: np.ndarray | None = None) -> None:
        """Tell the renderer, if there is one, about a step or a reset."""
        if self.render_mode is not None:
            self._renderer.note(out, actions)

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()

    def checked_actions(self, actions: Any) -> np.ndarray:
        array = np.asarray(actions)
        if array.shape != (self.num_envs,) or array.dtype.kind not in "iu":
            raise InputError(f"actions must be {self.num_envs} whole numbers, got {actions!r:.80}")
        outside = (array < 0) | (array > self.max_subscribers)
        if outside.any():
            raise action_error(int(array[outside][0]), self.max_subscribers)
        return array.astype(np.int64)

    def _pick(self, what: str, per_copy: Any, rows: np.ndarray) -> list[Any] | None:
        if per_copy is None:
            return None
        if not isinstance(per_copy, Sequence | np.ndarray) or len(per_copy) != self.num_envs:
            raise InputError(f"give one {what}, or a list of {self.num_envs}; got {per_copy!r:.80}")
        return [per_copy[row] for row in rows]

    def _final_info(self, out: Outcome) -> dict[str, Any]:
        observations = np.full(self.num_envs, None, dtype=object)
        observations[self._finished] = np.fromiter(out.observations[self._finished], object)
        infos = {key: array.copy() for key, array in self.batch.infos(out).items()}
        final = {"final_obs": observations, "final_info": _masked(infos, self._finished)}
        return final | {f"_{key}": self._finished.copy() for key in final}


class StreamVectorEnv(MulticastVectorEnv):
    """`num_envs` copies of `WimaxStream-v0`."""

    batch_class: ClassVar[type[Batch]] = StreamBatch


def _masked(infos: dict[str, np.ndarray], valid: np.ndarray) -> dict[str, Any]:
    """Gymnasium's form of a vector info: `_key` says which rows of `key` hold a value."""
    if not valid.all():
        invalid = np.flatnonzero(~valid)
        for array in infos.values():
            array[invalid] = 0
    return infos | {f"_{key}": valid.copy() for key in infos}
