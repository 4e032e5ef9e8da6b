"""Are a fitted model's claims true? Fit on a sample, and play DAS against the whole population.

    python scripts/benchmarks/honesty.py

Each figure is the mean of 30 fits, of 30 rows a label in 3 bins, at N = 8 and ε = 0.05. The labels
take turns as the target. A fit's own figures are exact; a ± is half the mean's 95% interval.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn import datasets

from aht_agents import make
from aht_gym import DataWarning, Model, Problem, evaluate, fit
from aht_gym.core.beliefs import Rule
from aht_gym.core.transitions import transitions_of
from aht_gym.tables.fitting.held_out import read_held_out

FITS = 30
ROWS = 30
Population = tuple[np.ndarray, np.ndarray]


def weak_columns(count: int, labels: int) -> Population:
    """Each label shifts each column by about a third of its noise."""
    random = np.random.default_rng([1, count])
    truths = np.repeat(np.arange(labels), 3_000)
    return random.normal(random.normal(0, 0.3, (labels, count))[truths]), truths


POPULATIONS = {
    "wine": partial(datasets.load_wine, return_X_y=True),
    "breast cancer": partial(datasets.load_breast_cancer, return_X_y=True),
    "digits": partial(datasets.load_digits, return_X_y=True),
    "40 weak columns": partial(weak_columns, 40, 3),
    "100 weak columns": partial(weak_columns, 100, 2),
}


def columns(readings: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
    return {"label": labels, **{f"x{k}": column for k, column in enumerate(readings.T)}}


def fits(population: Population, count: int) -> Iterator[tuple[Model, np.ndarray]]:
    """Each model, and the probabilities [M, U, Y] of its outcomes in the whole population."""
    readings, labels = population
    for seed in range(count):
        random = np.random.default_rng([1, seed])
        own = (np.flatnonzero(labels == label) for label in np.unique(labels))
        rows = np.concatenate([random.choice(x, ROWS) for x in own])
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            model = fit(columns(readings[rows], labels[rows]), "label", subjects=False, bins=3)
            yield model, read_held_out(model, columns(*population), "label").probabilities


def trial(model: Model, population: np.ndarray, turn: int) -> tuple[float, float, float]:
    """The true ψ, the claimed error and the true one, over every history."""
    target = turn % model.shape[0]
    problem = Problem(model, 8, 0.05, target)
    das = make("das", problem)
    believed = transitions_of(problem)
    claim = evaluate(problem, das, method="exact")
    state = believed.start(1)
    probabilities = np.ones((model.shape[0], 1))
    for _ in range(problem.horizon):
        experiments = das.policy.choose(state)
        which, outcomes = np.nonzero(model.likelihoods[0, experiments])
        state = state.take(which)
        probabilities = probabilities[:, which] * population[:, experiments[which], outcomes]
        believed.update(state, experiments[which], outcomes.copy())
    declared = probabilities @ (
        Rule(problem, np.array([claim.threshold])).decide(state.log_belief) >= 0
    )
    return declared[target], 10 ** (claim.plain_error_db / 10), np.delete(declared, target).mean()


def cells(trials: list[tuple[float, float, float]]) -> str:
    means = np.mean(trials, axis=0)
    halves = 2.045 * np.std(trials, axis=0, ddof=1) / FITS**0.5
    levels = 10 * np.log10(means)
    reaches = 10 * np.log10(1 + halves / means)
    errors = (f"{levels[k]:.1f} ±{reaches[k]:.1f}".replace("-", "−") for k in (1, 2))
    return " | ".join([f"{means[0]:.3f} ±{halves[0]:.3f}", *errors])


if __name__ == "__main__":
    print("| Population | True ψ | Claimed dB | True dB | Trusted table: ψ | Claimed | True |")
    print("| --- " * 7 + "|")
    for name, load in POPULATIONS.items():
        made = list(enumerate(fits(load(), FITS)))
        ours = cells([trial(model, population, k) for k, (model, population) in made])
        trusting = cells([trial(model.trusted, population, k) for k, (model, population) in made])
        print(f"| {name} | {ours} | {trusting} |", flush=True)
