"""What any policy can learn about a pair of hypotheses, when experiments or the budget run out."""

import math

import numpy as np

from aht_gym.bounds.common.pair_problem import PairGrid
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import BUDGET_SLACK, SequentialProblem

_MOST_READINGS = 2e5  # times hypotheses and outcomes, that are followed on a grid


def greatest_total(problem: BaseProblem, gains: np.ndarray) -> np.ndarray:
    """[...]: a bound on the sum of `gains` [..., U] over the readings of any one episode.

    It is the lesser of two fractional knapsacks: one for the horizon, and one for the budget.
    """
    limits = np.minimum(problem.model.use_limits, problem.horizon)
    total = _knapsack(gains, np.ones(len(limits)), limits, problem.horizon)
    if problem.budget is None:
        return total
    costs = np.maximum(problem.costs, 1e-100)
    return np.minimum(total, _knapsack(gains, costs, limits, problem.budget * BUDGET_SLACK**2))


def _knapsack(gains: np.ndarray, sizes: np.ndarray, limits: np.ndarray, room: float) -> np.ndarray:
    order = np.argsort(-gains / sizes, axis=-1)
    filled = (sizes * limits)[order]
    bought = ((room - (filled.cumsum(axis=-1) - filled)) / sizes[order]).clip(0, limits[order])
    return (np.take_along_axis(gains, order, axis=-1) * bought).sum(axis=-1)


def residual_loss(problem: SequentialProblem) -> float:
    """A floor under the mean loss of the decision, from the pairs that stay hard to tell apart.

    The prior is split among pairs of hypotheses of different classes, the same mass t from each.
    Any decision is wrong for one of the two, so the pair loses at least t·loss·(1 − TV), where TV
    is the total variation between its histories.
    """
    model = problem.model
    roots = np.sqrt(problem.model.likelihoods)
    distances = -np.log(np.einsum("iuy,juy->iju", roots, roots).clip(1e-300, 1))
    # The squared Bhattacharyya coefficients.
    affinities = np.exp(-2 * greatest_total(problem, distances))
    wrong = np.where(np.eye(*problem.losses.shape) > 0, np.inf, problem.losses)
    least = wrong.min(axis=1)[model.class_of]
    apart = np.triu(model.class_of[:, None] != model.class_of)
    pairs = np.argwhere(apart)[np.argsort(-affinities[apart], kind="stable")]
    left = np.array(model.prior)
    total = 0.0
    for i, j in pairs:
        mass = min(left[i], left[j])
        if mass > 0:
            left[[i, j]] -= mass
            overlap = affinities[i, j] / (1 + math.sqrt(1 - affinities[i, j]))  # Le Cam's bound
            overlap = max(overlap, _overlap_after_all(problem, i, j))
            total += mass * min(least[i], least[j]) * overlap
    return total * (1 - 1e-9)


def _overlap_after_all(problem: SequentialProblem, first: int, second: int) -> float:
    """Under 1 − TV after every reading that is allowed, in which case their order is no matter."""
    model = problem.model
    limits = np.minimum(model.use_limits, problem.horizon)
    if model.has_zeros or limits.sum() * model.shape[0] * model.shape[2] > _MOST_READINGS:
        return 0.0
    used = np.flatnonzero((model.likelihoods[first] != model.likelihoods[second]).any(axis=1))
    grid = PairGrid(
        first=model.likelihoods[first, used],
        second=model.likelihoods[second, used],
        start=0.0,
        reach=15,
        spacing=0.1,
    )
    values = grid.beliefs.min(axis=0)
    for k in np.repeat(np.arange(len(used)), limits[used]):
        values = grid.after(values, int(k))
    return 2 * float(values[grid.start])
