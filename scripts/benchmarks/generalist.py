"""Score learned weights on unseen models of other sizes, with no more training.

python scripts/benchmarks/generalist.py
"""

import tempfile
from collections.abc import Callable

import numpy as np

from aht_agents import make, train
from aht_agents.learning.evolution import Evolution
from aht_agents.policies.controller import Controller, blank_arrays
from aht_agents.policies.shared_network import SharedNetwork
from aht_agents.studies.protocol import REFERENCE_BASELINES
from aht_gym import Problem, catalog, evaluate
from aht_gym.core.policy import Policy

MODELS = 24
ROUNDS = 192
HORIZON = 100
EPISODES = 16_384
UNSEEN_SHAPES = [(5, 5, 2), (6, 8, 4), (8, 8, 3), (8, 8, 3), (12, 10, 3), (16, 16, 3)]

Transfer = Callable[[Problem], Policy]
"""Gives the trained weights as a policy for another problem."""


def trained_controller(problems: list[Problem]) -> Transfer:
    search = Evolution(problems, seed=0, block=256)
    for done in range(ROUNDS):
        search.step(done / ROUNDS)
    shared = {key: search.policy().arrays[key] for key in ("controller", "traits")}

    def transfer(problem: Problem) -> Policy:
        # The one thing that it is told of a new model: the confidence that DAS reaches there.
        das = evaluate(problem, make("das", problem), EPISODES // 4, seed=1)
        bar = das.threshold - np.log(problem.model.shape[0] - 1)
        return Controller(problem, blank_arrays(problem) | shared | {"bar": np.array(bar)})

    return transfer


def trained_network(problem: Problem) -> Transfer:
    with tempfile.TemporaryDirectory() as folder:
        train(problem, folder, algo="shared-ppo")
        arrays = make(folder, problem).policy.arrays
    return lambda other: SharedNetwork.scaled_for(other, arrays)


def best_baseline(problem: Problem) -> str:
    """Chosen on episodes that are not reported."""
    errors = {
        name: evaluate(problem, make(name, problem), EPISODES // 4, seed=1).error_db
        for name in REFERENCE_BASELINES
    }
    return min(errors, key=errors.get)


def main() -> None:
    seen = [Problem(catalog.random_model(8, 8, 3, 1000 + k), HORIZON) for k in range(MODELS)]
    learners = {"`evolution`": trained_controller(seen), "`shared-ppo`": trained_network(seen[0])}
    differences = " | ".join(f"{name} minus the baseline" for name in learners)
    print(f"| M, U, Y | Best baseline | The baseline's error | {differences} |")
    print("| --- " * (3 + len(learners)) + "|")
    for k, shape in enumerate(UNSEEN_SHAPES):
        problem = Problem(catalog.random_model(*shape, 2000 + k), HORIZON)
        best = best_baseline(problem)
        theirs = evaluate(problem, make(best, problem), EPISODES)
        figures = [f"{theirs.error_db:.2f} ±{np.ptp(theirs.error_db_interval) / 2:.2f}"]
        for transfer in learners.values():
            difference, interval = evaluate(problem, transfer(problem), EPISODES).minus(theirs)
            figures.append(f"{difference:+.2f} ±{np.ptp(interval) / 2:.2f}")
        shown = " | ".join(figures).replace("-", "−")
        print(f"| {str(shape)[1:-1]} | `{best}` | {shown} |", flush=True)


if __name__ == "__main__":
    main()
