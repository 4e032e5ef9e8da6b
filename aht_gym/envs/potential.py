"""Φ, a guess at the final `expected` reward, which becomes exact at the horizon.

For each declarable hypothesis, a soft minimum of its log-likelihood ratios plus the drift still to
come is compared with the threshold, in units of the deviation still to come, through a logistic
curve. Drift and deviation are those of DAS. A logistic tail, unlike a normal one, never claims
more certainty than the bound P(losing x nats) ≤ e^(−x) could justify.
"""

import numpy as np

from aht_gym.beliefs import Rule, posterior
from aht_gym.compiling import compiled, inlined, quick_exp, quick_log
from aht_gym.envs.features import log_doubts
from aht_gym.evaluation.calibration import das_calibration
from aht_gym.problem import Problem

_SHARPNESS = 0.5  # of the soft minimum
_LOGISTIC_VARIANCE = np.pi**2 / 3
_BLOCK = 256


def declaration_weights(rule: Rule) -> np.ndarray:
    """[M]: the pay for a correct declaration, 1/c_i scaled so that the greatest is 1."""
    return np.exp(rule.bars.min() - rule.bars)


class Potential:
    """Φ = stake − shortfall. The stake, what a sure declaration would pay, is a martingale.

    Args:
        given_target: The truth is always the target, so pay is not weighed by its posterior.
    """

    def __init__(self, problem: Problem, rule: Rule, given_target: bool) -> None:
        self.problem, self.rule, self.given_target = problem, rule, given_target
        self._weights = declaration_weights(rule)
        calibration, declarable = das_calibration(problem), list(problem.declarable)
        log_prior = np.log(problem.model.prior)
        doubts = np.empty_like(log_prior)
        log_doubts(log_prior, _SHARPNESS, doubts)
        softening = (rule.start - log_prior + doubts)[declarable]
        self._drifts = (np.array(calibration.means) + softening) / problem.horizon
        self._variances = np.square(calibration.deviations) / problem.horizon / _LOGISTIC_VARIANCE

    def parts(self, log_belief: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stake and the shortfall, each [n]."""
        left, target = self.problem.horizon - steps, self.problem.target
        shape = (self._drifts, self._variances)
        if target is None:
            return _symmetric_parts(log_belief, left, self.rule.bars, self._weights, *shape)
        missed = _chance_of_missing(log_belief, left, target, self.rule.bars[target], *shape)
        if self.given_target:
            return np.ones(len(missed)), missed
        stake = posterior(log_belief)[target]
        return stake, stake * missed

    def __call__(self, log_belief: np.ndarray, steps: np.ndarray) -> np.ndarray:
        stake, shortfall = self.parts(log_belief, steps)
        return stake - shortfall

    def outcome_chances(self, log_belief: np.ndarray) -> np.ndarray:
        """[n, U, Y]: each outcome's chance, for all that the agent knows."""
        likelihoods = self.problem.model.likelihoods
        if self.given_target:
            shape = (log_belief.shape[1], *likelihoods.shape[1:])
            return np.broadcast_to(likelihoods[self.problem.target], shape)
        return np.tensordot(posterior(log_belief).T, likelihoods, axes=1)


@inlined
def _missing(margin: float, left: int, drift: float, variance: float) -> float:
    """1 − g_θ at the horizon, and before it a guess at its mean."""
    odds = quick_exp(min(-(margin + left * drift) / np.sqrt(1 + left * variance), 100.0))
    return min(odds, 1.0) if left == 0 else odds / (1 + odds)


@compiled
def _chance_of_missing(
    log_belief: np.ndarray,
    left: np.ndarray,
    target: int,
    bar: float,
    drifts: np.ndarray,
    variances: np.ndarray,
) -> np.ndarray:
    hypotheses, count = log_belief.shape
    missed = np.empty(count)
    top, total = np.empty(_BLOCK), np.empty(_BLOCK)
    drift, variance = drifts[0], variances[0]
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        time, out = left[first : first + size], missed[first : first + size]
        for e in range(size):
            top[e], total[e] = -np.inf, 0.0
        for m in range(hypotheses):
            if m != target:
                row = log_belief[m, first : first + size]
                for e in range(size):
                    top[e] = max(top[e], row[e])
        for m in range(hypotheses):
            if m != target:
                row = log_belief[m, first : first + size]
                for e in range(size):
                    total[e] += quick_exp((_SHARPNESS if time[e] else 1.0) * (row[e] - top[e]))
        row = log_belief[target, first : first + size]
        for e in range(size):
            doubt = top[e] + quick_log(total[e]) * (1 / _SHARPNESS if time[e] else 1.0)
            out[e] = _missing(row[e] - doubt - bar, time[e], drift, variance)
    return missed


@compiled
def _symmetric_parts(
    log_belief: np.ndarray,
    left: np.ndarray,
    bars: np.ndarray,
    weights: np.ndarray,
    drifts: np.ndarray,
    variances: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    hypotheses, count = log_belief.shape
    stake, shortfall = np.zeros(count), np.zeros(count)
    values, doubts, beliefs = np.empty(hypotheses), np.empty(hypotheses), np.empty(hypotheses)
    for e in range(count):
        top, total, time = -np.inf, 0.0, left[e]
        for m in range(hypotheses):
            values[m] = log_belief[m, e]
            top = max(top, values[m])
        log_doubts(values, _SHARPNESS if time else 1.0, doubts)
        for m in range(hypotheses):
            beliefs[m] = quick_exp(values[m] - top)
            doubts[m] = _missing(values[m] - doubts[m] - bars[m], time, drifts[m], variances[m])
        for m in range(hypotheses):
            total += beliefs[m]
            stake[e] += weights[m] * beliefs[m]
            shortfall[e] += weights[m] * beliefs[m] * doubts[m]
        stake[e] /= total
        shortfall[e] /= total
    return stake, shortfall
