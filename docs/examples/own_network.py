"""A small attention network on tokens, which learns any of the four kinds and then scores itself.

    python docs/examples/own_network.py --env stream

It imitates the best picks of each frame. Where an episode is one frame, it then improves by policy
gradient.
"""

import argparse
import time

import gymnasium as gym
import numpy as np
import torch
from torch import nn
from torch.nn import functional

import agents
import baselines  # this also registers the environments

# For each kind: its id, and the suite that scores it.
KINDS = {
    "multicast": ("WimaxMulticast-v0", "default-v1"),
    "reuse": ("WimaxReuse-v0", "reuse-v1"),
    "stream": ("WimaxStream-v0", "stream-v1"),
    "broadcast": ("WimaxBroadcast-v0", "broadcast-v1"),
}
ONE_FRAME = ("multicast", "reuse")
COPIES, ILLEGAL = 32, -1e8


def with_logs(features):
    """Add each quantity's logarithm, in which a ratio such as gain per kHz is a difference."""
    return torch.cat([features, features.abs().logit(eps=1e-3) / 3], dim=-1)


def mlp(inputs, width, outputs):
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, outputs))


def pool(rows, groups, count):
    """Pool each group's rows: the sum of half of the channels, and the maximum of the rest."""
    first, second = rows.relu().chunk(2, dim=1)
    empty = torch.zeros(count, first.shape[1], device=rows.device)
    largest = empty.scatter_reduce(0, groups[:, None].expand_as(second), second, "amax")
    return torch.cat([empty.index_add(0, groups, first).log1p(), largest], dim=1)


class Attention(nn.Module):
    """Pools actions and viewers into their groups, which attend to each other and to the cell."""

    def __init__(self, example, width=32, depth=2):
        super().__init__()
        names = agents.tokens(example).names
        self.embed = nn.ModuleDict({k: mlp(2 * len(v), width, width) for k, v in names.items()})
        self.attend = nn.ModuleList(
            nn.TransformerEncoderLayer(width, 2, width, 0.0, batch_first=True, norm_first=True)
            for _ in range(depth)
        )
        self.update = nn.ModuleList(mlp(width, width, width) for _ in range(depth))
        self.score, self.stop = nn.Linear(width, 1), nn.Linear(width, 1)

    def forward(self, observations):
        """Return a logit for each action."""
        tokens = agents.tokens(observations)
        cell = self.embed["context"](with_logs(tokens.context))
        # To save time, work only on the groups that have a viewer, and on their legal actions.
        sizes = torch.zeros(len(cell), int(tokens.action_group.max()) + 1, device=cell.device)
        in_use = sizes.scatter_add(1, tokens.viewer_group, tokens.viewer_mask.float()) > 0
        ranks, used = in_use.cumsum(dim=1) - 1, in_use.sum(dim=1, keepdim=True)
        batch, count = len(cell), max(int(used.max()), 1)
        legal = tokens.mask[:, :-1] & in_use.gather(1, tokens.action_group)

        def listed(part, mask, groups):
            """Embed the marked rows of all copies as one list, and number their groups."""
            copy, place = mask.nonzero(as_tuple=True)
            rows = self.embed[part](with_logs(getattr(tokens, part)[copy, place]))
            return rows + cell.index_select(0, copy), copy * count + ranks[
                copy, groups[copy, place]
            ]

        actions, of_action = listed("actions", legal, tokens.action_group)
        groups = pool(*listed("viewers", tokens.viewer_mask, tokens.viewer_group), batch * count)
        ignored = torch.arange(1 + count, device=cell.device) > used  # the cell comes first
        for attend, update in zip(self.attend, self.update, strict=True):
            groups = (groups + pool(actions, of_action, batch * count)).view(batch, count, -1)
            heard = attend(torch.cat([cell[:, None], groups], dim=1), src_key_padding_mask=ignored)
            cell, groups = heard[:, 0], heard[:, 1:].flatten(0, 1)
            actions = actions + update(actions + groups.index_select(0, of_action))
        picks = torch.full(legal.shape, ILLEGAL, device=cell.device)
        return torch.cat([picks.masked_scatter(legal, self.score(actions)), self.stop(cell)], dim=1)


