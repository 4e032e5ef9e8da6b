"""The CPU time of `explain` against that of `compare`, with the same agents and no options.

python scripts/benchmarks/explaining.py [PROBLEM ...]
"""

import sys
import time
import warnings

import numpy as np

from aht_agents import compare, explain, make
from aht_gym import load_problem
from aht_gym.scorecards.table import kind_of
from timing import report

PROBLEMS = (
    "two-sensor",
    "four-sensor",
    "anomaly-medium",
    "coding-medium",
    "four-sensor-stop",
    "cube",
)
ROUNDS = 3


def ratios(name: str) -> np.ndarray:
    """One for each round, after one that compiles the kernels."""
    problem = load_problem(name)
    agents = [make(x, problem) for x in kind_of(problem).default_agents(problem).split(",")]
    seconds = np.zeros((ROUNDS + 1, 2))
    for seed in range(ROUNDS + 1):
        for k, study in enumerate((explain, compare)):
            began = time.process_time()
            study(problem, agents, seed=seed)
            seconds[seed, k] = time.process_time() - began
    return seconds[1:, 0] / seconds[1:, 1]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Work | Measured | Target | |\n| --- | --- | --- | --- |")
    for problem_name in sys.argv[1:] or PROBLEMS:
        report(f"`explain` against `compare`, {problem_name}", ratios(problem_name), "×", high=1)
