"""Tianshou's PPO on the shortlist or, with --masked, on the full action space.

Needs the `libraries` extra.
"""

import argparse

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

import agents
import baselines
import wimax_env

COPIES, STEPS_PER_UPDATE = 64, 2048


def train(steps, seed=0, masked=False, after_update=None):
    def make():
        if masked:
            return wimax_env.wrappers.TianshouMask(gym.make("WimaxMulticast-v0"))
        return gym.make("WimaxMulticastShortlist-v0")

    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002  (Tianshou shuffles with it)
    plain = make().unwrapped
    nets = [Net(state_shape=plain.observation_space.shape, hidden_sizes=[64, 64]) for _ in range(2)]
    actor = DiscreteActor(
        preprocess_net=nets[0], action_shape=plain.action_space.n, softmax_output=False
    )
    critic = DiscreteCritic(preprocess_net=nets[1])
    if masked:  # Tianshou's own networks cannot read an observation that holds a mask
        actor, critic = agents.MaskedActor(actor), agents.MaskedCritic(critic)
    policy = ProbabilisticActorPolicy(
        actor=actor,
        dist_fn=lambda logits: torch.distributions.Categorical(logits=logits),
        action_space=plain.action_space,
        action_scaling=False,
    )
    algorithm = PPO(
        policy=policy,
        critic=critic,
        optim=AdamOptimizerFactory(lr=2e-3),
        gamma=1.0,
        gae_lambda=0.8,
        return_scaling=True,
    )
    envs = DummyVectorEnv([make] * COPIES)
    envs.seed(seed * COPIES)
    collector = Collector(algorithm, envs, VectorReplayBuffer(STEPS_PER_UPDATE, COPIES))
    algorithm.run_training(
        OnPolicyTrainerParams(
            training_collector=collector,
            training_fn=after_update and (lambda _, done: after_update(algorithm, done)),
            max_epochs=1,
            epoch_num_steps=steps,
            collection_step_num_env_steps=STEPS_PER_UPDATE,
            update_step_num_repetitions=4,
            batch_size=256,
            show_progress=False,
            verbose=False,
        )
    )
    return algorithm


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--masked", action="store_true")
    flags = parser.parse_args()
    torch.set_num_threads(1)
    trained = train(flags.steps, flags.seed, flags.masked)
    baselines.compare({"mine": trained}, wimax_env.draw_cells(500)).print()
