# python -m rl_zoo3.train --algo ppo --env WimaxMulticastShortlist-v0 \
#     --gym-packages wimax_env --conf-file docs/examples/zoo_ppo.yml
WimaxMulticastShortlist-v0: &shortlist
  policy: MlpPolicy
  n_timesteps: 1500000
  n_envs: 64
  normalize: true
  n_steps: 32
  batch_size: 256
  n_epochs: 4
  gamma: 1.0
  gae_lambda: 0.8
  learning_rate: lin_0.002

WimaxStreamShortlist-v0:
  <<: *shortlist
  n_timesteps: 2000000
  gamma: 0.95
