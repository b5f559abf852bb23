"""Imitation of the exact optimum, on the states that the agent itself reaches (DAgger).

The teacher names the SSs that the best completion of the current tables satisfies. Any of them is
a right pick, so the loss is the negative log of their total probability. A second term asks each
logit to say whether its SS is one of them: it gives every candidate a signal, and keeps the
policy from putting the hard choices off. The teacher is used only here, never when acting.
"""

from collections.abc import Callable

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch.nn import functional

from agents.learning.learner import Round
from agents.networks.masks import EXCLUDED
from agents.networks.reuse.network import ReuseNetwork
from agents.networks.shared import SharedNetwork
from agents.networks.stream.cutoff_risk import CutOffRisk, viewer_features
from agents.runs.task import Task
from baselines.exact.dynamic import best_additions
from wimax_env.checks import InputError
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.layout import decode_observation
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.types import Arguments

Student = SharedNetwork | ReuseNetwork

_COPIES = 256
_DRAWN_SCENARIOS = 4  # that share the copies in one round
_LEARNING_RATE, _WARM_UP_STEPS = 3e-3, 10_000
_TUNING_RATE = 5e-4  # under a learned value, the network can plan already


def imitation_optimizer(network: Student) -> torch.optim.Optimizer:
    return torch.optim.AdamW(network.parameters(), betas=(0.9, 0.99), weight_decay=0.01)


def imitate(
    network: Student,
    optimizer: torch.optim.Optimizer,
    task: Task,
    this_round: Round,
    advance: Callable[[int], object],
    draw: Callable[[np.random.Generator], Arguments] | None = None,
) -> float:
    """Learn for one round, on the scenarios that `draw` gives if any. Returns the mean loss."""
    _, steps, total, seed = this_round
    torch.manual_seed(seed)
    envs = _task_environments(task) if draw is None else _draw_environments(task, draw, seed)
    rollouts = [
        _ImitationRollout(network, env, seed + index * _COPIES) for index, env in enumerate(envs)
    ]
    losses = []
    for done in steps[::_COPIES]:
        warm_up = min((done + _COPIES) / _WARM_UP_STEPS, 1)
        rate = _TUNING_RATE if _is_tuning(network) else _LEARNING_RATE
        optimizer.param_groups[0]["lr"] = rate * warm_up * (1 - done / total)
        loss = torch.stack([rollout.step() for rollout in rollouts]).sum() / _COPIES
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        losses.append(loss.item())
        advance(_COPIES)
    return float(np.mean(losses))


def _is_tuning(network: Student) -> bool:
    """Whether the network can plan already, and only adapts to a learned value."""
    return isinstance(network, SharedNetwork) and network.architecture.foresight > 0


def _draw_environments(
    task: Task, draw: Callable[[np.random.Generator], Arguments], seed: int
) -> list[VectorEnv]:
    rng = np.random.default_rng(seed)
    mode = AutoresetMode.SAME_STEP
    return [
        task.environment(_COPIES // _DRAWN_SCENARIOS, autoreset_mode=mode, **draw(rng))
        for _ in range(_DRAWN_SCENARIOS)
    ]


def _task_environments(task: Task) -> list[VectorEnv]:
    """Make the task's own environment and, with `variety`, its kind's fixed other ones."""
    others = task.settings.kind.training.variety if task.settings.variety else ()
    drawn: Arguments = {"cells": None, "max_subscribers": None}
    if callable(task.arguments.get("generator")):
        drawn["generator"] = "uniform"
    groups = [(count, {**drawn, **arguments}) for count, arguments in others]
    groups.insert(0, (_COPIES - sum(count for count, _ in others), {}))
    return [
        task.environment(count, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
        for count, arguments in groups
    ]


class _ImitationRollout:
    """One vector environment, with the teacher's plan for each copy."""

    def __init__(self, network: Student, env: VectorEnv, seed: int) -> None:
        self.network, self.env = network, env
        self.is_tuning = _is_tuning(network)
        self.observations, _ = env.reset(seed=seed)
        self.plans = np.zeros((env.num_envs, env.max_subscribers), np.bool_)
        self.stale = np.ones(env.num_envs, np.bool_)
        self.risk = None
        risk = network.risk if isinstance(network, SharedNetwork) else None
        if isinstance(risk, CutOffRisk) and isinstance(env.batch, StreamBatch):
            self.risk = _RiskLoss(risk, env.batch)

    def step(self) -> torch.Tensor:
        """Take one sampled step in each copy. Returns the loss, summed over copies."""
        if isinstance(self.network, SharedNetwork):
            worths = self.network.worths(self.observations)
            logits = self.network(self.observations, worths).logits
        else:
            worths, logits = None, self.network(self.observations)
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
        before = self.observations
        serials = self.env.batch.state.cells["serial"].copy()
        self.observations, _, terminated, truncated, _ = self.env.step(actions)
        frame_ended = self.env.batch.state.cells["serial"] != serials
        self.stale = frame_ended | ~right[np.arange(len(actions)), actions]
        if self.risk is not None and frame_ended.any():
            loss = loss + self.risk.loss(
                before, np.flatnonzero(frame_ended), terminated | truncated
            )
        return loss

    def _right_actions(self, worths: np.ndarray | None) -> np.ndarray:
        """Mark the picks in the teacher's plan for each copy, or stop if none is left."""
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


class _RiskLoss:
    """The loss of the cut-off risk, from what became of the viewers whom the agent served."""

    def __init__(self, risk: CutOffRisk, batch: StreamBatch) -> None:
        self.risk, self.batch = risk, batch
        self.earlier: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by row: features, and served

    def loss(
        self, observations: np.ndarray, rows: np.ndarray, episode_over: np.ndarray
    ) -> torch.Tensor | float:
        """Return the loss for the frames just ended in `rows`, which `observations` show."""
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
        logits = self.risk(np.concatenate(inputs))
        labels = torch.as_tensor(np.concatenate(cut_off)).to(logits)
        return self.batch.copies * functional.binary_cross_entropy_with_logits(logits, labels)
