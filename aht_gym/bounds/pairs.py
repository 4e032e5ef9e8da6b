"""What any policy can learn about a pair of hypotheses, when experiments or the budget run out."""

import numpy as np

from aht_gym.problems.base import BaseProblem
from aht_gym.problems.sequential import BUDGET_SLACK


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
