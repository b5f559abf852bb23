"""Record BGWA's play as a Minari data set, and get the environment back from it.

Needs the `libraries` extra. The data set goes to Minari's folder, or to MINARI_DATASETS_PATH.
"""

import gymnasium as gym
import minari

import baselines
import wimax_env

channel = wimax_env.Channel(shadowing_db=4)
env = minari.DataCollector(gym.make("WimaxMulticast-v0", generator="path_loss", channel=channel))
teacher = baselines.BGWA_NT(env)
for seed in range(20):
    observation, info = env.reset(seed=seed)
    terminated = False
    while not terminated:
        observation, _, terminated, _, info = env.step(teacher.predict(observation)[0].item())
env.create_dataset("wimax/bgwa_nt-v0", algorithm_name="BGWA_NT", description="BGWA_NT on 20 cells")

dataset = minari.load_dataset("wimax/bgwa_nt-v0")
recovered = dataset.recover_environment()
same = (recovered.reset(seed=0)[0] == dataset[0].observations[0]).all()
print(f"{dataset.total_episodes} episodes; the environment is the same: {same}")
