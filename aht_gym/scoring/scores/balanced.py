"""The `balanced` threshold: one posterior log-odds for every hypothesis, from a good policy.

A reward follows the score only near the threshold that a good policy needs. DAS is no such policy
on a large symmetric problem, and its ties favour the first hypotheses. So this finds the best
greedy baseline, and takes the ε-quantile of the true hypothesis's final log-odds under it, pooled
over the hypotheses.
"""

import math
from dataclasses import asdict
from functools import lru_cache

import numpy as np

from aht_gym._utils.cache import remembered
from aht_gym.core.beliefs import MAJORITY_MARGIN, certain_confidence, prior_confidence
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import Purpose
from aht_gym.scoring.request import Request
from aht_gym.scoring.results.distributions import Distribution
from aht_gym.scoring.results.estimator import estimate, threshold_for
from aht_gym.scoring.scores.calibration import (
    FEWEST_MISSES,
    PLACING,
    Calibration,
    affordable_episodes,
)
from aht_gym.scoring.scores.error_score import score, tail_distributions
from aht_gym.scoring.scores.final_distributions import final_distributions
from aht_gym.strategies.greedy import ExtrinsicDivergence
from aht_gym.strategies.one_step import class_information
from aht_gym.strategies.paper import Adaptive, Chernoff

_WORK = 1e8
_FEWEST_EPISODES = 2_048  # over all hypotheses
_MOST_EPISODES = 200_000
_EPISODES_UNDER = 100  # are wanted under the quantile
_TAIL_EPISODES = 16_384  # over all hypotheses, by importance sampling
_FEWEST_TAIL_EPISODES = 1_024  # for each
_GAP = 0.4  # standard deviations
_PILOT_SHARE = 4  # each candidate is tried on this part of the episodes


def balanced_thresholds(problem: Problem) -> np.ndarray:
    """θ for each declarable class."""
    if _episodes(problem) * problem.epsilon >= FEWEST_MISSES:
        return np.array(balanced_calibration(problem).thresholds)
    cutoff = remembered(
        __name__, (problem._key, "tail"), lambda: _cutoff_in_the_tail(problem), PLACING
    )
    return cutoff - _starts(problem)


@lru_cache(maxsize=256)
def balanced_calibration(problem: Problem) -> Calibration:
    """The threshold, and the mean and deviation of ΔC, from episodes that no report uses."""
    fields = remembered(__name__, problem._key, lambda: asdict(_measure(problem)), PLACING)
    return Calibration(**{name: tuple(values) for name, values in fields.items()})


def _episodes(problem: Problem) -> int:
    classes = len(problem.declarable)
    usual = min(classes * affordable_episodes(problem, _WORK, _MOST_EPISODES), 4 * _FEWEST_EPISODES)
    most = min(classes * affordable_episodes(problem, 10 * _WORK, _MOST_EPISODES), _MOST_EPISODES)
    return int(max(min(_EPISODES_UNDER / problem.epsilon, most), usual, _FEWEST_EPISODES))


def _measure(problem: Problem) -> Calibration:
    episodes = _episodes(problem)

    def pilot_error(policy: Policy) -> float:
        log_odds = _pooled_log_odds(problem, policy, episodes // _PILOT_SHARE, Purpose.TUNING)
        return estimate(log_odds, problem.epsilon).log_error

    best = min(_candidates(problem), key=pilot_error)
    log_odds = _pooled_log_odds(problem, best, episodes, Purpose.CALIBRATION)
    log_odds = log_odds.made_finite(certain_confidence(problem))
    cutoff = _allowed(problem, _quantile(log_odds, problem.epsilon))
    starts = _starts(problem)
    return Calibration(
        thresholds=tuple((cutoff - starts).tolist()),
        means=tuple((log_odds.mean() - starts).tolist()),
        deviations=(log_odds.deviation(),) * len(starts),
    )


def _cutoff_in_the_tail(problem: Problem) -> float:
    """The same quantile where ε is too small for plain episodes: exact, or by tilted ones."""
    classes = len(problem.declarable)
    each = max(_TAIL_EPISODES // classes, _FEWEST_TAIL_EPISODES)
    pilot = Request(episodes=each // _PILOT_SHARE, purpose=Purpose.TUNING)
    best = min(_candidates(problem), key=lambda policy: score(problem, policy, pilot).rank)
    gains = tail_distributions(problem, best, Request(episodes=each, purpose=Purpose.CALIBRATION))
    values, probabilities = zip(*(gain.atoms() for gain in gains), strict=True)
    log_odds = [own + start for own, start in zip(values, _starts(problem), strict=True)]
    pooled = Distribution(np.concatenate(log_odds), np.concatenate(probabilities) / classes)
    pooled = pooled.made_finite(certain_confidence(problem))
    return _allowed(problem, threshold_for(pooled, problem.epsilon))


def _starts(problem: Problem) -> np.ndarray:
    """The prior log-odds of each declarable class."""
    return prior_confidence(problem)[list(problem.declarable)]


def _allowed(problem: Problem, cutoff: float) -> float:
    """In P2, only a hypothesis with most of the posterior may be declared."""
    return max(cutoff, MAJORITY_MARGIN) if problem.symmetric else cutoff


def _quantile(log_odds: Distribution, epsilon: float) -> float:
    """The ε-quantile; or, if that is within noise of a gap in the distribution, the gap's top.

    A rare and telling outcome makes such a gap. A threshold under it would pay for never seeing
    that outcome.
    """
    noise = 3 * math.sqrt(epsilon * (1 - epsilon) / len(log_odds.values))
    usual = threshold_for(log_odds, epsilon)
    higher = threshold_for(log_odds, min(epsilon + noise, (1 + epsilon) / 2))
    return higher if higher - usual > _GAP * log_odds.deviation() else usual


def _candidates(problem: Problem) -> list[Policy]:
    return [
        class_information(problem),
        ExtrinsicDivergence(problem),
        Adaptive(problem, tilt=0.5),
        Adaptive(problem),
        Chernoff(problem),
    ]


def _pooled_log_odds(
    problem: Problem, policy: Policy, episodes: int, purpose: Purpose
) -> Distribution:
    """The true class's final log-odds, with as many episodes under each declarable class."""
    each = max(episodes // len(problem.declarable), 2)
    gains = final_distributions(problem, policy, Request("plain", each, purpose=purpose))
    pairs = zip(gains, _starts(problem), strict=True)
    return Distribution(np.concatenate([gain.values + start for gain, start in pairs]))
