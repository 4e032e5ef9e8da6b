"""Φ, a guess at the final `expected` reward, which becomes exact at the horizon.

A hypothesis misses its threshold if any alternative is left too close. For each alternative, take
the margin x_j that the drift still to come would leave; the odds of missing are then Σ_j
e^(−x_j/T). The temperature T follows the deviation still to come, and is 1 at the horizon, where
this sum is e^(θ−ΔC) itself. Drift and deviation are those of the baseline that set the threshold.

That looks mostly at the closest alternative, though a policy with steps left can even the margins
out. So they may be pooled at a higher temperature S, in the odds (Σ_j e^(−x_j/S))^(S/T). With t
steps left, T² = 1 + t·v and S² = 1 + t·v·`pooling`, where v is one step's variance over π²/3.
"""

import numpy as np

from aht_gym._utils.compiling import compiled, inlined, quick_exp, quick_log
from aht_gym.core.beliefs import Rule, class_log_belief, posterior
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.observations.features import log_masses_against
from aht_gym.scoring.scores.calibration import Calibration

_LOGISTIC_VARIANCE = np.pi**2 / 3

WIDE_POOLING = 6.0
"""With it, the experiment that pays most now is a good one, as a short-sighted learner needs."""

LOG_PAY_LIMIT = np.log(1e15)
"""A declaration earns or costs at most 1e15, so that even its square fits a float32."""


def log_declaration_weights(rule: Rule) -> np.ndarray:
    """[K]: the logarithm of the pay for correctly declaring each class i.

    In P2 with an uneven prior it is 1/(K·ρ₁(i)), so that each class's miss has the same weight.
    Otherwise it is 1/c_i, where c_i = e^cutoff(i), scaled so that the greatest is 1.
    """
    prior = rule.model.class_prior
    if rule.target is None and not np.allclose(prior, prior.mean(), rtol=1e-9, atol=0):
        return np.minimum(np.log(prior.mean()) - np.log(prior), LOG_PAY_LIMIT)
    return rule.cutoffs.min() - rule.cutoffs


