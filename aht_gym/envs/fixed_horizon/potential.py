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

from aht_gym._utils.compiling import block_size, compiled, inlined, quick_exp, quick_log
from aht_gym.core.beliefs import (
    Rule,
    class_log_belief,
    log_sum_exp,
    pool,
    posterior,
    quick_posterior,
)
from aht_gym.core.models.model import RULED_OUT
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.rivals import rival_mass, weigh_rivals
from aht_gym.core.thresholds import Calibration

_LOGISTIC_VARIANCE = np.pi**2 / 3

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
        model = problem.model
        declarable = list(problem.declarable)
        variance = float(np.square(calibration.deviations).mean()) / _LOGISTIC_VARIANCE
        log_prior = np.log(model.class_prior)
        first = np.sqrt(1 + variance * self.pooling)  # S at the start
        rivals = [first * log_sum_exp(np.delete(log_prior, i) / first) for i in declarable]
        # What that temperature takes off the confidence.
        softening = (rule.start - log_prior)[declarable] + rivals
        self.drifts = (np.array(calibration.means) + softening) / problem.horizon
        self.variance = variance / problem.horizon

        left = np.arange(problem.horizon + 1)
        low, high = (np.sqrt(1 + left * self.variance * x) for x in (1, self.pooling))
        self._temperatures = np.array([1 / high, high / low])
        weights = np.exp(log_declaration_weights(rule)[declarable])
        self._bars = np.array([rule.cutoffs[declarable], self.drifts, weights])
        self._class_of = np.array(model.class_of) if model.has_classes else None
        self._members = np.flatnonzero(model.class_of == problem.target)
        self._log_likelihoods = np.where(model.likelihoods > 0, model.log_likelihoods, RULED_OUT)

    def parts(self, log_belief: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stake and the shortfall, each [n], from the log-belief over the classes [K, n]."""
        target = self.problem.target
        known = log_belief[target] if self.given_target else quick_posterior(log_belief)[1]
        logs = np.ascontiguousarray(log_belief - known)
        left = np.maximum(self.problem.horizon - steps, 0)
        if target is None:
            return _symmetric_parts(logs, left, self._temperatures, self._bars)
        return _targeted_parts(logs, left, self._temperatures, self._bars, target)

    def __call__(self, log_belief: np.ndarray, steps: np.ndarray) -> np.ndarray:
        stake, shortfall = self.parts(class_log_belief(self.problem.model, log_belief), steps)
        return stake - shortfall

    def expected_gains(
        self, log_belief: np.ndarray, steps: np.ndarray, experiments: np.ndarray, scale: float
    ) -> np.ndarray:
        """[n]: `scale` times the mean of Φ(next) − Φ(now). It is 0 at the horizon."""
        target = self.problem.target
        if not self.given_target:
            _, known = quick_posterior(log_belief)
        elif self._class_of is None:
            known = log_belief[target]
        else:
            _, known = quick_posterior(log_belief[self._members])
        gains = np.empty(len(steps))
        _expected_gains(
            log_belief,
            known,
            steps,
            experiments,
            self._log_likelihoods,
            self._class_of,
            self._temperatures,
            self._bars,
            target,
            True if target is None else None,
            scale,
            gains,
        )
        return gains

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
def _targeted_parts(
    logs: np.ndarray, left: np.ndarray, temperatures: np.ndarray, bars: np.ndarray, target: int
) -> tuple[np.ndarray, np.ndarray]:
    """Both parts are in proportion to e^`logs`, which need not sum to 1.

    Args:
        temperatures: 1/S and S/T, by the steps `left`.
        bars: The cutoff, the drift and the weight of each declarable class.
    """
    classes, count = logs.shape
    stake = np.empty(count)
    power = np.empty(count)
    level = shortfall = np.empty(count)  # they share memory, to stay in the cache
    sharpness = np.empty(count)
    odds = np.empty(count)
    cutoff, drift = bars[0, 0], bars[1, 0]
    for e in range(count):
        sharpness[e] = temperatures[0, np.uint64(left[e])]
        power[e] = temperatures[1, np.uint64(left[e])]
    for e in range(count):
        level[e] = logs[target, e] + left[e] * drift - cutoff
        stake[e] = quick_exp(logs[target, e])
        odds[e] = 0.0
    for k in range(classes):
        if k != target:
            for e in range(count):
                odds[e] += quick_exp(min((logs[k, e] - level[e]) * sharpness[e], 100.0))
    if temperatures[1, -1] != 1:  # S is not T
        for e in range(count):
            power[e] *= quick_log(odds[e])
        for e in range(count):
            odds[e] = quick_exp(min(power[e], 100.0))
    for e in range(count):
        shortfall[e] = stake[e] * _missing(odds[e], left[e])
    return stake, shortfall


@compiled
def _symmetric_parts(
    logs: np.ndarray, left: np.ndarray, temperatures: np.ndarray, bars: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `_targeted_parts`, summed over the classes."""
    classes, count = logs.shape
    stake = np.empty(count)
    shortfall = np.empty(count)
    sharpness = np.empty(count)
    missed = np.empty(count)
    for e in range(count):
        sharpness[e] = temperatures[0, np.uint64(left[e])]
        stake[e] = shortfall[e] = 0.0
    top, second, weights, rest, behind = weigh_rivals(logs, sharpness)
    for k in range(classes):
        cutoff, drift, weight = bars[0, k], bars[1, k], bars[2, k]
        for e in range(count):
            leads = logs[k, e] == top[e]
            margin = logs[k, e] - (second[e] if leads else top[e]) + left[e] * drift - cutoff
            mass = rival_mass(leads, weights[k, e], rest[e], behind[e])
            missed[e] = _missing(mass * quick_exp(min(-margin * sharpness[e], 100.0)), left[e])
        for e in range(count):
            own_stake = weight * quick_exp(logs[k, e])
            stake[e] += own_stake
            shortfall[e] += own_stake * missed[e]
    return stake, shortfall


@compiled
def _expected_gains(
    log_belief: np.ndarray,
    known: np.ndarray,
    steps: np.ndarray,
    experiments: np.ndarray,
    log_likelihoods: np.ndarray,
    class_of: np.ndarray | None,
    temperatures: np.ndarray,
    bars: np.ndarray,
    target: int | None,
    symmetric: bool | None,
    scale: float,
    gains: np.ndarray,
) -> None:
    """An outcome's probability times its Φ is Φ of the products ρ(m)·p(y | m), not normalised.

    A block of episodes has its beliefs now in the first columns, and then those for each outcome.

    Args:
        known: [n], the log-mass of the hypotheses that may be true.
        target, symmetric: One of them is None, so that numba leaves out its branch.
    """
    hypotheses, choices, outcomes = log_likelihoods.shape
    flat_likelihoods = log_likelihoods.ravel()
    horizon = temperatures.shape[1] - 1
    block = block_size(hypotheses * (outcomes + 1))
    for first in range(0, len(steps), block):
        size = min(block, len(steps) - first)
        done = steps[first:]
        chosen = experiments[first:]
        mass = known[first:]
        gain = gains[first:]
        logs = np.empty((hypotheses, (outcomes + 1) * size))
        left = np.empty((outcomes + 1) * size, np.int64)
        cells = np.empty(size, np.int64)
        total = np.empty(size)
        for e in range(size):
            # An experiment that is out of range is refused later, by the step itself.
            cells[e] = min(max(chosen[e], 0), choices - 1) * outcomes
            gain[e] = total[e] = 0.0
        for y in range(outcomes + 1):
            times = left[y * size :]
            for e in range(size):
                times[e] = max(horizon - done[e] - (y > 0), 0)
        for m in range(hypotheses):
            row = log_belief[m, first:]
            table = flat_likelihoods[m * choices * outcomes :]
            for e in range(size):
                logs[m, e] = row[e] - mass[e]
            for y in range(outcomes):
                start = np.uint64((y + 1) * size)
                for e in range(np.uint64(size)):
                    logs[m, start + e] = logs[m, e] + table[np.uint64(cells[e] + y)]
        if class_of is not None:
            classes = np.empty((class_of.max() + 1, len(left)))
            pool(logs, class_of, True, classes)
            logs = classes
        if target is not None:
            stake, shortfall = _targeted_parts(logs, left, temperatures, bars, target)
        if symmetric is not None:
            stake, shortfall = _symmetric_parts(logs, left, temperatures, bars)
        for y in range(1, outcomes + 1):
            stakes = stake[y * size :]
            shortfalls = shortfall[y * size :]
            for e in range(size):
                total[e] += stakes[e]
                gain[e] += shortfalls[e]
        for e in range(size):
            # The outcomes' stakes add up to the stake now, but for rounding, which this takes out.
            fall = shortfall[e] - gain[e] * (stake[e] / total[e])
            gain[e] = scale * fall if done[e] < horizon else 0.0
