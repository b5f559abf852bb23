"""Learning from the true return what a frame's outcome is worth to the frames after it.

Channels do not depend on the schedule, so an episode can be forked: twins get different outcomes
in one frame, then meet the same channels under the same policy. The difference of their later
rewards is free of all other luck. It is regressed on the difference of their outcomes, viewer by
viewer, and the policy schedules by the fitted worths: policy iteration with an additive value.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from agents.learning.imitation import imitate, imitation_optimizer
from agents.learning.learner import Learner, Round
from agents.runs.task import Task

_PAIRS = 32  # of twins in one batch
_FRAMES = 45  # before another scenario is drawn
_LOOKAHEAD = 2  # frames of real reward, before the fitted value stands in for the rest
_BATCHES_PER_FIT, _SAMPLES_PER_UPDATE, _USES_PER_SAMPLE = 4, 256, 8
_LEARNING_RATE, _TUNING_RATE = 3e-3, 2e-3


class ValueModel:
    """What value learning needs of a kind of environment."""

    network: Any  # the part that acts
    valuer: torch.nn.Module  # from a viewer's features to the cost of each part of its outcome

    def scenario(self, rng: np.random.Generator) -> dict[str, Any]:
        """Other arguments to train under, with `variety`."""
        raise NotImplementedError

    def play(
        self, batch: Any, observations: np.ndarray, noise: np.ndarray, rng: Any
    ) -> "FrameResult":
        """One frame in each copy, by the fitted worths, blurred by `noise` (one number a copy)."""
        raise NotImplementedError

    def costs_between(self, own: np.ndarray, twins: np.ndarray) -> np.ndarray:
        """The fitted costs that stand in for all that follows where two twins still differ."""
        return own

    def other_loss(self, lessons: list[Any], rng: np.random.Generator) -> Any:
        """Of whatever else the network learns from the same frames."""
        return 0.0

    def forget(self) -> None:
        """The weights have changed."""


class FrameResult(NamedTuple):
    features: np.ndarray  # (B, N, F)
    costs: np.ndarray  # (B, N, C) as the valuer gave them
    outcomes: np.ndarray  # (B, N, C) later reward falls by costs times outcomes
    scales: np.ndarray  # (B,) the size of one viewer's outcome
    rewards: np.ndarray  # (B,)
    observations: np.ndarray  # of the next frame
    lessons: Any = None  # for `other_loss`


class _Sample(NamedTuple):
    features: np.ndarray  # of the viewers whose outcomes differed
    differences: np.ndarray
    later_reward: float


class ValueLearner(Learner):
    """The value first; then, if asked, the planning network imitates the optimum under it."""

    def __init__(self, task: Task, model: ValueModel) -> None:
        self.task, self.model, self.module = task, model, model.network
        self.optimizers = [torch.optim.AdamW(model.valuer.parameters(), weight_decay=0.01)]
        if task.settings.imitation_steps:
            self.optimizers.append(imitation_optimizer(model.network))

    def stages(self) -> dict[str, int]:
        return {"value": self.task.settings.steps, "imitation": self.task.settings.imitation_steps}

    def network(self) -> Any:
        self.model.forget()
        return self.module

    def learn(self, lesson: Round, advance: Callable[[int], object], logger: Any) -> None:
        rng = np.random.default_rng(lesson.seed)
        if lesson.stage == "imitation":
            draw = self.model.scenario if self.task.settings.variety else None
            loss = imitate(self.network(), self.optimizers[1], self.task, lesson, advance, draw)
            logger.record("imitation/loss", loss)
            return
        settings = self.task.settings
        first_rate = settings.learning_rate or (
            _TUNING_RATE if settings.fine_tune else _LEARNING_RATE
        )
        samples: list[_Sample] = []
        lessons: list[Any] = []
        done, losses = lesson.steps.start, [0.0]
        while done < lesson.steps.stop:
            known = len(samples)
            for _ in range(_BATCHES_PER_FIT):
                frames = min(_FRAMES, -(-(lesson.steps.stop - done) // (2 * _PAIRS)))
                if frames:
                    samples += self._forks(frames, lessons, rng)
                    advance(2 * _PAIRS * frames)
                    done += 2 * _PAIRS * frames
            rate = first_rate * max(1 - done / lesson.total, 0.02)
            self.optimizers[0].param_groups[0]["lr"] = rate
            for _ in range(-(-_USES_PER_SAMPLE * (len(samples) - known) // _SAMPLES_PER_UPDATE)):
                losses.append(self._fit(samples, lessons, rng))
        logger.record("value/loss", float(np.mean(losses)))

    def _forks(
        self, frames: int, lessons: list[Any], rng: np.random.Generator
    ) -> Iterator[_Sample]:
        """Half of a batch follows the policy. The other half is forked from it again and again."""
        variety = self.model.scenario(rng) if self.task.settings.variety else {}
        batch = self.task.environment(2 * _PAIRS, **variety | {"frames": frames + 1}).batch
        out, own, twins = batch.new_output(), slice(_PAIRS), slice(_PAIRS, None)
        batch.reset(
            np.arange(batch.copies), out, [int(s) for s in rng.integers(2**62, size=2 * _PAIRS)]
        )
        observations, still = out.observations, np.zeros(2 * _PAIRS)
        for _ in range(frames // (1 + _LOOKAHEAD)):
            batch.copy_rows(own, twins)
            observations[twins] = observations[own]
            noise = np.append(still[own], rng.uniform(0.3, 1, _PAIRS))
            frame = fork = self.model.play(batch, observations, noise, rng)
            later = np.zeros(_PAIRS)
            for _ in range(_LOOKAHEAD):
                frame = self.model.play(batch, frame.observations, still, rng)
                later += frame.rewards[twins] - frame.rewards[own]
                if frame.lessons is not None:
                    lessons.append(frame.lessons)
            costs = self.model.costs_between(frame.costs[own], frame.costs[twins])
            later -= (costs * (frame.outcomes[twins] - frame.outcomes[own])).sum(axis=(1, 2))
            observations, differences = (
                frame.observations,
                fork.outcomes[twins] - fork.outcomes[own],
            )
            # Noise grows with the size of the difference, so each sample is scaled to match.
            sizes = np.hypot(np.linalg.norm(differences[..., 0], axis=1), fork.scales[own])
            for row in np.flatnonzero(differences.any(axis=(1, 2))):
                differs = differences[row].any(axis=1)
                scaled = (differences[row, differs] / sizes[row]).astype(np.float32)
                yield _Sample(fork.features[row, differs], scaled, later[row] / sizes[row])

    def _fit(self, samples: list[_Sample], lessons: list[Any], rng: np.random.Generator) -> float:
        chosen = [samples[at] for at in rng.integers(len(samples), size=_SAMPLES_PER_UPDATE)]
        features, differences, rewards = zip(*chosen, strict=True)
        costs = self.model.valuer(np.concatenate(features))
        owners = np.repeat(np.arange(len(chosen)), [len(each) for each in features])
        falls = (costs * torch.as_tensor(np.concatenate(differences)).to(costs)).sum(dim=1)
        predicted = -costs.new_zeros(len(chosen)).index_add_(
            0, torch.as_tensor(owners, device=costs.device), falls
        )
        loss = (predicted - costs.new_tensor(rewards)).square().mean()
        self.optimizers[0].zero_grad()
        (loss + self.model.other_loss(lessons, rng)).backward()
        torch.nn.utils.clip_grad_norm_(self.model.valuer.parameters(), 1.0)
        self.optimizers[0].step()
        return loss.item()
