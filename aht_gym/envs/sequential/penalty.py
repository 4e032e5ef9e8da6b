"""The penalty that stands for a `max_error` in the env's reward.

The greater the penalty, the less often the best-paid test errs. This finds the least penalty at
which that test keeps to `max_error`. Where no test does, it is one at which the test errs about as
seldom as any can.
"""

import math
from collections.abc import Callable

import numpy as np

from aht_gym._utils import limits
from aht_gym.bounds.common.exact_optimum import in_reach, needs_enumeration, state_space_of
from aht_gym.bounds.sequential.planner import BestExperiment, Optimal
from aht_gym.bounds.sequential.value_iteration import suits_value_iteration
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import Purpose
from aht_gym.simulation.request import Request
from aht_gym.simulation.sampling.tilt_mixture import COMMON
from aht_gym.simulation.scores.risk_score import score_risk
from aht_gym.simulation.scores.stop_tuning import passages
from aht_gym.strategies.greedy import ExtrinsicDivergence
from aht_gym.strategies.one_step import class_information
from aht_gym.strategies.stopping_rules import shadow_penalty

_EPISODES = 4_096
_PRECISION = 1.05  # the ratio of the penalties at which the search ends
_MARGIN = 1.05  # so that the best-paid test does not tie with one that errs more
_STEP = 1.2
_EFFORT = 0.05  # of value iteration, as a share of the `optimal` agent's
_REACH = 1e3  # penalties up to this many times the first guess are tried

ErrorAt = Callable[[float], float]
"""From a penalty to the error probability of the best test under it."""


def least_penalty(problem: SequentialProblem) -> float:
    assert problem.max_error
    low = min(problem.positive_costs)  # under this, no test that costs anything is worth doing
    guess = max(shadow_penalty(problem), max(problem.positive_costs) / problem.max_error)
    high = min(_REACH * guess, limits.PRICE / 2)
    exact = in_reach(problem) and not problem.model.fitted
    error_at = _of_the_optimum(problem) if exact else _of_greedy_rules(problem, high)
    greatest = high
    least_error = error_at(greatest)
    goal = problem.max_error if least_error <= problem.max_error else 1.01 * least_error
    while high > _PRECISION * low:
        middle = math.sqrt(low * high)
        if error_at(middle) <= goal:
            high = middle
        else:
            low = middle
    if not exact:
        high *= _STEP  # as the best test may err a little more than a greedy rule does
        while high < greatest and _planner_errs_more(problem, high, goal):
            high *= _STEP
    return float(f"{_MARGIN * high:.3g}")


def _planner_errs_more(problem: SequentialProblem, penalty: float, goal: float) -> bool:
    """Whether value iteration, where the hypotheses are few enough for it, passes the goal."""
    priced = problem.charging(penalty)
    if problem.model.fitted or needs_enumeration(problem) or not suits_value_iteration(priced):
        return False
    policy = Optimal(priced, BestExperiment(priced, _EFFORT))
    request = Request("sampled", _EPISODES // 2, purpose=Purpose.TUNING)
    return score_risk(priced, policy, request).error > goal


def _of_the_optimum(problem: SequentialProblem) -> ErrorAt:
    states = state_space_of(problem)

    def error_at(penalty: float) -> float:
        plan = states.solve(np.array(problem.costs), penalty * problem.losses)
        return float((states.follow(plan.actions).decisions * problem.errors).sum())

    return error_at


def _of_greedy_rules(problem: SequentialProblem, greatest: float) -> ErrorAt:
    """The best test is taken from two greedy rules, each with every cutoff on the confidence."""
    priced = problem.charging(greatest)
    rare = (problem.max_error or 1) * _EPISODES < COMMON
    found = [
        passages(priced, selector, (0, Purpose.TUNING), _EPISODES, tilted=rare)
        for selector in (class_information(problem), ExtrinsicDivergence(problem))
    ]
    costs = np.concatenate([each.costs for each in found])
    errors = np.concatenate([each.errors for each in found])
    return lambda penalty: float(errors[np.argmin(costs + penalty * errors)])