class Potential:
    """Φ = stake − shortfall. The stake, what a sure declaration would pay, is a martingale.

    Args:
        given_target: The truth is always the target, so pay is not weighed by its posterior.
        calibration: Gives the drift and the deviation.
        pooling: Sets S, as above. In P2, where a higher S can guide worse, S is always T.
    """

    def __init__(
        self,
        problem: Problem,
        rule: Rule,
        given_target: bool,
        calibration: Calibration,
        pooling: float = 1.0,
    ) -> None:
        self.problem = problem
        self.rule = rule
        self.given_target = given_target
        self.pooling = 1.0 if problem.symmetric else pooling
        self._weights = np.exp(log_declaration_weights(rule))
        declarable = list(problem.declarable)
        variance = float(np.square(calibration.deviations).mean()) / _LOGISTIC_VARIANCE
        log_prior = np.log(problem.model.class_prior)
        sharpness = np.array([(1 + variance * self.pooling) ** -0.5])
        _, masses_against = log_masses_against(log_prior[:, None], sharpness)
        # What the temperature takes off the confidence at the start.
        softening = (rule.start - log_prior + masses_against[:, 0])[declarable]
        self.drifts = (np.array(calibration.means) + softening) / problem.horizon
        self.variance = variance / problem.horizon

    def parts(self, log_belief: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stake and the shortfall, each [n], from the log-belief over the classes [K, n]."""
        left = self.problem.horizon - steps
        target = self.problem.target
        cutoffs = self.rule.cutoffs
        drifts = self.drifts
        variance = self.variance
        if target is None:
            return _symmetric_parts(log_belief, left, cutoffs, self._weights, drifts, variance)
        missed = _probability_of_missing(
            log_belief, left, target, cutoffs[target], drifts[0], variance, self.pooling
        )
        if self.given_target:
            return np.ones(len(missed)), missed
        stake = posterior(log_belief)[target]
        return stake, stake * missed

    def __call__(self, log_belief: np.ndarray, steps: np.ndarray) -> np.ndarray:
        stake, shortfall = self.parts(class_log_belief(self.problem.model, log_belief), steps)
        return stake - shortfall

    def probabilities_of(self, log_belief: np.ndarray, experiments: np.ndarray) -> np.ndarray:
        """[n, Y]: `outcome_probabilities` for just one experiment in each episode."""
        model = self.problem.model
        likelihoods = self.problem.model.likelihoods
        if self.given_target and not model.has_classes:
            return likelihoods[self.problem.target].take(experiments, axis=0)
        if self.given_target:
            log_belief = np.where(
                model.class_of[:, None] == self.problem.target, log_belief, -np.inf
            )
        return np.einsum("mn,mny->ny", posterior(log_belief), likelihoods.take(experiments, axis=1))

    def outcome_probabilities(self, log_belief: np.ndarray) -> np.ndarray:
        """[n, U, Y]: each outcome's probability, for all that the agent knows."""
        likelihoods = self.problem.model.likelihoods
        if self.given_target:
            shape = (log_belief.shape[1], *likelihoods.shape[1:])
            return np.broadcast_to(likelihoods[self.problem.target], shape)
        return np.tensordot(posterior(log_belief).T, likelihoods, axes=1)


@inlined
def _missing(odds: float, left: int) -> float:
    """1 − g_θ at the horizon, and before it a guess at its mean."""
    return min(odds, 1.0) if left == 0 else odds / (1 + odds)


@compiled
def _probability_of_missing(
    log_belief: np.ndarray,
    left: np.ndarray,
    target: int,
    cutoff: float,
    drift: float,
    variance: float,
    pooling: float,
) -> np.ndarray:
    hypotheses, count = log_belief.shape
    missed = np.zeros(count)
    sharpness = np.empty(count)
    level = np.empty(count)
    for e in range(count):
        sharpness[e] = 1 / np.sqrt(1 + left[e] * variance * pooling)  # 1/S
        level[e] = log_belief[target, e] + left[e] * drift - cutoff
    for m in range(hypotheses):
        if m != target:
            for e in range(count):
                missed[e] += quick_exp(min((log_belief[m, e] - level[e]) * sharpness[e], 100.0))
    if pooling != 1:
        for e in range(count):
            power = 1 / (sharpness[e] * np.sqrt(1 + left[e] * variance))  # S/T
            missed[e] = quick_exp(min(power * quick_log(missed[e]), 100.0))
    for e in range(count):
        missed[e] = _missing(missed[e], left[e])
    return missed


@compiled
def _symmetric_parts(
    log_belief: np.ndarray,
    left: np.ndarray,
    cutoffs: np.ndarray,
    weights: np.ndarray,
    drifts: np.ndarray,
    variance: float,
) -> tuple[np.ndarray, np.ndarray]:
    hypotheses, count = log_belief.shape
    sharpness = 1 / np.sqrt(1 + left * variance)
    top, masses_against = log_masses_against(log_belief, sharpness)
    total = np.zeros(count)
    stake = np.zeros(count)
    shortfall = np.zeros(count)
    beliefs = np.empty(count)
    missed = np.empty(count)
    for m in range(hypotheses):
        cutoff = cutoffs[m]
        drift = drifts[m]
        weight = weights[m]
        for e in range(count):
            beliefs[e] = quick_exp(log_belief[m, e] - top[e])
        for e in range(count):
            margin = log_belief[m, e] - masses_against[m, e] + left[e] * drift - cutoff
            missed[e] = _missing(quick_exp(min(-margin * sharpness[e], 100.0)), left[e])
        for e in range(count):
            total[e] += beliefs[e]
            stake[e] += weight * beliefs[e]
            shortfall[e] += weight * beliefs[e] * missed[e]
    return stake / total, shortfall / total
