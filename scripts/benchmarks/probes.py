"""Learners on three processes with up to three probes a step, beside the least Bayes risk.

python scripts/benchmarks/probes.py    # about ten minutes
"""

import tempfile
from itertools import combinations

import gymnasium as gym
import numpy as np
import torch
from scipy.special import expit, logit
from stable_baselines3 import PPO

from aht_agents import make, train
from aht_gym import evaluate, load_problem

PROBLEM = load_problem("faulty-processes")
DENSE = "AHT-FaultyProcesses-Dense-v0"
SEEDS = range(3)
STEPS = 100_000
EPISODES = 20_000  # for each hypothesis
RATES, FLIP, PENALTY, STEP_COST, PROBE_COST = (0.2, 0.3, 0.1), 0.2, 100, 1, 0.25
REACH = 15  # the most by which a process's alarms and quiets may differ


def least_risk() -> float:
    """By value iteration on each process's net count of alarms."""
    counts = np.arange(-REACH, REACH + 1)
    log_odds = np.meshgrid(*(logit(x) + counts * logit(1 - FLIP) for x in RATES), indexing="ij")
    faulty = expit(log_odds)
    alarm = faulty * (1 - FLIP) + (1 - faulty) * FLIP
    stopping = PENALTY * (1 - np.maximum(faulty, 1 - faulty).prod(axis=0))

    def probed(values: np.ndarray, processes: tuple[int, ...]) -> np.ndarray:
        for k in processes:
            up, down = (values.take(counts + REACH + x, axis=k, mode="clip") for x in (1, -1))
            values = alarm[k] * up + (1 - alarm[k]) * down
        return values + STEP_COST + PROBE_COST * len(processes)

    sets = [x for size in (1, 2, 3) for x in combinations(range(3), size)]
    values = stopping
    for _ in range(300):
        values = np.min([stopping, *(probed(values, x) for x in sets)], axis=0)
    return float(values[REACH, REACH, REACH])


def shown(setting: object, agent: object) -> str:
    result = evaluate(setting, agent, EPISODES)
    return f"{result.risk:.2f} ±{np.ptp(result.risk_interval) / 2:.2f}"


def main() -> None:
    torch.set_num_threads(1)
    print(f"The least risk: {least_risk():.5f}")
    print("info-gain:", shown(PROBLEM, make("info-gain", PROBLEM)), flush=True)
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            train(PROBLEM, folder, seed=seed)
            print(f"train, seed {seed}:", shown(PROBLEM, make(folder, PROBLEM)), flush=True)
        model = PPO("MlpPolicy", gym.make(DENSE), seed=seed, device="cpu").learn(STEPS)
        print(f"PPO, seed {seed}:", shown(gym.make(DENSE), model), flush=True)


if __name__ == "__main__":
    main()
