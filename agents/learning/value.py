"""Learning from the true return what a frame's outcome is worth to the frames after it.

Channels do not depend on the schedule, so an episode can be forked: two copies get different
outcomes in one frame, then meet the same channels under the same policy. The difference of their
later rewards is free of all other luck. It is regressed on the difference of their outcomes, viewer
by viewer, and the policy schedules by the fitted worths: policy iteration with an additive value.
"""

import math
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from agents.learning.imitation import imitate, imitation_optimizer
from agents.learning.learner import Learner, Round
from agents.networks.broadcast.network import BroadcastNetwork
from agents.networks.shared import SharedNetwork
from agents.runs.task import Task
from wimax_env.envs.batch import Batch
from wimax_env.types import Arguments

_LOOKAHEAD = 2  # frames of real reward, before the fitted value stands in for the rest
_SAMPLES_PER_UPDATE = 256
_LEARNING_RATE, _TUNING_RATE = 3e-3, 2e-3


BatchType = TypeVar("BatchType", bound=Batch)


class Sampling(NamedTuple):
    """How samples are collected and used. The defaults suit a run on one scenario."""

    pairs: int = 32  # of a copy and its fork, in one batch
    frames: int = 45  # of one batch
    batches_per_fit: int = 4
    uses_per_sample: int = 8


class ForecastSamples(NamedTuple):
    """Viewers' reports and their true channels, from which a forecast is learned."""

    features: np.ndarray
    reports_db: np.ndarray
    bands_db: np.ndarray  # the lower and upper bound of each true SNR


class FrameResult(NamedTuple):
    """One frame of B copies with N viewers each, as value learning sees it."""

    features: np.ndarray  # (B, N, F)
    costs: np.ndarray  # (B, N, C) as the valuer gave them
    outcomes: np.ndarray  # (B, N, C) later reward falls by costs times outcomes
    scales: np.ndarray  # (B,) the size of one viewer's outcome
    rewards: np.ndarray  # (B,)
    observations: np.ndarray  # of the next frame
    forecasts: ForecastSamples | None = None  # for `forecast_loss`


class ValueModel(Generic[BatchType]):
    """What value learning needs of a kind of environment."""

    network: SharedNetwork | BroadcastNetwork  # the part that acts
    valuer: torch.nn.Module  # from a viewer's features to the cost of each part of its outcome
    # With `variety`, each batch has a scenario of its own. Small batches meet thousands of
    # channels, where large ones would meet so few that the network learns them by heart.
    varied_sampling: Sampling

    def draw_scenario(self, rng: np.random.Generator) -> Arguments:
        """Draw other environment arguments to train under, with `variety`."""
        raise NotImplementedError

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

    def forecast_loss(
        self, forecasts: list[ForecastSamples], rng: np.random.Generator
    ) -> torch.Tensor | float:
        """Return the loss of the channel forecast, for a network that has one."""
        return 0.0


class _Sample(NamedTuple):
    features: np.ndarray  # of the viewers whose outcomes differed
    differences: np.ndarray
    later_reward: float


