"""What `pretrained` gains on problems that are new to it, and the time that it saves.

    python scripts/benchmarks/pretrained_agent.py unseen       # ten problems of other families
    python scripts/benchmarks/pretrained_agent.py making       # against `train`: half an hour
    python scripts/benchmarks/pretrained_agent.py warm_start   # `train`, against from scratch

Times are of the processor, on one thread, with the kernels already compiled.
"""

import math
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations

import numpy as np
from scipy import stats
from scipy.special import expit

from aht_agents import make, pretrained, train
from aht_agents.stored.runs import SCRATCH, Run
from aht_agents.studies import bench_rules
from aht_gym import Model, Problem, catalog, evaluate, load_problem
from aht_gym.catalog.binary import binary_likelihoods
from timing import report

EPISODES = 24_000  # over all hypotheses that may be declared
SEEDS = range(3)
NEAR_DB = 0.5
FEWEST = 1_500  # episodes for each hypothesis, or coding-hard's error is only an upper bound


def unseen_problems() -> dict[str, Problem]:
    """None is of a family that `scripts/pretrain.py` draws from."""
    random = np.random.default_rng(2024)
    ring = np.arange(10)
    distances = np.minimum((ring - ring[:, None]) % 10, (ring[:, None] - ring) % 10)
    abilities = np.linspace(-2, 2, 7)
    pairs = list(combinations(range(5), 2))
    duels = [[0.5 + 0.25 * ((m == a) - (m == b)) for m in range(5)] for a, b in pairs]
    rates = random.uniform(1, 4, (5, 4))
    spreads = random.uniform(0.7, 1.5, (4, 3))
    models = {
        "sensors on a ring": (binary_likelihoods(0.1 + 0.6 * np.exp(-distances)), 60, None),
        "an ability, by test items": (
            binary_likelihoods(expit(2.5 * (abilities - np.linspace(-2, 2, 9)[:, None]))),
            120,
            None,
        ),
        "the best of five, by duels": (binary_likelihoods(duels), 120, None),
        "Poisson counts": ([[stats.poisson(x) for x in row] for row in rates], 40, 0),
        "Gaussian spreads": ([[stats.norm(0, x) for x in row] for row in spreads], 100, 0),
        "loaded dice": (random.dirichlet(np.full(6, 12.0), (6, 5)), 100, 0),
        "sparse sensors": (binary_likelihoods(0.15 + 0.4 * (random.random((12, 9)) < 0.3)), 80, 0),
    }
    problems = {name: Problem(Model(x), n, target=t) for name, (x, n, t) in models.items()}
    return problems | {
        "two of five Gaussian processes": Problem(
            catalog.gaussian_search(5, 2, 1.5), 70, target=None
        ),
        "three faulty processes": Problem(catalog.faulty_processes(), 60, target=None),
        "the same, two probes a step": load_problem(
            catalog.faulty_processes(), horizon=30, target=0, probes=2
        ),
    }


def unseen() -> None:
    print("| Problem | Best baseline | `pretrained` minus it |\n| --- | --- | --- |")
    for name, problem in unseen_problems().items():
        each = EPISODES // len(problem.declarable)
        results = {
            x: evaluate(problem, make(x, problem), each) for x in bench_rules.REFERENCE_BASELINES
        }
        best = min(results, key=lambda x: results[x].rank)
        agent = make("pretrained", problem)
        ours = evaluate(problem, agent, each)
        difference = ours.minus(results[best])
        low, high = difference.interval
        shown = f"{difference.db:+.2f} ±{(high - low) / 2:.2f}" if ours.feasible else "failed"
        cells = (name, f"{results[best].error_db:.2f} `{best}`", shown)
        print(f"| {' | '.join(cells)} |".replace(" -", " −"), flush=True)


def seconds_of(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def making_and_training(name: str) -> float:
    problem = load_problem(name)
    make("pretrained", problem, seed=9)  # compiles its kernels
    pretrained.race.cache_clear()
    making = seconds_of(lambda: make("pretrained", problem))
    with tempfile.TemporaryDirectory() as folder:
        training = seconds_of(lambda: train(problem, folder))
        result = evaluate(problem, make(folder, problem), EPISODES // len(problem.declarable))
    reached = f"{result.error_db:.2f} ±{np.ptp(result.error_db_interval) / 2:.2f} dB"
    print(f"{name}: {making:.1f} s, against {training:.0f} s for {reached}", flush=True)
    return making / training


def making() -> None:
    with ProcessPoolExecutor() as pool:
        ratios = list(pool.map(making_and_training, bench_rules.problems_of(None)))
    report("making `pretrained`, against `train`, over the 18 problems", ratios, "×", high=0.05)


class _Reached(Exception):
    pass


def share_of_the_time(name: str, seed: int) -> float:
    """Until the run's saved policy comes near the last one from scratch, on the same episodes."""
    problem = load_problem(name)
    each = max(EPISODES // 3 // len(problem.declarable), FEWEST)

    def error_db(folder: str) -> float:
        result = evaluate(problem, make(folder, problem), each)
        return result.error_db if result.feasible and result.resolved else math.inf

    with tempfile.TemporaryDirectory() as cold, tempfile.TemporaryDirectory() as warm:
        make("pretrained", problem, seed=9)
        whole = seconds_of(lambda: train(problem, cold, seed=seed, warm_start=SCRATCH))
        goal = error_db(cold) + NEAR_DB
        if math.isinf(goal):
            raise RuntimeError(f"The run from scratch on {name} has no figure to reach.")
        scoring: list[float] = []  # the seconds of each check, which are not training's

        def stop_at_the_goal(run: Run, done: int) -> None:
            if len(run.history) > len(scoring):
                began = time.process_time()
                reached = error_db(warm)
                scoring.append(time.process_time() - began)
                print(f"{name}, seed {seed}: {reached:.1f} dB, for {goal:.1f}", flush=True)
                if reached <= goal:
                    raise _Reached

        began = time.process_time()
        try:
            train(problem, warm, seed=seed, watcher=stop_at_the_goal)
        except _Reached:
            return (time.process_time() - began - sum(scoring)) / whole
    return math.inf


def warm_start() -> None:
    with ProcessPoolExecutor() as pool:
        names = ("group-hard", "coding-hard")
        shares = {name: pool.map(share_of_the_time, [name] * len(SEEDS), SEEDS) for name in names}
        for name in names:
            work = (
                f"`train` on {name}, to within {NEAR_DB} dB of a run from scratch, against that run"
            )
            report(work, list(shares[name]), "×", high=0.25)


if __name__ == "__main__":
    {x.__name__: x for x in (unseen, making, warm_start)}[sys.argv[1]]()
