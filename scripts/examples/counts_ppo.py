"""Stable-Baselines3's PPO with no model: it sees counts of outcomes, and is paid only at the end.

python scripts/examples/counts_ppo.py [STEPS]
PYTHONPATH=scripts/examples aht-gym bench --agent counts_ppo:train --track outcomes --tier easy
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule

import aht_gym
from aht_agents import SB3VecEnv


def train(problem, seed=0, steps=2_000_000):
    """The factory for `aht-gym bench`, which chooses between the likeliest action and a draw."""
    options = {"observation": "counts", "reward": "expected"}
    envs = SB3VecEnv("AHT-Custom-Dense-v0", 256, model=problem, **options)
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=LinearSchedule(3e-3, 0.0, 1.0),
        n_steps=64,
        batch_size=2048,
        n_epochs=2,
        gamma=1.0,
        ent_coef=0.005,
        seed=seed,
        device="cpu",
    )
    return {"agent": model.learn(steps), "deterministic": "validate"}


def main(steps=2_000_000):
    problem = aht_gym.load_problem("anomaly-easy")
    result = aht_gym.evaluate(problem, train(problem, steps=steps)["agent"], episodes=10_000)
    low, high = result.error_db_interval
    print(f"error: {result.error_db:.2f} dB [{low:.2f}, {high:.2f}]")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
