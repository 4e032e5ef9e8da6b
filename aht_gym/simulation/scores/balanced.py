"""The `balanced` threshold: one posterior log-odds for every hypothesis, from a good policy.

A reward follows the score only near the threshold that a good policy needs. DAS is no such policy
on a large symmetric problem, and its ties favour the first hypotheses. So this finds the best
greedy baseline, and takes the ε-quantile of the true hypothesis's final log-odds under it, pooled
over the hypotheses.
"""

import math

import numpy as np

from aht_gym.core.beliefs import MAJORITY_MARGIN, certain_confidence, prior_confidence
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import Purpose
from aht_gym.core.thresholds import Calibration
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.distributions import Distribution
from aht_gym.simulation.results.estimator import estimate, threshold_for
from aht_gym.simulation.scores.calibration import FEWEST_MISSES, affordable_episodes
from aht_gym.simulation.scores.error_score import score, tail_distributions
from aht_gym.simulation.scores.final_distributions import final_distributions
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


def _episodes(problem: Problem) -> int:
    classes = len(problem.declarable)
    usual = min(classes * affordable_episodes(problem, _WORK, _MOST_EPISODES), 4 * _FEWEST_EPISODES)
    most = min(classes * affordable_episodes(problem, 10 * _WORK, _MOST_EPISODES), _MOST_EPISODES)
    return int(max(min(_EPISODES_UNDER / problem.epsilon, most), usual, _FEWEST_EPISODES))


def calibrate_balanced(problem: Problem) -> Calibration:
    """From episodes that no report uses."""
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
        thresholds=(cutoff - starts).tolist(),
        means=(log_odds.mean() - starts).tolist(),
        deviations=[log_odds.deviation()] * len(starts),
        in_the_tail=episodes * problem.epsilon < FEWEST_MISSES,
    )


def balanced_in_the_tail(problem: Problem) -> np.ndarray:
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
    return _allowed(problem, threshold_for(pooled, problem.epsilon)) - _starts(problem)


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
