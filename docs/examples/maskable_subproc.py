"""MaskablePPO with the shared network, each copy of the environment in a process of its own."""

import gymnasium as gym
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import agents
import baselines
import wimax_env

if __name__ == "__main__":
    scenario = {"subscribers": (10, 30)}
    env = make_vec_env(
        lambda: gym.make("wimax_env:WimaxMulticast-v0", **scenario),
        n_envs=2,
        seed=0,
        vec_env_cls=SubprocVecEnv,
    )
    model = MaskablePPO(agents.SharedPolicy, env, n_steps=256, n_epochs=2, gamma=1.0, seed=0)
    model.learn(1024)
    env.close()
    baselines.compare({"mine": model}, wimax_env.draw_cells(50, **scenario)).print()
