"""PPO in TorchRL, with a masked categorical policy. Needs the `torchrl` extra."""

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from wimax_env.wrappers import TorchRLMask

torch.manual_seed(0)
inner = gym.make("WimaxMulticast-v0", subscribers=10, bandwidth_khz=1000)
env = GymWrapper(TorchRLMask(inner), categorical_action_encoding=True)
env.set_seed(0)
inputs, actions = inner.observation_space.shape[0], int(inner.action_space.n)

actor = ProbabilisticActor(
    TensorDictModule(MLP(inputs, actions, num_cells=[64, 64]), ["observation"], ["logits"]),
    in_keys={"logits": "logits", "mask": "action_mask"},
    distribution_class=MaskedCategorical,
    return_log_prob=True,
)
critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]), in_keys=["observation"])
advantage, loss = GAE(gamma=1.0, lmbda=0.95, value_network=critic), ClipPPOLoss(actor, critic)
optimizer = torch.optim.Adam(loss.parameters(), lr=1e-3)

for update in range(3):
    with torch.no_grad():
        batch = advantage(env.rollout(256, actor, break_when_any_done=False))
    assert batch["action_mask"].gather(1, batch["action"][:, None]).all()
    terms = loss(batch)
    optimizer.zero_grad()
    (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
    optimizer.step()
    print(f"update {update}: {batch['next', 'reward'].mean():.3f} Mbit/s per step")
