"""A floor for the symmetric problem with many hypotheses, from a problem with few.

Any policy also solves each subset of k hypotheses, if declarations outside it count as ℵ. So its
wrong declarations within the subset are at least the floor of that small problem. One model serves
every subset: it has each experiment as it looks on any k hypotheses in any order, and more
experiments only lower a floor. Every pair lies in the same number of subsets, so with an even
prior γ is at least (M − 1)/(k − 1) times that floor, and with another, M·min ρ₁ times that again.
"""

import math
from collections import Counter
from itertools import product

import numpy as np

from aht_gym.core.models.model import Model
from aht_gym.core.problems.fixed_horizon import Problem

_MOST_VIEWS = 2_000
_MOST_KEPT = 64


def subset_problem(problem: Problem, size: int) -> tuple[Problem, float] | None:
    """The small problem and the logarithm of its factor; None if it has too many experiments."""
    model = problem.model
    kinds = {
        tuple(sorted(Counter(map(tuple, rows.tolist())).items()))
        for rows in model.likelihoods.swapaxes(0, 1)
    }
    if sum(len(kind) ** size for kind in kinds) > _MOST_VIEWS:
        return None
    views = dict.fromkeys(  # each experiment's rows, on each ordered subset of the hypotheses
        view
        for kind in map(dict, sorted(kinds))
        for view in product(kind, repeat=size)
        if len(set(view)) > 1 and all(view.count(row) <= kind[row] for row in view)
    )
    kept = _undominated(np.array(list(views)))
    if len(kept) > _MOST_KEPT:
        return None
    count = model.shape[0]
    factor = math.log((count - 1) / (size - 1) * count * model.prior.min())
    return Problem(Model(kept.swapaxes(0, 1)), problem.horizon, problem.epsilon, None), factor


def _undominated(views: np.ndarray) -> np.ndarray:
    """Without each experiment [k, Y] that adding noise to another can imitate (Blackwell)."""
    kept = np.ones(len(views), dtype=bool)
    for u, view in enumerate(views):
        if kept[u]:
            noise = np.linalg.pinv(view) @ views
            exact = np.abs(view @ noise - views).max(axis=(1, 2)) < 1e-13
            sums_to_one = np.abs(noise.sum(axis=2) - 1).max(axis=1) < 1e-13
            stochastic = sums_to_one & (noise.min(axis=(1, 2)) > -1e-13)
            kept &= ~(exact & stochastic) | (np.arange(len(views)) == u)
    return views[kept]
