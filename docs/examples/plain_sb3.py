"""Plain SB3: an MlpPolicy with no masks. Illegal picks are skipped, so it runs as it is."""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import baselines

env = Monitor(gym.make("wimax_env:WimaxMulticast-v0", subscribers=10, bandwidth_khz=1000))
model = PPO("MlpPolicy", env, seed=0).learn(4096)
print("PPO", evaluate_policy(model, env, n_eval_episodes=20, deterministic=False))
print("BGWA_NT", evaluate_policy(baselines.BGWA_NT(env), env, n_eval_episodes=20))
