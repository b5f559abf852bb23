"""PPO from top to bottom in one file, with no RL library.

By default a plain MLP learns on the shortlist. With --shared, the project's shared network learns
on the full action space, where its logits are masked already.
"""

import argparse

import gymnasium as gym
import torch
from torch import nn

import agents
import baselines
import wimax_env

COPIES, HORIZON, EPOCHS, BATCH = 64, 32, 4, 256
CLIP, LAMBDA, RATE = 0.2, 0.8, 2e-3


class ActorCritic(nn.Module):
    def __init__(self, inputs, actions):
        super().__init__()
        self.critic, self.actor = (
            nn.Sequential(
                nn.Linear(inputs, 64),
                nn.Tanh(),
                nn.Linear(64, 64),
                nn.Tanh(),
                nn.Linear(64, outputs),
            )
            for outputs in (1, actions)
        )

    def forward(self, observations):
        return self.actor(observations), self.critic(observations).squeeze(-1)


def train(steps, seed=0, shared=False, after_update=None):
    torch.manual_seed(seed)
    env_id = "WimaxMulticast-v0" if shared else "WimaxMulticastShortlist-v0"
    envs = gym.make_vec(env_id, COPIES, autoreset_mode="SameStep")
    space, actions = envs.single_observation_space, int(envs.single_action_space.n)
    model = agents.SharedModule(space) if shared else ActorCritic(space.shape[0], actions)
    optimizer = torch.optim.Adam(model.parameters(), RATE, eps=1e-5)
    observations = torch.from_numpy(envs.reset(seed=seed * COPIES)[0])
    updates = -(-steps // (COPIES * HORIZON))

    for update in range(updates):
        optimizer.param_groups[0]["lr"] = RATE * (1 - update / updates)
        rollout = []
        with torch.no_grad():
            for _ in range(HORIZON):
                logits, values = model(observations)
                policy = torch.distributions.Categorical(logits=logits)
                picks = policy.sample()
                following, rewards, terminated, truncated, _ = envs.step(picks.numpy())
                rewards = torch.from_numpy(rewards / 30).float()  # about one an episode
                goes_on = torch.from_numpy(~(terminated | truncated))
                rollout.append(
                    (observations, picks, policy.log_prob(picks), values, rewards, goes_on)
                )
                observations = torch.from_numpy(following)
            next_values = model(observations)[1]
        seen, picks, log_probs, values, rewards, goes_on = map(
            torch.stack, zip(*rollout, strict=True)
        )

        advantages, advantage = torch.zeros_like(rewards), 0.0
        for step in reversed(range(HORIZON)):  # episodes are short, so nothing is discounted
            surprise = rewards[step] + goes_on[step] * next_values - values[step]
            advantages[step] = advantage = surprise + LAMBDA * goes_on[step] * advantage
            next_values = values[step]
        samples = [
            x.flatten(0, 1) for x in (seen, picks, log_probs, advantages, advantages + values)
        ]

        for _ in range(EPOCHS):
            for rows in torch.randperm(COPIES * HORIZON).split(BATCH):
                seen, picks, log_probs, advantages, returns = (x[rows] for x in samples)
                logits, values = model(seen)
                ratio = (
                    torch.distributions.Categorical(logits=logits).log_prob(picks) - log_probs
                ).exp()
                advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
                gain = torch.min(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
                optimizer.zero_grad()
                (0.5 * (values - returns).square().mean() - gain.mean()).backward()
                nn.utils.clip_grad_norm_(model.parameters(), 0.5)
                optimizer.step()
        if after_update:
            after_update(model, (update + 1) * COPIES * HORIZON)
    return model


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=400_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shared", action="store_true")
    flags = parser.parse_args()
    torch.set_num_threads(1)
    trained = train(flags.steps, flags.seed, flags.shared)
    baselines.compare({"mine": trained}, wimax_env.draw_cells(500)).print()
