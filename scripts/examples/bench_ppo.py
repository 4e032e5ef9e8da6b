"""Plain Stable-Baselines3 PPO, as an entry for `aht-gym bench --agent bench_ppo:train`."""

from stable_baselines3 import PPO

from aht_agents import SB3VecEnv
from aht_gym import Problem


def train(problem: Problem, seed: int = 0, steps: int = 500_000) -> PPO:
    truth = "prior" if problem.symmetric else "target"
    options = {"observation": "features", "reward": "shaped", "truth": truth}
    envs = SB3VecEnv("AHT-Custom-v0", 128, model=problem, **options)
    model = PPO("MlpPolicy", envs, 1e-3, n_steps=64, batch_size=2048, gamma=1.0, seed=seed)
    return model.learn(steps)
