"""What a run trains on, is validated on and is tested on. The three never share a case."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

import baselines
from agents.runs.settings import TrainSettings
from baselines.evaluation.fronts import Progress, bgwa_for, unit_of
from baselines.evaluation.playing import acting
from baselines.evaluation.resolving import Player, Policies, build
from baselines.evaluation.suites import SEED
from wimax_env.checks import InputError
from wimax_env.envs.sampling import draw_cells
from wimax_env.envs.scenario import Scenario
from wimax_env.envs.vector import MulticastVectorEnv
from wimax_env.files.cells import load_cells
from wimax_env.files.traces import load_traces
from wimax_env.model.cell import Cell

_HELD_OUT_EVERY = 5


def budgeted_cells(scenario: Scenario, cells: list[Cell], seed: int) -> list[Cell]:
    """Each cell once, under the scenario's budget. A range is drawn from once per cell."""
    shares = np.random.default_rng(seed).random(len(cells))
    return [scenario.budgeted(cell, share) for cell, share in zip(cells, shares, strict=True)]


class Task:
    def __init__(self, settings: TrainSettings) -> None:
        """Reads and checks all inputs, so that a mistake shows before any training."""
        settings.check()
        self.settings = settings
        self.arguments = settings.env_arguments()
        self._scenario = settings.scenario()
        self.bgwa = bgwa_for(self._scenario.objective)
        self.unit = unit_of(self._scenario.objective)
        self.notes = []
        if settings.traces is not None:
            self.arguments["traces"] = traces = load_traces(settings.traces)
            traces.split("test")
            self.notes.append(traces.summary())
        self._test_cells = self._hold_out_cells()
        self.environment(1).reset(seed=0)

    def environment(self, copies: int, **overrides: Any) -> MulticastVectorEnv:
        arguments = {"autoreset_mode": AutoresetMode.DISABLED, **self.arguments, **overrides}
        env = gym.make_vec(self.settings.env_id, copies, threads=1, **arguments)
        assert isinstance(env, MulticastVectorEnv)
        return env

    def validate(self, player: Player) -> float:
        """The mean return on a fixed set of validation episodes."""
        env = self.environment(8 if self.settings.is_stream else 200, split="validation")
        act = acting(build(player, env), env)
        observations, _ = env.reset(seed=0)
        total = 0.0
        while True:
            observations, rewards, terminated, truncated, _ = env.step(act(observations))
            total += rewards.mean()
            if (terminated | truncated).all():
                return total

    def test(self, policies: Policies, progress: Progress | None = None) -> baselines.Comparison:
        arguments, count = dict(self.arguments), self.settings.eval_cases
        if self.settings.is_stream:
            if self._test_cells:
                arguments["cells"] = self._test_cells
            return baselines.compare_streams(policies, count or 30, progress=progress, **arguments)
        cells = self._test_cells[:count] or draw_cells(count or 1000, SEED, **arguments)
        return baselines.compare(policies, cells, self._scenario.objective, progress=progress)

    def _hold_out_cells(self) -> list[Cell]:
        scenario, folder = self._scenario, self.settings.eval_cells
        # Compared without budgets: a copy of a test cell under another name must not be trained on.
        distinct = {cell.with_bandwidth(0): cell for cell in scenario.pool}
        if folder is not None:
            budget = None if scenario.bandwidth_khz is None else scenario.bandwidth_range[0]
            held_out = load_cells(folder, budget, radio=self.settings.radio)
        else:
            cells = list(distinct.values())
            held_out = cells[_HELD_OUT_EVERY - 1 :: _HELD_OUT_EVERY] or cells[-1:]
        if not held_out:
            return []
        self.arguments["max_subscribers"] = max(scenario.slots, *(cell.size for cell in held_out))
        if scenario.pool:
            tested = {cell.with_bandwidth(0) for cell in held_out}
            kept = [cell for cell in scenario.pool if cell.with_bandwidth(0) not in tested]
            if not kept:
                raise InputError(
                    f"{self.settings.cells} has no cell left to train on once the test cells are "
                    "held out; add cells, or give other ones with --eval-cells"
                )
            self.arguments["cells"] = kept
            self.notes.append(f"training on {len(kept)} cell(s), testing on {len(held_out)}")
        return budgeted_cells(scenario, held_out, SEED)
