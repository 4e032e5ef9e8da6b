"""Make the weights of the agent `pretrained`.

python scripts/pretrain.py [SET ...]    # a few minutes for each set; by default, all

Each set is one controller, tuned by the evolution strategy on drawn problems of one or two of the
catalog's families. Their rates are drawn too, so none is a problem of the suite.
"""

import json
import sys
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from aht_agents.learning.evolution import ErrorEvolution
from aht_agents.pretrained import FORMAT, SHARED, WEIGHTS
from aht_gym import Model, Problem, catalog, theory
from aht_gym.catalog.binary import binary_likelihoods

PROBLEMS = 20
ROUNDS = 300
BLOCK = 128  # episodes in each trial
LONGEST = 200  # horizon

Draw = Callable[[np.random.Generator], Model]


def pools(random: np.random.Generator) -> Model:
    items = int(random.choice([3, 5, 6, 7, 9, 10, 12, 14]))
    rates = random.uniform([0.35, 0.6, 0.06], [0.65, 0.85, 0.15])
    return catalog.group_testing(items, *rates)


def tables(random: np.random.Generator) -> Model:
    if random.random() < 0.25:
        return catalog.anomaly_search(int(random.integers(3, 10)), *random.uniform(0.65, 0.9, 2))
    shape = random.integers([3, 3, 2], [13, 15, 5]).tolist()
    return catalog.random_model(*shape, int(random.integers(100, 10**6)), random.uniform(0.3, 0.5))


def rare_readings(random: np.random.Generator) -> Model:
    """Ordinary sensors, and one that seldom fires but then all but settles the matter."""
    faults = int(random.integers(1, 4))
    ordinary = np.full((faults, faults + 1), 0.5 - (gap := random.uniform(0.07, 0.15)))
    ordinary[:, 1:] += 2 * gap * np.eye(faults)
    rates = random.permutation([10 ** random.uniform(-6, -3), random.uniform(0.008, 0.03)])
    rare = [rates[0], *[rates[1]] * faults]
    return Model(binary_likelihoods([*ordinary, rare]))


def places(random: np.random.Generator) -> Model:
    cells = int(random.choice([4, 6, 7, 10, 14, 20, 28, 40, 56]))
    narrow = random.uniform(0.18, 0.28)
    return catalog.location_search(cells, narrow, narrow + random.uniform(0.02, 0.08))


def messages(random: np.random.Generator) -> Model:
    count = int(random.choice([3, 5, 6, 7, 10, 12, 16, 24]))
    return catalog.feedback_coding(count, *random.uniform([0.08, 0.22], [0.2, 0.35]))


SETS: dict[str, tuple[Draw, int | None]] = {  # with the target
    "pools": (pools, 0),
    "tables": (tables, 0),
    "rare readings": (rare_readings, 0),
    "places": (places, None),
    "messages": (messages, None),
}


def posed(model: Model, target: int | None, random: np.random.Generator) -> Problem:
    """With a horizon at which the error's exponent comes to so many nats."""
    nats = random.uniform(8, 22) if target == 0 else random.uniform(16, 36) + np.log(model.shape[0])
    exponent = theory.error_exponent(Problem(model, 100, target=target))
    return Problem(model, int(np.clip(nats / exponent, 20, LONGEST)), target=target)


def train(name: str) -> dict[str, object]:
    draw, target = SETS[name]
    seed = list(SETS).index(name)
    random = np.random.default_rng(seed)
    problems = [posed(draw(random), target, random) for _ in range(PROBLEMS)]
    search = ErrorEvolution(problems, seed, BLOCK)
    for number in range(ROUNDS):
        search.step(number / ROUNDS)
    arrays = search.policy().arrays
    return {"symmetric": target is None} | {key: arrays[key].round(4).tolist() for key in SHARED}


def main(names: list[str]) -> None:
    for name in names or SETS:
        with threadpool_limits(1, user_api="blas"):
            trained = train(name)
        sets = json.loads(WEIGHTS.read_text())["sets"] if WEIGHTS.exists() else {}
        sets[name] = trained
        kept = {key: sets[key] for key in SETS if key in sets}
        WEIGHTS.write_text(json.dumps({"format": FORMAT, "sets": kept}) + "\n")
        print(f"Trained {name}.", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
