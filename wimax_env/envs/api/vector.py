"""The native vector environment of any kind, which steps all its copies in one compiled call."""

from collections.abc import Sequence
from functools import cached_property

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from wimax_env.checks import InputError, check_choice, check_count
from wimax_env.envs.api.base import Attribute, BaseEnv, read_options
from wimax_env.envs.frame import Outcome
from wimax_env.envs.rendering import RENDER_FPS, RENDER_MODES, AnyScene
from wimax_env.envs.step import VectorStep, vector_step
from wimax_env.model.broadcast import AnyAllocation, AnyCell
from wimax_env.types import Arguments, GymValue, Info, Unchecked


class VectorEnv(BaseEnv, gym.vector.VectorEnv):
    """`num_envs` copies of a registered kind of environment."""

    metadata = {  # noqa: RUF012
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    # Older Gymnasium closes on deletion, also an environment whose arguments were refused.
    closed = True

    def __init__(
        self,
        kind: str,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        **arguments: Unchecked,
    ) -> None:
        """Copy i plays as a single environment seeded `seed + i`.

        Args:
            num_envs: the number of copies.
            autoreset_mode: "NextStep", "SameStep" or "Disabled".
            render_mode: None, "ansi", "rgb_array" or "human".
            threads: how many share a step. None: as many as the size of the batch pays for.
            max_episode_steps: truncate an episode after this many steps.
        """
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = check_count("num_envs", num_envs, 1)
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's word for no limit
            check_count("max_episode_steps", max_episode_steps, 1)
        self.max_episode_steps = None if max_episode_steps == -1 else max_episode_steps
        self._build(kind, self.num_envs, threads, render_mode, arguments)
        self.single_observation_space = self.batch.observation_space
        self.single_action_space = self.batch.action_space
        self._finished = np.zeros(self.num_envs, np.bool_)
        self._every_copy = np.ones(self.num_envs, np.bool_)
        self._steps = np.zeros(self.num_envs, np.int64)
        self.closed = False

    # Made on first use: they take longer than a small cell's episode, and much memory in a big one.
    @cached_property
    def observation_space(self) -> gym.Space[np.ndarray]:  # type: ignore[override]
        return batch_space(self.single_observation_space, self.num_envs)

    @cached_property
    def action_space(self) -> gym.Space[np.ndarray]:  # type: ignore[override]
        return batch_space(self.single_action_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: Arguments | None = None,
    ) -> tuple[np.ndarray, Info]:
        """Start episodes.

        Args:
            seed: that of the first copy, or one for each.
            options: may hold "cell" (one, or one per copy) and "reset_mask" (a bool per copy).
        """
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
        if isinstance(cells, self.batch.scenario.cell_class):
            cells = [cells] * self.num_envs
        out = self.batch.new_output() if chosen.all() else self.batch.observe_all()
        seeds = self._select_rows("seed", seed, rows)
        self.batch.reset(rows, out, seeds, self._select_rows("cell", cells, rows))
        self.batch.last_frames.frames["count"][rows] = 0
        super().reset(seed=first_seed)
        self._finished[rows] = False
        self._steps[rows] = 0
        self.show(out)
        infos = self.batch.infos(out)
        for array in infos.values():
            array[~chosen] = 0
        return out.observations, _with_masks(infos, chosen)

    def step(
        self, actions: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        step = self.advance(self.check_actions(actions), self.autoreset_mode)
        np.logical_or(step.terminated, step.truncated, out=self._finished)
        infos = _with_masks(step.infos, self._every_copy)
        if step.ended is not None:
            infos |= self._final_info(*step.ended)
        return step.out.observations, step.rewards, step.terminated, step.truncated, infos

    def advance(self, actions: np.ndarray, mode: AutoresetMode) -> VectorStep:
        """Step under an autoreset mode, and return the results as the batch gives them."""
        batch, limit = self.batch, self.max_episode_steps
        if mode == AutoresetMode.SAME_STEP and limit is None:
            step = batch.step_and_restart(actions)
        else:
            out = batch.step(actions)
            if limit is not None:
                self._steps += 1
                out.reports["truncated"] |= self._steps >= limit
            if mode == AutoresetMode.NEXT_STEP and self._finished.any():
                batch.reset(np.flatnonzero(self._finished), out)
                self._steps[self._finished] = 0
            if mode == AutoresetMode.SAME_STEP:
                step = batch.restart_ended(out)
                self._steps[step.terminated | step.truncated] = 0
            else:
                step = vector_step(out, batch.infos(out))
        self.show(step.out, actions)
        return step

    def action_masks(self) -> np.ndarray:
        """Which actions are legal now: bools shaped (num_envs, actions)."""
        return self.batch.action_masks()

    @property
    def cells(self) -> list[AnyCell]:
        """The cell that each copy is scheduling."""
        return [self.batch.cell(row) for row in range(self.num_envs)]

    @property
    def allocations(self) -> list[AnyAllocation]:
        """What each copy has allocated so far."""
        return [self.batch.allocation(row) for row in range(self.num_envs)]

    @property
    def outcomes(self) -> list[Outcome | None]:
        """Each copy's last finished frame. `reset` clears it, but an autoreset does not."""
        return [self.batch.last_outcome(row) for row in range(self.num_envs)]

    def get_attr(self, name: str) -> tuple[Attribute, ...]:
        """Return an attribute as each copy, made alone, would have it."""
        return self.call(name)

    def set_attr(self, name: str, values: Attribute) -> None:
        """Set an attribute for all copies. A list or tuple of `num_envs` gives one value each."""
        if isinstance(values, list | tuple) and len(values) == self.num_envs:
            if any(value is not values[0] and value != values[0] for value in values):
                raise InputError(
                    f"the copies share {name!r}, so they cannot take {values!r:.80}; "
                    f"for a range, use configure({name}=...)"
                )
            values = values[0]
        setattr(self, name, values)

    def call(self, name: str, *args: object, **kwargs: object) -> tuple[Attribute, ...]:
        """Call a method of each copy, or read an attribute."""
        if name in ("reset", "step", "close"):
            raise InputError(f"call {name}() on the vector environment itself")
        if name in ("cell", "allocation", "outcome"):
            return tuple(getattr(self, f"{name}s"))
        found = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        is_method = callable(found) and name not in self._argument_names
        result = found(*args, **kwargs) if is_method else found
        by_copy = name in ("action_masks", "render") and result is not None
        return tuple(result) if by_copy else (result,) * self.num_envs

    def render(self) -> GymValue:
        if self._renderer is None:
            return None
        if self.render_mode == "human":
            return self._renderer.render(0)
        return tuple(self._renderer.render(row) for row in range(self.num_envs))

    def scene(self, row: int) -> AnyScene:
        """What `render` would draw of one copy."""
        return self.visualizer.scene(row)

    def close_extras(self, **kwargs: object) -> None:
        if self._renderer is not None:
            self._renderer.close()

    def check_actions(self, actions: ArrayLike) -> np.ndarray:
        return self.batch.check_actions(actions)

    def _select_rows(
        self, what: str, per_copy: Unchecked, rows: np.ndarray
    ) -> list[Unchecked] | None:
        """Return some rows' entries of a list that must have one for each copy."""
        if per_copy is None:
            return None
        if not isinstance(per_copy, Sequence | np.ndarray) or len(per_copy) != self.num_envs:
            raise InputError(f"give one {what}, or a list of {self.num_envs}; got {per_copy!r:.80}")
        return [per_copy[row] for row in rows]

    def _final_info(
        self, rows: np.ndarray, observations: np.ndarray, infos: dict[str, np.ndarray]
    ) -> Info:
        final_obs = np.empty(self.num_envs, object)
        final_obs[rows] = np.fromiter(observations, object, len(rows))
        final = {"final_obs": final_obs, "final_info": _with_masks(infos, self._finished)}
        return _with_masks(final, self._finished)


def _with_masks(infos: Info, valid: np.ndarray) -> Info:
    """Add Gymnasium's masks to a vector info: `_key` says which rows of `key` hold a value."""
    masked = dict(infos)
    for key in infos:
        masked["_" + key] = valid.copy()
    return masked
