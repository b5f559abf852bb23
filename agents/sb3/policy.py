"""The shared network as a policy for sb3-contrib's MaskablePPO."""

import numpy as np
import torch
from sb3_contrib.common.maskable.distributions import MaskableDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule

from agents.agent import Agent
from agents.networks.base import refuse_export
from agents.networks.masks import EXCLUDED, allowed_actions, apply_mask, full_layout
from agents.networks.shared import Architecture, SharedNetwork, architecture_for
from wimax_env.checks import InputError
from wimax_env.types import Arguments, GymValue, Unchecked

_REFUSED = ("net_arch", "features_extractor_kwargs")  # SB3's arguments for its own networks


class SharedPolicy(MaskableActorCriticPolicy):
    """A policy for `MaskablePPO(SharedPolicy, env)`. Once trained, it plays cells of any size.

    Give these arguments to MaskablePPO as `policy_kwargs`.

    Args:
        width: the number of channels; even.
        depth: the rounds of pooling over stations and the cell.
        without: groups of input features to leave out: "tables", "rivals".
        caution: in a stream, the weight on a cut-off risk that only imitation trains.
        twins: False gives no probability to any but the first of SSs that are alike, nor to stop
            in a single frame. That is a little quicker, but breaks behaviour cloning.
    """

    any_size = True

    def __init__(
        self,
        *args: Unchecked,
        width: int = Architecture.width,
        depth: int = Architecture.depth,
        without: tuple[str, ...] = (),
        caution: float = 0.0,
        twins: bool = True,
        **kwargs: Unchecked,
    ) -> None:
        self._shape: Arguments = {
            "width": width,
            "depth": depth,
            "without": tuple(without),
            "caution": caution,
        }
        self._twins = twins
        self._architecture = architecture_for(
            args[0] if args else kwargs["observation_space"], **self._shape
        )
        for name in _REFUSED:
            if kwargs.get(name) is not None:
                raise InputError(f"SharedPolicy takes no {name}; set its width and depth")
        super().__init__(*args, **kwargs)
        slots = full_layout(self.features_dim).slots(self.features_dim)
        if slots + 1 != getattr(self.action_space, "n", None):
            raise InputError(
                "SharedPolicy reads one frame's observation, so it takes no frame stack"
            )

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = SharedNetwork(self._architecture)
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> Arguments:
        own = self._shape | {"twins": self._twins} | dict.fromkeys(_REFUSED)
        return super()._get_constructor_parameters() | own

    def _evaluate(
        self, obs: GymValue, action_masks: np.ndarray | torch.Tensor | None
    ) -> tuple[MaskableDistribution, torch.Tensor]:
        refuse_export("SharedPolicy")
        allowed = allowed_actions(action_masks, len(obs))
        observations = obs.cpu().numpy()
        if self._twins:
            logits, values = self.network.score_all_legal(observations)
        else:
            layout = full_layout(self.features_dim)
            logits, values = self.network(apply_mask(observations, layout, allowed))
        if allowed is not None:
            logits = logits.masked_fill(torch.as_tensor(~allowed, device=logits.device), EXCLUDED)
        return self.action_dist.proba_distribution(logits), values[:, None]

    def predict(
        self,
        observation: GymValue,
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, None]:
        """Choose legal actions for one observation or a batch, as `Agent.predict` does."""
        return Agent(self.network).predict(observation, None, None, deterministic, action_masks)

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False, action_masks: np.ndarray | None = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Return an action for each observation, with its value and its log probability."""
        distribution, values = self._evaluate(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: torch.Tensor, actions: torch.Tensor, action_masks: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        """Return the values, the log probabilities of `actions`, and the entropies."""
        distribution, values = self._evaluate(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(
        self, obs: GymValue, action_masks: np.ndarray | None = None
    ) -> MaskableDistribution:
        """Return the distribution over the legal actions of each observation."""
        return self._evaluate(obs, action_masks)[0]

    def predict_values(self, obs: GymValue) -> torch.Tensor:
        """Return the estimated value of each observation."""
        return self._evaluate(obs, None)[1]
