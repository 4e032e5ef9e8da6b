"""The least error that a fitted model allows at any horizon.

Endless readings of an experiment reveal its true probabilities, and no more. So the best that any
test can do is to see one draw from each row's Dirichlet distribution.
"""

import math

import numpy as np

from aht_gym.core.problems.fixed_horizon import Problem, plain_only
from aht_gym.core.streams import Purpose
from aht_gym.simulation.results.distributions import Distribution
from aht_gym.simulation.results.error_results import Result, summarise
from aht_gym.simulation.sampling.sources import confidence_gain

_MOST_FACTOR = 2**14


def limit_of(problem: Problem, factor: float = 1.0) -> Result:
    """At the problem's ε, if the data had `factor` times the rows, in the same proportions."""
    from scipy.special import gammaln

    model = plain_only(problem, "The limit of endless readings").model
    gain = confidence_gain(problem)
    assert model.concentration is not None
    possible = model.concentration[0] > 0
    weights = factor * model.concentration[:, possible]
    owners = np.nonzero(possible)[0]
    totals = factor * model.concentration.sum(axis=2)
    constants = gammaln(totals).sum(axis=1) - gammaln(weights).sum(axis=1)
    count = int(np.clip(3e6 / (len(owners) * len(problem.declarable)), 2_000, 40_000))
    size = (count, len(owners))
    _, firsts = np.unique(owners, return_index=True)
    random = np.random.default_rng(int(Purpose.TUNING))
    distributions = []
    for truth in problem.declarable:
        # A gamma's logarithm, drawn so that it cannot underflow.
        logs = np.log(random.gamma(weights[truth] + 1, size=size))
        logs -= random.exponential(size=size) / weights[truth]
        logs -= np.logaddexp.reduceat(logs, firsts, axis=1)[:, owners]
        log_belief = (np.log(model.prior) + constants)[:, None] + weights @ logs.T
        distributions.append(Distribution(gain(log_belief, truth)))
    return summarise(problem, distributions, 0)


def factor_needed(problem: Problem, goal_db: float) -> float:
    """About how many times the rows bring the limit down to the goal; ∞ if no likely one does."""

    def enough(factor: float) -> bool:
        result = limit_of(problem, factor)
        return result.feasible and result.error_db <= goal_db

    high = 1.0
    while not enough(high):
        high = 2 * high
        if high > _MOST_FACTOR:
            return math.inf
    low = max(high / 2, 1.0)
    for _ in range(4):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
