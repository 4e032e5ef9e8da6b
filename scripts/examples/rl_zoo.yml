# PPO for RL Zoo: python -m rl_zoo3.train --algo ppo --env AHT-FourSensor-v0 \
#     --gym-packages aht_gym --conf-file scripts/examples/rl_zoo.yml
default:
  policy: MlpPolicy
  policy_kwargs: dict(net_arch=[32, 32])
  env_kwargs: {horizon: 20, observation: features, reward: shaped, truth: target}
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
