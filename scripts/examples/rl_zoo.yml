# PPO for RL Zoo, for any of our envs; rl_zoo.py has the command. Give env options with
# --env-kwargs, not here: the Zoo would leave those of this file out of its evaluation env.
default:
  policy: MlpPolicy
  policy_kwargs: dict(net_arch=[32, 32])
  normalize: "{'norm_obs': False, 'norm_reward': True}"
  n_timesteps: 1000000
  n_envs: 32
  n_steps: 64
  batch_size: 512
  n_epochs: 3
  gamma: 1.0
  gae_lambda: 0.9
  ent_coef: 0.02
  learning_rate: lin_3e-3
