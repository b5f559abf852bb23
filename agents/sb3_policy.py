"""The shared network as a policy for sb3-contrib's MaskablePPO."""

from typing import Any

import torch
from sb3_contrib.common.maskable.distributions import MaskableDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule

from agents.networks.legality import restricted
from agents.networks.shared import Architecture, SharedNetwork
from wimax_env.envs.layout import STREAM, layout_of


class SharedPolicy(MaskableActorCriticPolicy):
    """`MaskablePPO(SharedPolicy, env)`; `policy_kwargs` may set `width` and `depth`."""

    def __init__(
        self,
        *args: Any,
        width: int = Architecture.width,
        depth: int = Architecture.depth,
        without: tuple[str, ...] = (),
        caution: float = 0.0,
        **kwargs: Any,
    ) -> None:
        self._shape: dict[str, Any] = {
            "width": width,
            "depth": depth,
            "without": tuple(without),
            "caution": caution,
        }
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        stream = layout_of(self.features_dim) is STREAM
        self.network = SharedNetwork(Architecture(stream=stream, **self._shape))
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape

    def _evaluate(self, obs: Any, action_masks: Any) -> tuple[MaskableDistribution, torch.Tensor]:
        if isinstance(action_masks, torch.Tensor):
            action_masks = action_masks.cpu().numpy()
        scores = self.network(restricted(obs.cpu().numpy(), action_masks))
        return self.action_dist.proba_distribution(scores.logits), scores.values[:, None]

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        distribution, values = self._evaluate(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: torch.Tensor, actions: torch.Tensor, action_masks: Any = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        distribution, values = self._evaluate(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any, action_masks: Any = None) -> MaskableDistribution:
        return self._evaluate(obs, action_masks)[0]

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self._evaluate(obs, None)[1]
