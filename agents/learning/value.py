"""Learning from the true return what a frame's outcome is worth to the frames after it.

Channels do not depend on the schedule, so an episode can be forked: two copies get different
outcomes in one frame, then meet the same channels under the same policy. The difference of their
later rewards is free of all other luck. It is regressed on the difference of their outcomes, viewer
by viewer, and the policy schedules by the fitted worths: policy iteration with an additive value.
"""

import math
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from agents.learning.learner import Learner, Round
from agents.networks.base import Network
from agents.runs.recipes import Stage
from agents.runs.task import Task
from wimax_env.envs.batch import Batch

_LOOKAHEAD = 2  # frames of real reward, before the fitted value stands in for the rest
_SAMPLES_PER_UPDATE = 256
_LEARNING_RATE, _TUNING_RATE = 3e-3, 2e-3
_NOTHING_LEARNED = (
    "a round of training learned nothing, as its forks all served the viewers alike; "
    "the budget may leave no choice, or the episodes may be too short"
)


BatchType = TypeVar("BatchType", bound=Batch)


class Sampling(NamedTuple):
    """How samples are collected and used. The defaults suit a run on one scenario."""

    pairs: int = 32  # of a copy and its fork, in one batch
    frames: int = 45  # of one batch
    batches_per_fit: int = 4
    uses_per_sample: int = 8


class FrameResult(NamedTuple):
    """One frame of B copies with N viewers each, as value learning sees it."""

    features: np.ndarray  # (B, N, F)
    costs: np.ndarray  # (B, N, C) as the valuer gave them
    outcomes: np.ndarray  # (B, N, C) later reward falls by costs times outcomes
    scales: np.ndarray  # (B,) the size of one viewer's outcome
    rewards: np.ndarray  # (B,)
    observations: np.ndarray  # of the next frame


class _Sample(NamedTuple):
    features: np.ndarray  # of the viewers whose outcomes differed
    differences: np.ndarray
    later_reward: float


