"""Score the test that would really run, where outcomes come from `request.true_tables`.

The agent's belief is then no posterior, and ΔC no likelihood ratio. So the scoring identity fails,
and the decisions are counted under every class.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from aht_gym.core.beliefs import Rule
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.simulation import exact
from aht_gym.simulation.request import Request, check_episodes
from aht_gym.simulation.results.error_results import HypothesisResult, Result, error_weights
from aht_gym.simulation.results.estimator import DB, Z_95
from aht_gym.simulation.results.risk_results import SequentialResult
from aht_gym.simulation.sampling.sources import by_truth
from aht_gym.simulation.sampling.wrong_table_sampling import MOST_WEIGHT, WrongTableSimulator
from aht_gym.simulation.scores.calibration import own_thresholds
from aht_gym.simulation.scores.risk_score import check_request, exact_risk, score_risk_episodes

Score = TypeVar("Score", Result, SequentialResult)

_WORK = 3e8  # in simulated cells, by default
_FEWEST_EFFECTIVE = 5  # errors that a sample needs, for a figure in place of a bound
_COMMON_MISSES = 0.01  # at such an ε, ψ is counted with no tilt
_DROPPED = 1e-16  # times the error: a branch with less probability is dropped


def score_error(problem: Problem, policy: Policy, request: Request) -> Result:
    """With the policy's own plain thresholds, as they were calibrated on the stated table."""
    rule = Rule(problem, np.array(request.thresholds or own_thresholds(problem, policy)))
    classes = len(problem.model.labels)
    toward = np.isin(np.arange(classes), problem.declarable) & (np.eye(classes) == 0)
    if problem.target is not None and problem.epsilon < _COMMON_MISSES:
        toward[problem.target] = np.arange(classes) != problem.target
    episodes = check_episodes(problem, request.episodes or _episodes(problem, policy, toward))

    def exactly(cutoff: float) -> Result:
        counts = _Counts(problem, None)
        for truth, endings in exact.exact_endings(problem, policy, request, cutoff):
            counts.add(truth, rule.decide(endings.log_belief), endings.weights)
        return counts.result(rule, request.seed)

    with exact.attempt(request):
        return _deep_enough(exactly)
    counts = _Counts(problem, episodes)
    source = WrongTableSimulator(problem, policy, request, toward)
    spans = dict.fromkeys(range(classes), range(episodes))
    for truth, endings, _ in by_truth(source, spans, request.progress):
        counts.add(truth, rule.decide(endings.log_belief), endings.weights)
    return counts.result(rule, request.seed)


def score_risk(problem: SequentialProblem, policy: Policy, request: Request) -> SequentialResult:
    request = replace(request, episodes=check_request(problem, request, policy.slowness))
    with exact.attempt(request):
        return _deep_enough(partial(exact_risk, problem, policy, request))
    toward = np.eye(len(problem.model.labels)) == 0
    source = WrongTableSimulator(problem, policy, request, toward)
    return score_risk_episodes(problem, source, request)


def _episodes(problem: Problem, policy: Policy, toward: np.ndarray) -> int:
    hypotheses, _, outcomes = problem.model.shape
    each = problem.horizon * (toward.sum() * outcomes + len(toward) * hypotheses) * policy.slowness
    return int(np.clip(_WORK / each, 1_000, 100_000))


def _deep_enough(exactly: Callable[[float], Score], guess: float = 1e-6) -> Score:
    """The score, `exactly` but for branches that are negligible beside a `guess` at the error."""
    result = exactly(_DROPPED * guess)
    if result.error < guess * 1e-3 and guess > 1e-280:  # too much may have been dropped
        return _deep_enough(exactly, max(result.error, 1e-280))
    return result


