"""Best-arm identification."""

from collections.abc import Sequence
from itertools import permutations, product
from math import factorial
from typing import Any

import numpy as np
from scipy.special import ndtr

from aht_gym._utils import limits
from aht_gym._utils.errors import number_between, whole_number
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model


def best_arm(arms: int = 4, means: Sequence[float] = (0.2, 0.4, 0.6, 0.8)) -> Model:
    """Find the Bernoulli arm with the highest mean, where each mean lies on a grid.

    Each assignment of `means` to the arms that has one best arm is a hypothesis, and that arm is
    its class. An arm may be pulled any number of times.

    Args:
        arms: How many there are.
        means: The grid of possible means.

    Returns:
        The model.
    """
    count = whole_number("arms", arms, 2, 10)
    grid = sorted({number_between("A mean", x, 0, 1) for x in means})
    whole_number("The number of distinct means", len(grid), 2, 64)
    limits.check_model_size(count * sum(k ** (count - 1) for k in range(len(grid))), count, 2)
    table = np.array([row for row in product(grid, repeat=count) if row.count(max(row)) == 1])
    return _with_best_arms(table, binary_likelihoods(table.T), outcomes=["loss", "win"])


def ranked_arms(arms: int = 4, sets: int | None = None) -> Model:
    """Find the Gaussian arm with the highest mean, as in ICPE (arXiv 2506.01876).

    There the i-th lowest mean is 0.4·i plus the i-th lowest of as many draws from U[0, 0.4], from
    i = 0. Here a hypothesis is an order of one of a few evenly spread sets of such means, and its
    class is the best arm. A pull has a standard deviation of 0.5, and is cut into bins 0.2 wide.

    Args:
        arms: K. There are K! orders, so the limit on hypotheses allows at most 6.
        sets: Of means. By default 10, or as many as that limit allows.

    Returns:
        The model.
    """
    count = whole_number("The number of arms, whose every order is a hypothesis,", arms, 2, 6)
    most = limits.HYPOTHESES // factorial(count)
    sets = whole_number("sets", min(10, most) if sets is None else sets, 1, most)
    turns = np.outer(range(sets), np.sqrt([2, 3, 5, 7, 11, 13][:count])) % 1
    latin = (turns.argsort(axis=0) + 0.5) / sets  # an even design in the unit cube
    draws = np.cumprod(latin ** (1 / np.arange(count, 0, -1)), axis=1)[:, ::-1]  # sorted uniforms
    table = np.array([x for own in 0.4 * (draws + range(count)) for x in permutations(own)])
    edges = np.arange(-5, 2 * count + 6) / 5
    rows = np.diff(ndtr((edges - table[:, :, None]) / 0.5), prepend=0, append=1)
    levels = [f"level {y + 1}" for y in range(len(edges) + 1)]
    return _with_best_arms(table, rows, outcomes=levels, bins=dict.fromkeys(range(count), edges))


def _with_best_arms(means: np.ndarray, likelihoods: np.ndarray, **names: Any) -> Model:
    """Each row of `means` is a hypothesis, and its best arm is its class."""
    arms = [f"arm {k + 1}" for k in range(means.shape[1])]
    best = means.argmax(axis=1)
    classes = {name: np.flatnonzero(best == k).tolist() for k, name in enumerate(arms)}
    hypotheses = [" ".join(f"{mean:g}" for mean in row) for row in means]
    return Model(likelihoods, hypotheses=hypotheses, experiments=arms, classes=classes, **names)
