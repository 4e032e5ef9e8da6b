"""Thresholds and scales, from a policy's own episodes."""

from dataclasses import replace

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.beliefs import certain_gains, lowest_thresholds
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import Purpose
from aht_gym.core.thresholds import Calibration, checked_thresholds
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.estimator import threshold_for
from aht_gym.simulation.scores.error_score import score
from aht_gym.simulation.scores.final_distributions import final_distributions

_EPISODES = 200_000
_MORE = 16  # times the episodes, where the usual number leaves the threshold in doubt
_WORK = 4e9  # a second or two

FEWEST_MISSES = 30
"""With fewer plain episodes under the ε-quantile, importance sampling places the threshold."""


def affordable_episodes(problem: Problem, work: float, most: int) -> int:
    """Episodes for each hypothesis, so that playing DAS costs about `work` operations."""
    hypotheses, experiments, _ = problem.model.shape
    step_cost = hypotheses * (2 + experiments / 4) * (3 if problem.symmetric else 1)
    episodes = work / (step_cost * problem.horizon * len(problem.declarable))
    return int(min(most, max(400, episodes)))


def own_thresholds(problem: Problem, policy: Policy) -> np.ndarray:
    """The θ at which this policy's ψ is 1 − ε, at any ε, from episodes that no report uses.

    If they were tuned on real subjects, it is those.
    """
    if policy.counted:
        return checked_thresholds(problem, policy.counted["rule"].get("thresholds"))
    episodes = affordable_episodes(problem, _WORK / 4, _EPISODES // 4)
    for count in (episodes, _MORE * episodes):
        result = score(problem, policy, Request(episodes=count, purpose=Purpose.CALIBRATION))
        if result.resolved:
            return np.atleast_1d(result.threshold)
    raise InputError(
        f"{count:,} episodes cannot place a threshold for ε = {problem.epsilon:g}. Choose a "
        "greater ε, or give a threshold of your own."
    )


def score_as_run(problem: Problem, policy: Policy, request: Request) -> Result:
    """The score of the test that a live run makes: its calibrated threshold, never randomised."""
    thresholds = tuple(own_thresholds(problem, policy).tolist())
    return score(problem, policy, replace(request, thresholds=thresholds))


def calibrate(problem: Problem, policy: Policy) -> Calibration:
    """Exact where that is cheap, and otherwise by the plain sampler."""
    episodes = affordable_episodes(problem, _WORK, _EPISODES)
    request = Request(episodes=episodes, purpose=Purpose.CALIBRATION)
    pairs = zip(final_distributions(problem, policy, request), certain_gains(problem), strict=True)
    distributions = [distribution.made_finite(certain) for distribution, certain in pairs]
    lowest = lowest_thresholds(problem)[list(problem.declarable)]
    quantiles = [threshold_for(distribution, problem.epsilon) for distribution in distributions]
    return Calibration(
        thresholds=np.maximum(quantiles, lowest).tolist(),
        means=[distribution.mean() for distribution in distributions],
        deviations=[distribution.deviation() for distribution in distributions],
        in_the_tail=distributions[0].sampled and episodes * problem.epsilon < FEWEST_MISSES,
    )
