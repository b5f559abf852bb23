"""REINFORCE in bare PyTorch on the vector environment, with a linear score shared by all SSs."""

import gymnasium as gym
import numpy as np
import torch

import wimax_env

torch.manual_seed(0)
env = gym.make_vec("WimaxMulticast-v0", 128, subscribers=30, autoreset_mode="Disabled")
score = torch.nn.Linear(2, 1, bias=False)
optimizer = torch.optim.Adam(score.parameters(), lr=0.2)

for update in range(31):
    # Eight copies play each cell, and serve as each other's baseline.
    observations, info = env.reset(seed=[16 * update + copy // 8 for copy in range(128)])
    returns, log_probs, playing = np.zeros(128), torch.zeros(128), np.ones(128, bool)
    while playing.any():
        parts = wimax_env.decode_observation(observations)
        costs = parts["bs_cost_khz"] + parts["relay_cost_khz"]
        features = np.log(np.stack([parts["gain"], costs], axis=-1) + 1e-6).astype(np.float32)
        logits = score(torch.from_numpy(features)).squeeze(-1)
        logits = torch.cat([logits, torch.full((128, 1), -1e4)], dim=1)  # stop comes last
        illegal = torch.from_numpy(info["action_mask"] == 0)
        policy = torch.distributions.Categorical(logits=logits.masked_fill(illegal, -1e8))
        actions = policy.sample()
        log_probs = log_probs + policy.log_prob(actions)
        observations, rewards, terminated, truncated, info = env.step(actions.numpy())
        returns += rewards
        playing = ~(terminated | truncated)

    advantages = returns - returns.reshape(16, 8).mean(axis=1).repeat(8)
    optimizer.zero_grad()
    (-(torch.from_numpy(advantages) * log_probs).mean()).backward()
    optimizer.step()
    if update % 10 == 0:
        gain, cost = score.weight[0].tolist()
        print(f"update {update}: {returns.mean():.2f} Mbit/s, gain^{gain:.1f} cost^{cost:.1f}")
