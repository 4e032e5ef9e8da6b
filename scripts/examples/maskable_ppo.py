"""sb3-contrib's MaskablePPO, unchanged, on a problem whose tests can each be done once.

python scripts/examples/maskable_ppo.py [STEPS]
PYTHONPATH=scripts/examples aht-gym bench --agent maskable_ppo:train --track belief --single-use
"""

import sys

from sb3_contrib import MaskablePPO

import aht_gym
from aht_agents import SB3VecEnv


def train(problem, seed=0, steps=1_000_000):
    """The factory for `aht-gym bench`."""
    envs = SB3VecEnv("AHT-Sequential-Dense-v0", 256, model=problem)
    settings = {"n_steps": 32, "batch_size": 1024, "n_epochs": 3, "gamma": 1.0}
    return MaskablePPO("MlpPolicy", envs, 2e-3, seed=seed, device="cpu", **settings).learn(steps)


def main(steps=1_000_000):
    problem = aht_gym.load_problem("cube")
    result = aht_gym.evaluate(problem, train(problem, steps=steps), episodes=2000)
    low, high = result.risk_interval
    print(f"error: {result.risk:.2%} [{low:.2%}, {high:.2%}]")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
