"""Stable-Baselines3's learners with every default, given nothing but an env id.

    python scripts/benchmarks/by_id_alone.py FOLDER

It trains what FOLDER lacks, in two core-hours, and prints the figures of docs/your-agent.md.
"""

import json
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import stable_baselines3
import torch

from aht_agents.studies import bench_rules
from aht_agents.studies.bench import published_anchors
from aht_gym import evaluate
from aht_gym.catalog import entries, ids

STEPS = 100_000
LONGER = 300_000
PLAIN = "AHT-FourSensor-v2"
PLAIN_SEEDS = range(7)
DENSE_SEEDS = range(3)
ALGORITHMS = ("PPO", "DQN", "A2C")
EPISODES = 20_000


class Run(NamedTuple):
    algorithm: str
    env_id: str
    seed: int
    steps: int

    def path(self, folder: Path) -> Path:
        return folder / f"{self.algorithm}-{self.env_id}-{self.seed}-{self.steps}.zip"


def dense_id(name: str) -> str:
    return ids.dense_id(entries.ENTRIES[name].env_id)


def runs() -> Iterator[Run]:
    yield from (Run("PPO", PLAIN, seed, STEPS) for seed in PLAIN_SEEDS)
    for algorithm in ALGORITHMS:
        for seed in DENSE_SEEDS:
            yield from (
                Run(algorithm, dense_id(name), seed, STEPS)
                for name in bench_rules.problems_of("easy")
            )
    yield from (Run("PPO", PLAIN, seed, LONGER) for seed in PLAIN_SEEDS)


def train(run: Run, folder: Path) -> None:
    learner = getattr(stable_baselines3, run.algorithm)
    model = learner("MlpPolicy", gym.make(run.env_id), seed=run.seed, device="cpu")
    unfinished = folder / f".{run.path(folder).name}"
    model.learn(run.steps).save(unfinished)
    unfinished.replace(run.path(folder))


def error_db(run: Run, folder: Path) -> float:
    """NaN if the policy is infeasible."""
    note = run.path(folder).with_suffix(".json")
    if not note.exists():
        model = getattr(stable_baselines3, run.algorithm).load(run.path(folder), device="cpu")
        result = evaluate(gym.make(run.env_id), model, episodes=EPISODES)
        note.write_text(json.dumps(result.error_db if result.feasible else None))
    stored = json.loads(note.read_text())
    return np.nan if stored is None else stored


def report(folder: Path) -> None:
    for steps in (STEPS, LONGER):
        errors = sorted(error_db(Run("PPO", PLAIN, seed, steps), folder) for seed in PLAIN_SEEDS)
        print(
            f"{PLAIN}, {steps:,} steps: median {np.median(errors):.1f} dB of", np.round(errors, 1)
        )
    anchors = published_anchors()
    random = np.random.default_rng(0)
    for algorithm in ALGORITHMS:
        scores = []  # [problems, seeds]: 0 at `uniform`, and 100 at the best baseline
        for name in bench_rules.problems_of("easy"):
            own = [Run(algorithm, dense_id(name), seed, STEPS) for seed in DENSE_SEEDS]
            errors = np.array([error_db(run, folder) for run in own])
            zero, hundred = anchors[name]["uniform_db"], anchors[name]["best_baseline_db"]
            scores.append(100 * (errors - zero) / (hundred - zero))
            print(f"  {algorithm} on {name}: {np.round(errors, 1)} dB, {np.round(scores[-1])}")
        failures = int(np.isnan(scores).sum())
        table = np.nan_to_num(scores)
        resampled = [random.choice(row, (4_000, len(row))).mean(axis=1) for row in table]
        low, high = np.quantile(np.mean(resampled, axis=0), (0.025, 0.975))
        print(f"{algorithm}: {table.mean():.1f} [{low:.1f}, {high:.1f}], {failures} failures")


def complete(run: Run, folder: Path) -> None:
    torch.set_num_threads(1)
    if not run.path(folder).exists():
        train(run, folder)
    error_db(run, folder)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        list(pool.map(complete, runs(), repeat(folder)))
    report(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