class ValueLearner(Learner):
    """Learns the value; then, if asked, the planning network imitates the optimum under it."""

    def __init__(self, task: Task, model: ValueModel) -> None:
        self.task, self.model, self.module = task, model, model.network
        self.sampling = model.varied_sampling if task.settings.variety else Sampling()
        self.optimizers = [torch.optim.AdamW(model.valuer.parameters(), weight_decay=0.01)]
        if task.settings.imitation_steps:
            assert isinstance(model.network, SharedNetwork)
            self.optimizers.append(imitation_optimizer(model.network))

    def stages(self) -> dict[str, int]:
        return {"value": self.task.settings.steps, "imitation": self.task.settings.imitation_steps}

    def network(self) -> SharedNetwork | BroadcastNetwork:
        return self.model.network

    def learn(self, this_round: Round, advance: Callable[[int], object], logger: Logger) -> None:
        rng = np.random.default_rng(this_round.seed)
        if this_round.stage == "imitation":
            draw = self.model.draw_scenario if self.task.settings.variety else None
            network = self.network()
            assert isinstance(network, SharedNetwork)
            loss = imitate(network, self.optimizers[1], self.task, this_round, advance, draw)
            logger.record("imitation/loss", loss)
            return
        settings = self.task.settings
        first_rate = settings.learning_rate
        if first_rate is None:
            first_rate = _TUNING_RATE if settings.fine_tune else _LEARNING_RATE
        samples: list[_Sample] = []
        forecasts: list[ForecastSamples] = []
        done = this_round.steps.start
        losses = [0.0]
        copies = 2 * self.sampling.pairs
        while done < this_round.steps.stop:
            known = len(samples)
            for _ in range(self.sampling.batches_per_fit):
                frames = min(
                    self.sampling.frames, math.ceil((this_round.steps.stop - done) / copies)
                )
                if frames:
                    samples += self._collect_samples(frames, forecasts, rng)
                    advance(copies * frames)
                    done += copies * frames
            rate = first_rate * max(1 - done / this_round.total, 0.02)
            self.optimizers[0].param_groups[0]["lr"] = rate
            uses = self.sampling.uses_per_sample * (len(samples) - known)
            for _ in range(math.ceil(uses / _SAMPLES_PER_UPDATE)):
                losses.append(self._fit(samples, forecasts, rng))
        logger.record("value/loss", float(np.mean(losses)))

    def _collect_samples(
        self, frames: int, forecasts: list[ForecastSamples], rng: np.random.Generator
    ) -> Iterator[_Sample]:
        """Play a batch in which one half follows the policy and the other is forked from it."""
        pairs = self.sampling.pairs
        variety = self.model.draw_scenario(rng) if self.task.settings.variety else {}
        batch = self.task.environment(2 * pairs, **variety | {"frames": frames + 1}).batch
        own, forks = slice(pairs), slice(pairs, None)
        out = batch.new_output()
        batch.reset(np.arange(batch.copies), out, rng.integers(2**62, size=2 * pairs).tolist())
        observations = out.observations
        no_noise = np.zeros(2 * pairs)
        for _ in range(frames // (1 + _LOOKAHEAD)):
            batch.copy_rows(own, forks)
            observations[forks] = observations[own]
            noise = np.append(no_noise[own], rng.uniform(0.3, 1, pairs))
            frame = first_frame = self.model.play(batch, observations, noise, rng)
            later = np.zeros(pairs)
            for _ in range(_LOOKAHEAD):
                frame = self.model.play(batch, frame.observations, no_noise, rng)
                later += frame.rewards[forks] - frame.rewards[own]
                if frame.forecasts is not None:
                    forecasts.append(frame.forecasts)
            costs = self.model.costs_between(frame.costs[own], frame.costs[forks])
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

    def _fit(
        self, samples: list[_Sample], forecasts: list[ForecastSamples], rng: np.random.Generator
    ) -> float:
        """Take one gradient step on a random draw of the samples, and return its loss."""
        chosen = [samples[at] for at in rng.integers(len(samples), size=_SAMPLES_PER_UPDATE)]
        features, differences, rewards = zip(*chosen, strict=True)
        costs = self.model.valuer(np.concatenate(features))
        owners = np.repeat(np.arange(len(chosen)), [len(each) for each in features])
        viewer_costs = (costs * torch.as_tensor(np.concatenate(differences)).to(costs)).sum(dim=1)
        predicted = -costs.new_zeros(len(chosen)).index_add_(
            0, torch.as_tensor(owners, device=costs.device), viewer_costs
        )
        loss = (predicted - costs.new_tensor(rewards)).square().mean()
        self.optimizers[0].zero_grad()
        (loss + self.model.forecast_loss(forecasts, rng)).backward()
        torch.nn.utils.clip_grad_norm_(self.model.valuer.parameters(), 1.0)
        self.optimizers[0].step()
        return loss.item()