def imitate(network, env_id, updates, seed):
    """Learn which actions are in a best way to finish the frame, also after a mistake."""
    env = gym.make_vec(env_id, COPIES, autoreset_mode="SameStep", max_episode_steps=300)
    observations, _ = env.reset(seed=seed)
    expert = baselines.Myopic(env)
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.005, total_steps=updates)
    for _ in range(updates):
        logits, tokens = network(observations), agents.tokens(observations)
        offered, best = logits > ILLEGAL, torch.as_tensor(expert.best_actions())
        best[:, -1] |= ~(best & offered).any(dim=1)
        # Of the best picks, prefer large gains, which end the frame in fewer steps.
        gains = tokens.actions[..., tokens.names["actions"].index("gain")].clamp(min=1e-3)
        best_logits = logits.masked_fill(~best, ILLEGAL) + functional.pad(gains.log(), (0, 1))
        loss = functional.binary_cross_entropy_with_logits(logits[offered], best[offered].float())
        loss += (logits.logsumexp(1) - best_logits.logsumexp(1)).mean()
        descend(optimizer, loss, network)
        schedule.step()
        is_free = torch.rand(COPIES, 1) < 0.2  # these copies make their own mistakes
        actions = torch.where(is_free, logits, best_logits).argmax(dim=1)
        observations = env.step(actions.numpy())[0]


def reinforce(network, env_id, updates, seed, plays=8):
    """Improve by policy gradient. The plays of one cell are each other's baseline, as in POMO."""
    env = gym.make_vec(env_id, COPIES, autoreset_mode="Disabled")
    optimizer = torch.optim.Adam(network.parameters(), lr=1e-4)
    rng = np.random.default_rng(seed)
    for _ in range(updates):
        seeds = rng.integers(2**31, size=COPIES // plays).repeat(plays)
        observations, _ = env.reset(seed=seeds.tolist())
        returns, log_probs, playing = (
            torch.zeros(COPIES),
            torch.zeros(COPIES),
            np.ones(COPIES, bool),
        )
        while playing.any():
            logits = network(observations[playing])
            policy = torch.distributions.Categorical(logits=logits)
            picks, actions = policy.sample(), np.zeros(COPIES, int)
            actions[playing] = picks
            log_probs[playing] += policy.log_prob(picks)
            observations, rewards, terminated, truncated, _ = env.step(actions)
            returns += torch.as_tensor(rewards)
            playing = playing & ~(terminated | truncated)
        by_cell = returns.view(-1, plays)
        advantages = by_cell / by_cell.mean(dim=1, keepdim=True).clamp(min=1e-6) - 1
        descend(optimizer, -(advantages.ravel() * log_probs).mean(), network)


def descend(optimizer, loss, network):
    optimizer.zero_grad()
    loss.backward()
    nn.utils.clip_grad_norm_(network.parameters(), 1.0)
    optimizer.step()


def train(kind, updates, seed=0):
    torch.manual_seed(seed)
    env_id = KINDS[kind][0]
    network = Attention(gym.make_vec(env_id).reset(seed=seed)[0])
    imitate(network, env_id, updates, seed)
    if kind in ONE_FRAME:
        reinforce(network, env_id, updates // 50, seed)
    return network


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", choices=KINDS, default="multicast")
    parser.add_argument("--updates", type=int, default=1500)
    flags = parser.parse_args()
    mine, suite = {"mine": train(flags.env, flags.updates)}, KINDS[flags.env][1]
    print(f"trained after {time.process_time():.0f} s of CPU time")
    if flags.env in ONE_FRAME:
        baselines.compare(mine, suite).print()
    else:
        baselines.compare_episodes(mine | {"myopic": "myopic"}, flags.env, suite).print()
