"""PPO in RLlib, with its action-masking module. Needs the `rllib` extra."""

import os

import gymnasium as gym
import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.examples.rl_modules.classes.action_masking_rlm import ActionMaskingTorchRLModule
from ray.tune.registry import register_env

from wimax_env.wrappers import RLlibMask

os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
ray.init("local", include_dashboard=False, num_cpus=2)
register_env("wimax", lambda arguments: RLlibMask(gym.make("WimaxMulticast-v0", **arguments)))

config = (
    PPOConfig()
    .environment("wimax", env_config={"subscribers": 10, "bandwidth_khz": 1000})
    .env_runners(num_env_runners=0)
    .training(gamma=1.0, train_batch_size_per_learner=512, num_epochs=2)
    .rl_module(rl_module_spec=RLModuleSpec(module_class=ActionMaskingTorchRLModule))
    .debugging(seed=0)
)
algorithm = config.build_algo()
for update in range(2):
    result = algorithm.train()["env_runners"]
    print(f"update {update}: {result['episode_return_mean']:.2f} Mbit/s")
algorithm.stop()
ray.shutdown()
