"""Imitation of the exact optimum, on the states that the agent itself reaches (DAgger).

The teacher names the SSs that the best completion of the current tables satisfies. Any of them is
a right pick, so the loss is the negative log of their total probability. A second term asks each
logit to say whether its SS is one of them: it gives every candidate a signal, and keeps the
policy from putting the hard choices off. The teacher is used only here, never when acting.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch.nn import functional

from agents.learning.learner import Round
from agents.networks.masks import EXCLUDED
from agents.networks.shared import SharedNetwork
from agents.networks.stream.cutoff_risk import CutOffRisk, viewer_features
from agents.runs.task import Task
from baselines.exact.dynamic import best_additions
from wimax_env.checks import InputError
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.layout import decode_observation

_COPIES, _DRAWN = 256, 4
_LEARNING_RATE, _WARM_UP_STEPS = 3e-3, 10_000
_TUNING_RATE = 5e-4  # under a learned value, the network can plan already


def imitation_optimizer(network: SharedNetwork) -> torch.optim.Optimizer:
    return torch.optim.AdamW(network.parameters(), betas=(0.9, 0.99), weight_decay=0.01)


def imitate(
    network: SharedNetwork,
    optimizer: torch.optim.Optimizer,
    task: Task,
    lesson: Round,
    advance: Callable[[int], object],
    draw: Callable[[np.random.Generator], dict[str, Any]] | None = None,
) -> float:
    """Learn for one round, on the scenarios that `draw` gives if any. Returns the mean loss."""
    _, steps, total, seed = lesson
    torch.manual_seed(seed)
    lessons = [
        _Lesson(network, env, seed + index * _COPIES)
        for index, env in enumerate(
            _environments(task) if draw is None else _drawn(task, draw, seed)
        )
    ]
    losses = []
    for done in steps[::_COPIES]:
        warm_up = min((done + _COPIES) / _WARM_UP_STEPS, 1)
        rate = _TUNING_RATE if network.architecture.foresight else _LEARNING_RATE
        optimizer.param_groups[0]["lr"] = rate * warm_up * (1 - done / total)
        loss = torch.stack([each.step() for each in lessons]).sum() / _COPIES
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        losses.append(loss.item())
        advance(_COPIES)
    return float(np.mean(losses))


def _drawn(task: Task, draw: Callable[..., dict[str, Any]], seed: int) -> list[VectorEnv]:
    rng, mode = np.random.default_rng(seed), AutoresetMode.SAME_STEP
    return [
        task.environment(_COPIES // _DRAWN, autoreset_mode=mode, **draw(rng)) for _ in range(_DRAWN)
    ]


def _environments(task: Task) -> list[VectorEnv]:
    others = task.settings.kind.training.variety if task.settings.variety else ()
    drawn: dict[str, Any] = {"cells": None, "max_subscribers": None}
    if callable(task.arguments.get("generator")):
        drawn["generator"] = "uniform"
    groups = [(count, {**drawn, **arguments}) for count, arguments in others]
    groups.insert(0, (_COPIES - sum(count for count, _ in others), {}))
    return [
        task.environment(count, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
        for count, arguments in groups
    ]


class _Lesson:
    """One vector environment, with the teacher's plan for each copy."""

    def __init__(self, network: SharedNetwork, env: VectorEnv, seed: int) -> None:
        self.network, self.env = network, env
        self.is_tuning = bool(network.architecture.foresight)
        self.observations, _ = env.reset(seed=seed)
        self.plans = np.zeros((env.num_envs, env.max_subscribers), np.bool_)
        self.stale = np.ones(env.num_envs, np.bool_)
        self.risk = (
            _RiskLesson(network, env.batch) if isinstance(network.risk, CutOffRisk) else None
        )

    def step(self) -> torch.Tensor:
        """Take one sampled step in each copy. Returns the loss, summed over copies."""
        worths = self.network.worths(self.observations)
        logits = self.network(self.observations, worths).logits
        right = self._right_actions(worths)
        labels = torch.as_tensor(right, device=logits.device)
        offered = logits > EXCLUDED / 4
        right_share = logits.log_softmax(dim=1).masked_fill(~labels, EXCLUDED).logsumexp(dim=1)
        loss = -right_share[(labels & offered).any(dim=1)].sum()
        if offered.any():
            each = functional.binary_cross_entropy_with_logits(
                logits[offered], labels[offered].float()
            )
            loss = loss + len(right) * each

        actions = torch.multinomial(logits.detach().softmax(dim=1), 1).squeeze(1).cpu().numpy()
        before, serials = self.observations, self.env.batch.state.cells["serial"].copy()
        self.observations, _, terminated, truncated, _ = self.env.step(actions)
        moved_on = self.env.batch.state.cells["serial"] != serials
        self.stale = moved_on | ~right[np.arange(len(actions)), actions]
        if self.risk is not None and moved_on.any():
            loss = loss + self.risk.loss(before, np.flatnonzero(moved_on), terminated | truncated)
        return loss

    def _right_actions(self, worths: np.ndarray | None) -> np.ndarray:
        state = self.env.batch.state
        values = np.ascontiguousarray(state.subscribers["value"] if worths is None else worths)
        for row in np.flatnonzero(self.stale):
            plan = best_additions(state, int(row), values[row], pruned=self.is_tuning)
            if plan is None:
                raise InputError(
                    "these cells have too many table states for imitation; use RL alone"
                )
            self.plans[row] = plan
        picks = self.plans & state.subscribers["legal"]
        return np.column_stack([picks, ~picks.any(axis=1)])


class _RiskLesson:
    """Teaches the cut-off risk from what became of the viewers whom the agent served."""

    def __init__(self, network: SharedNetwork, batch: Any) -> None:
        self.network, self.batch = network, batch
        self.earlier: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by row: features, and served

    def loss(self, observations: np.ndarray, rows: np.ndarray, episode_over: np.ndarray) -> Any:
        """`observations` were made during the frames that have just ended, in `rows`."""
        parts = decode_observation(observations[rows])
        inputs, cut_off = [], []
        all_served = self.batch.mobility.viewers["served_last_frame"][rows] & parts["present"]
        frames = zip(rows, viewer_features(parts), parts["was_satisfied"], all_served, strict=True)
        for row, features, stayed, served in frames:
            if row in self.earlier:
                earlier_features, was_served = self.earlier.pop(row)
                inputs.append(earlier_features[was_served])
                cut_off.append((stayed & ~served)[was_served])
            if not episode_over[row]:
                self.earlier[row] = features, served
        if not sum(map(len, inputs)):
            return 0.0
        assert self.network.risk is not None
        logits = self.network.risk(np.concatenate(inputs))
        labels = torch.as_tensor(np.concatenate(cut_off)).to(logits)
        return self.batch.copies * functional.binary_cross_entropy_with_logits(logits, labels)
