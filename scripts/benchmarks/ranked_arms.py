"""`model-based` on ranked arms, and its time beside `shared-ppo`'s: docs/unknown-models.md.

python scripts/benchmarks/ranked_arms.py         # pulls and errors, under the continuous prior
python scripts/benchmarks/ranked_arms.py time    # needs the train extra
"""

import sys
import tempfile
import time

import numpy as np

import aht_agents
from aht_gym import load_problem
from aht_gym.core.policy import Policy
from aht_gym.core.transitions import transitions_of
from aht_gym.simulation.results.estimator import Z_95, count_interval

TARGETS = {0.0184: 13, 0.0051: 18}  # the most pulls at each error
SEEDS = (0, 1, 2)
EPISODES = 100_000
TIMED = ("four-sensor", "group-easy", "coding-easy")


def count(policy: Policy, episodes: int, random: np.random.Generator) -> tuple[np.ndarray, int]:
    """Each episode's pulls, and the errors. Means and pulls are drawn as numbers, with no table."""
    model = policy.problem.model
    arms = model.shape[1]
    edges = model.bins["arm 1"]
    ranked = np.sort(random.uniform(0, 0.4, (episodes, arms))) + 0.4 * np.arange(arms)
    means = random.permuted(ranked, axis=1)
    transitions = transitions_of(policy.problem)
    state = transitions.start(episodes, counts=True)
    pulls = []
    errors = 0
    while len(means):
        actions = policy.choose(state)
        ends = actions >= arms
        pulls += state.steps[ends].tolist()
        errors += np.count_nonzero(actions[ends] - arms != means[ends].argmax(axis=1))
        state = state.take(np.flatnonzero(~ends))
        means = means[~ends]
        actions = actions[~ends]
        readings = random.normal(means[np.arange(len(means)), actions], 0.5)
        transitions.count(state, actions, np.searchsorted(edges, readings, "right"))
    return np.array(pulls), errors


def figures() -> None:
    print("| `max_error` | Seed | Pulls | Error | Target met |\n" + "| --- " * 5 + "|")
    for max_error, most in TARGETS.items():
        problem = load_problem("ranked-arms", max_error=max_error)
        for seed in SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                aht_agents.train(problem, folder, algo="model-based", seed=seed)
                policy = aht_agents.make(folder, problem).policy
            pulls, errors = count(policy, EPISODES, np.random.default_rng(seed))
            half = Z_95 * pulls.std() / np.sqrt(EPISODES)
            low, high = count_interval(errors, EPISODES)
            met = pulls.mean() <= most and errors / EPISODES <= max_error
            print(
                f"| {max_error:.2%} | {seed} | {pulls.mean():.2f} ±{half:.2f} "
                f"| {errors / EPISODES:.2%} [{low:.2%}, {high:.2%}] | {'yes' if met else 'no'} |",
                flush=True,
            )


def seconds(name: str, algo: str, steps: int | None = None) -> float:
    """Of the processor, for `train` with its validations."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        aht_agents.train(load_problem(name), folder, algo=algo, steps=steps)
        return time.process_time() - began


def times() -> None:
    algos = ("model-based", "shared-ppo")
    for algo in algos:  # so that neither pays for imports or compiling
        seconds("random-easy", algo, 20_000)
    ratios = []
    for name in TIMED:
        ours, theirs = (seconds(name, algo) for algo in algos)
        ratios.append(ours / theirs)
        print(f"{name}: model-based {ours:.1f} s, shared-ppo {theirs:.1f} s", flush=True)
    print(f"Median ratio {np.median(ratios):.2f}; the target is at most 0.5.")


if __name__ == "__main__":
    times() if sys.argv[1:] == ["time"] else figures()