class _Counts:
    """Sums of the weights, and of their squares, by true class and by decision, ℵ being last."""

    def __init__(self, problem: Problem, episodes: int | None) -> None:
        self._problem = problem
        self._episodes = episodes
        classes = len(problem.model.labels)
        self._sums = np.zeros((classes, classes + 1))
        self._squares = np.zeros((classes, classes + 1))

    def add(self, truth: int, decisions: np.ndarray, weights: np.ndarray) -> None:
        width = self._sums.shape[1]
        self._sums[truth] += np.bincount(decisions % width, weights, width)
        self._squares[truth] += np.bincount(decisions % width, weights**2, width)

    def result(self, rule: Rule, seed: int) -> Result:
        problem = self._problem
        prior = problem.model.class_prior
        rows = []
        total = np.zeros_like(self._sums)
        for i, log_share in zip(problem.declarable, error_weights(problem), strict=True):
            wrongly = np.zeros_like(self._sums)
            wrongly[:, i] = prior / np.delete(prior, i).sum()
            wrongly[i, i] = 0
            total += math.exp(log_share) * wrongly
            psi, psi_interval = self._psi(i)
            error_db, error_db_interval, _ = self._error(wrongly)
            row = HypothesisResult(
                hypothesis=problem.model.labels[i],
                threshold=float(rule.thresholds[i]),
                feasible=psi_interval[1] >= 1 - problem.epsilon - 1e-9,
                psi=psi,
                psi_interval=psi_interval,
                error_db=error_db,
                error_db_interval=error_db_interval,
            )
            rows.append(row)
        error_db, error_db_interval, resolved = self._error(total)
        least_psi = min(row.psi for row in rows)
        return Result(
            error_db=error_db,
            error_db_interval=error_db_interval,
            psi=least_psi,
            threshold=rule.stated,
            feasible=all(row.feasible for row in rows),
            plain_psi=least_psi,
            plain_error_db=error_db,
            inconclusive=float(prior @ (self._sums[:, -1] / self._sums.sum(axis=1))),
            method="sampled" if self._episodes else "exact",
            episodes=self._episodes,
            seed=seed if self._episodes else None,
            hypotheses=tuple(rows),
            _problem=problem,
            _influence=None,
            resolved=resolved,
        )

    def _moments(self, values: np.ndarray) -> tuple[float, float]:
        """The sum over the classes of each one's mean value, and the variance of that."""
        count = self._episodes or 1
        means = (values * self._sums).sum(axis=1) / count
        variances = ((values**2 * self._squares).sum(axis=1) / count - means**2) / count
        return float(means.sum()), float(variances.clip(min=0).sum()) if self._episodes else 0.0

    def _psi(self, truth: int) -> tuple[float, tuple[float, float]]:
        missed = np.zeros_like(self._sums)
        missed[truth] = np.arange(missed.shape[1]) != truth
        miss, variance = self._moments(missed)
        unseen = MOST_WEIGHT / self._episodes if self._episodes else 0.0
        half = math.hypot(Z_95 * math.sqrt(variance), unseen)
        low, psi, high = (1 - miss + np.array([-half, 0, half])).clip(0, 1).tolist()
        return psi, (low, high)

    def _error(self, values: np.ndarray) -> tuple[float, tuple[float, float], bool]:
        """In dB, with its interval, and whether the sample supports a figure."""
        error, variance = self._moments(values)
        if self._episodes and error**2 <= _FEWEST_EFFECTIVE * variance:
            unseen = 3 * MOST_WEIGHT * values.max() / self._episodes  # by the rule of three
            high = DB * math.log(min(error + Z_95 * math.sqrt(variance) + unseen, 1))
            return high, (-math.inf, high), False
        if error == 0:
            return -math.inf, (-math.inf, -math.inf), True
        level = DB * math.log(error)
        half = 0.0
        if variance:  # a few heavy episodes may carry it, so it is Student's interval for so many
            from scipy.special import stdtrit

            half = DB * float(stdtrit(error**2 / variance / 2, 0.975)) * math.sqrt(variance) / error
        return level, (level - half, level + half), True
