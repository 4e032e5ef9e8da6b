"""Thresholds and scales, from a policy's own episodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from aht_gym._utils.cache import remembered
from aht_gym._utils.errors import InputError
from aht_gym.core.beliefs import certain_gains, lowest_thresholds
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import Purpose
from aht_gym.scoring.request import Request
from aht_gym.scoring.results.error_results import Result
from aht_gym.scoring.results.estimator import threshold_for
from aht_gym.scoring.scores.error_score import score
from aht_gym.scoring.scores.final_distributions import final_distributions
from aht_gym.strategies.paper import Adaptive

_EPISODES = 200_000
_MORE = 16  # times the episodes, where the usual number leaves the threshold in doubt
_WORK = 4e9  # a second or two

PLACING = "placing the threshold"
FEWEST_MISSES = 30
"""With fewer plain episodes under the ε-quantile, importance sampling places the threshold."""

Threshold = str | float | Sequence[float]
"""The `threshold` option: a method's name, a number, or one for each declarable hypothesis."""


@dataclass(frozen=True)
class Calibration:
    """ΔC's ε-quantile, mean and standard deviation, under each declarable hypothesis.

    They come from plain episodes, so at a very small ε the quantile serves only as a scale.
    """

    thresholds: tuple[float, ...]
    means: tuple[float, ...]
    deviations: tuple[float, ...]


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
    return _from_fields(_measure(problem, policy)[1])


@lru_cache(maxsize=256)
def _measured_das(problem: Problem) -> tuple[int | None, list[list[float]]]:
    return remembered(__name__, problem._key, lambda: _measure(problem, Adaptive(problem)), PLACING)


def das_calibration(problem: Problem) -> Calibration:
    return _from_fields(_measured_das(problem)[1])


def _measure(problem: Problem, policy: Policy) -> tuple[int | None, list[list[float]]]:
    """The episodes, unless it is exact, and the fields of a `Calibration`."""
    episodes = affordable_episodes(problem, _WORK, _EPISODES)
    request = Request(episodes=episodes, purpose=Purpose.CALIBRATION)
    pairs = zip(final_distributions(problem, policy, request), certain_gains(problem), strict=True)
    distributions = [distribution.made_finite(certain) for distribution, certain in pairs]
    lowest = lowest_thresholds(problem)[list(problem.declarable)]
    quantiles = [threshold_for(distribution, problem.epsilon) for distribution in distributions]
    fields = [
        np.maximum(quantiles, lowest).tolist(),
        [distribution.mean() for distribution in distributions],
        [distribution.deviation() for distribution in distributions],
    ]
    return episodes if distributions[0].sampled else None, fields


def _from_fields(fields: list[list[float]]) -> Calibration:
    thresholds, means, deviations = fields
    return Calibration(tuple(thresholds), tuple(means), tuple(deviations))


def calibrated_thresholds(problem: Problem) -> np.ndarray:
    """The ε-quantile of ΔC under DAS, for each declarable hypothesis.

    Args:
        problem: A problem with a fixed horizon.

    Returns:
        One threshold θ for each.
    """
    episodes, _ = _measured_das(problem)
    if episodes is None or episodes * problem.epsilon >= FEWEST_MISSES:
        return np.array(das_calibration(problem).thresholds)

    def in_the_tail() -> list[float]:
        return own_thresholds(problem, Adaptive(problem)).tolist()

    return np.array(remembered(__name__, (problem._key, "tail"), in_the_tail, PLACING))


def checked_thresholds(problem: Problem, threshold: Any) -> np.ndarray:
    """θ for each declarable hypothesis, from one number or from one for each."""
    count = len(problem.declarable)
    given = list(threshold) if np.ndim(threshold) == 1 else [threshold] * count
    numbers = all(isinstance(x, Real) and not isinstance(x, bool) for x in given)
    if len(given) != count or not numbers or not np.isfinite(given).all():
        raise InputError(
            "The threshold must be 'balanced', 'calibrated', 'theory', a finite number, or one "
            f"number for each declarable hypothesis, not {threshold!r}."
        )
    lowest = lowest_thresholds(problem)
    for i, value in zip(problem.declarable, given, strict=True):
        if value < lowest[i] - 1e-12:
            raise InputError(
                f"The threshold of {problem.model.labels[i]!r} must be above {lowest[i]:.6g}, "
                f"not {value}: below that, two hypotheses could both be declared."
            )
    return np.array(given, dtype=np.float64)
