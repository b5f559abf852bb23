"""Imitation of a teacher, on the states that the agent itself reaches (DAgger).

The exact optimum names the SSs that the best completion of the current tables satisfies. Any is
a right pick, so the loss is the negative log of their total probability. A second term asks each
logit to say whether its SS is one of them: it gives every candidate a signal, and keeps the
policy from putting the hard choices off. The teacher is used only here, never when acting.
"""

from collections.abc import Callable

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.logger import Logger
from torch.nn import functional

from agents.learning.learner import Learner, Round
from agents.networks.base import Network
from agents.networks.masks import EXCLUDED
from agents.runs.recipes import Stage
from agents.runs.task import Task
from baselines.exact.dynamic import best_additions
from baselines.policies.reference import Reference
from baselines.policies.single_frame import Optimal
from wimax_env.checks import InputError, import_object
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.batch import Batch

_COPIES = 256
_DRAWN_SCENARIOS = 4  # that share the copies in one round
_WARM_UP_STEPS = 10_000


class _ExactTeacher(Optimal):
    """The exact optimum under the `worths` that it is given, solved on the batch's own arrays."""

    worths: np.ndarray
    pruned = False

    def plan_row(self, batch: Batch, row: int) -> np.ndarray:
        added = best_additions(batch.state, row, self.worths[row], pruned=self.pruned)
        if added is None:
            raise InputError("these cells have too many table states for imitation; use RL alone")
        return np.flatnonzero(added | batch.state.subscribers["satisfied"][row])

    def replan_row(self, batch: Batch, row: int, sent: np.ndarray) -> np.ndarray:
        return self.plan_row(batch, row)


class Lesson:
    """One vector environment that the network plays, with its teacher."""

    def __init__(self, learner: "Imitation", env: VectorEnv, seed: int) -> None:
        self.network, self.env = learner.network, env
        self.teacher = (learner.teacher or _ExactTeacher)(env)
        self.pruned = learner.pruned
        self.observations, _ = env.reset(seed=seed)

    def score(self) -> tuple[torch.Tensor, np.ndarray]:
        """Return the network's logits, and what each SS is worth to the exact optimum."""
        scores = self.network(self.observations)
        logits = scores[0] if isinstance(scores, tuple) else scores  # a critic adds its values
        return logits, self.env.batch.state.subscribers["value"]

    def frame_loss(self, rows: np.ndarray, episode_over: np.ndarray) -> torch.Tensor | float:
        """Return a further loss for the frames that have just ended in `rows`."""
        return 0.0

    def step(self) -> torch.Tensor:
        """Take one sampled step in each copy. Returns the loss, summed over copies."""
        logits, worths = self.score()
        if isinstance(self.teacher, _ExactTeacher):
            self.teacher.worths, self.teacher.pruned = np.ascontiguousarray(worths), self.pruned
        if self.teacher.replans:
            right = self.teacher.best_actions()
        else:  # such a rule knows only its next action
            right = self.teacher.predict(self.observations)[0][:, None] == range(logits.shape[1])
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
        serials = self.env.batch.state.cells["serial"].copy()
        observations, _, terminated, truncated, _ = self.env.step(actions)
        frame_ended = self.env.batch.state.cells["serial"] != serials
        if frame_ended.any():
            loss = loss + self.frame_loss(np.flatnonzero(frame_ended), terminated | truncated)
        self.observations = observations
        return loss


class Imitation(Learner):
    """Imitates `teacher` or, without one, the exact optimum, by a `pruned` search if asked.

    `lesson` names a subclass of `Lesson`, as `module:name`.
    """

    def __init__(
        self,
        task: Task,
        stage: Stage,
        network: Network,
        learning_rate: float = 3e-3,
        teacher: type[Reference] | None = None,
        pruned: bool = False,
        lesson: str | None = None,
    ) -> None:
        super().__init__(task, stage, network)
        self.learning_rate, self.teacher, self.pruned = learning_rate, teacher, pruned
        self.lesson_class = import_object(lesson) if lesson else Lesson
        self.optimizer = torch.optim.AdamW(
            network.parameters(), betas=(0.9, 0.99), weight_decay=0.01
        )

    def learn(self, this_round: Round, advance: Callable[[int], object], logger: Logger) -> None:
        steps, total, seed = this_round
        torch.manual_seed(seed)
        lessons = [
            self.lesson_class(self, env, seed + index * _COPIES)
            for index, env in enumerate(self._environments(np.random.default_rng(seed)))
        ]
        losses = []
        for done in steps[::_COPIES]:
            warm_up = min((done + _COPIES) / _WARM_UP_STEPS, 1)
            self.optimizer.param_groups[0]["lr"] = self.learning_rate * warm_up * (1 - done / total)
            loss = torch.stack([lesson.step() for lesson in lessons]).sum() / _COPIES
            self.optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
            self.optimizer.step()
            losses.append(loss.item())
            advance(_COPIES)
        logger.record("imitation/loss", float(np.mean(losses)))

    def _environments(self, rng: np.random.Generator) -> list[VectorEnv]:
        """Share the copies among the user's scenario and those that `variety` adds."""
        task, draw = self.task, self.stage.draw
        if task.settings.variety and draw is not None:
            groups = [(_COPIES // _DRAWN_SCENARIOS, draw(rng)) for _ in range(_DRAWN_SCENARIOS)]
        else:
            groups = task.mixed_scenarios()
            groups.insert(0, (_COPIES - sum(count for count, _ in groups), {}))
        mode = {"autoreset_mode": AutoresetMode.SAME_STEP}
        return [task.environment(n, **mode | self.stage.environment | each) for n, each in groups]