class ValueLearner(Learner, Generic[BatchType]):
    """Fits the later costs. A kind's subclass says how a frame is played by them."""

    # With `variety`, each batch has a scenario of its own. Small batches meet thousands of
    # channels, where large ones would meet so few that the network learns them by heart.
    varied_sampling: Sampling

    def __init__(
        self, task: Task, stage: Stage, network: Network, learning_rate: float | None = None
    ) -> None:
        super().__init__(task, stage, network)
        usual_rate = _TUNING_RATE if task.settings.fine_tune else _LEARNING_RATE
        self.learning_rate = learning_rate or usual_rate
        self.sampling = self.varied_sampling if task.settings.variety else Sampling()
        self.optimizer = torch.optim.AdamW(self.valuer.parameters(), weight_decay=0.01)

    @property
    def valuer(self) -> torch.nn.Module:
        """The module from a viewer's features to the cost of each part of its outcome."""
        return self.network

    def play(
        self,
        batch: BatchType,
        observations: np.ndarray,
        noise: np.ndarray,
        rng: np.random.Generator,
    ) -> FrameResult:
        """Play one frame in each copy, by the fitted worths plus noise of that copy's size."""
        raise NotImplementedError

    def costs_between(self, own: np.ndarray, forks: np.ndarray) -> np.ndarray:
        """Return the costs that stand in for later frames where a copy and its fork differ."""
        return own

    def forecast_loss(self, rng: np.random.Generator) -> torch.Tensor | float:
        """Return the loss of the channel forecast, for a network that has one."""
        return 0.0

    def learn(self, this_round: Round, advance: Callable[[int], object], logger: Logger) -> None:
        rng = np.random.default_rng(this_round.seed)
        samples: list[_Sample] = []
        done = this_round.steps.start
        losses = [0.0]
        copies = 2 * self.sampling.pairs
        longest = min(self.sampling.frames, self.task.most_frames - 1)
        while done < this_round.steps.stop:
            known = len(samples)
            for _ in range(self.sampling.batches_per_fit):
                frames = min(longest, math.ceil((this_round.steps.stop - done) / copies))
                if frames:
                    samples += self._collect_samples(frames, rng)
                    advance(copies * frames)
                    done += copies * frames
            rate = self.learning_rate * max(1 - done / this_round.total, 0.02)
            self.optimizer.param_groups[0]["lr"] = rate
            uses = self.sampling.uses_per_sample * (len(samples) - known)
            for _ in range(math.ceil(uses / _SAMPLES_PER_UPDATE)):
                losses.append(self._fit(samples, rng))
        if not samples and _NOTHING_LEARNED not in self.task.notes:
            self.task.notes.append(_NOTHING_LEARNED)
        logger.record("value/loss", float(np.mean(losses)))

    def _collect_samples(self, frames: int, rng: np.random.Generator) -> Iterator[_Sample]:
        """Play a batch in which one half follows the policy and the other is forked from it."""
        pairs = self.sampling.pairs
        variety = self.stage.draw(rng) if self.task.settings.variety and self.stage.draw else {}
        env = self.task.environment(2 * pairs, **variety | {"frames": frames + 1})
        batch = cast(BatchType, env.batch)
        own, forks = slice(pairs), slice(pairs, None)
        out = batch.new_output()
        batch.reset(np.arange(batch.copies), out, rng.integers(2**62, size=2 * pairs).tolist())
        observations = out.observations
        no_noise = np.zeros(2 * pairs)
        for _ in range(frames // (1 + _LOOKAHEAD)):
            batch.copy_rows(own, forks)
            observations[forks] = observations[own]
            noise = np.append(no_noise[own], rng.uniform(0.3, 1, pairs))
            frame = first_frame = self.play(batch, observations, noise, rng)
            later = np.zeros(pairs)
            for _ in range(_LOOKAHEAD):
                frame = self.play(batch, frame.observations, no_noise, rng)
                later += frame.rewards[forks] - frame.rewards[own]
            costs = self.costs_between(frame.costs[own], frame.costs[forks])
            later -= (costs * (frame.outcomes[forks] - frame.outcomes[own])).sum(axis=(1, 2))
            observations = frame.observations
            differences = first_frame.outcomes[forks] - first_frame.outcomes[own]
            # Noise grows with the size of the difference, so each sample is divided by that size.
            # An outcome's first part is its worth, and one viewer's scale keeps the size above 0.
            sizes = np.hypot(np.linalg.norm(differences[..., 0], axis=1), first_frame.scales[own])
            for row in np.flatnonzero(differences.any(axis=(1, 2))):
                differs = differences[row].any(axis=1)
                scaled = (differences[row, differs] / sizes[row]).astype(np.float32)
                yield _Sample(first_frame.features[row, differs], scaled, later[row] / sizes[row])

    def _fit(self, samples: list[_Sample], rng: np.random.Generator) -> float:
        """Take one gradient step on a random draw of the samples, and return its loss."""
        chosen = [samples[at] for at in rng.integers(len(samples), size=_SAMPLES_PER_UPDATE)]
        features, differences, rewards = zip(*chosen, strict=True)
        costs = self.valuer(np.concatenate(features))
        owners = np.repeat(np.arange(len(chosen)), [len(each) for each in features])
        viewer_costs = (costs * torch.as_tensor(np.concatenate(differences)).to(costs)).sum(dim=1)
        predicted = -costs.new_zeros(len(chosen)).index_add_(
            0, torch.as_tensor(owners, device=costs.device), viewer_costs
        )
        loss = (predicted - costs.new_tensor(rewards)).square().mean()
        self.optimizer.zero_grad()
        (loss + self.forecast_loss(rng)).backward()
        torch.nn.utils.clip_grad_norm_(self.valuer.parameters(), 1.0)
        self.optimizer.step()
        return loss.item()
