# python -m rl_zoo3.train --algo ppo --env WimaxMulticastShortlist-v0 \
#     --gym-packages wimax_env --conf-file docs/examples/zoo_ppo.yml
WimaxMulticastShortlist-v0:
  policy: MlpPolicy
  n_timesteps: 2000000
  n_envs: 64
  normalize: true
  n_steps: 64
  batch_size: 1024
  n_epochs: 4
  gamma: 1.0
  gae_lambda: 0.8
  learning_rate: lin_0.003
