"""The rewards. Each has a part paid after every experiment and a part for the decision.

A dense one pays for the decision only if the agent makes it.
"""

import warnings

import numpy as np

from aht_gym.core.beliefs import (
    Rule,
    class_log_belief,
    confidence,
    confidence_of_each,
    kept_finite,
    mean_confidence,
)
from aht_gym.core.problems.base import INCONCLUSIVE
from aht_gym.core.thresholds import BALANCED, CALIBRATED, is_named
from aht_gym.envs.fixed_horizon.options import FixedHorizonOptions
from aht_gym.envs.fixed_horizon.potential import (
    LOG_PAY_LIMIT,
    Potential,
    log_declaration_weights,
)
from aht_gym.simulation.thresholds import calibration_of

_RUINOUS_COST = 1e3


def log_error_costs(rule: Rule) -> np.ndarray:
    """[K]: the logarithm of the cost of wrongly declaring each class.

    That is c_i = e^cutoff(i) times the pay for a correct declaration, so the rule's decision is
    always the best paid.
    """
    cutoffs = rule.cutoffs
    can_be_declared = np.isfinite(cutoffs)
    return np.where(can_be_declared, log_declaration_weights(rule), 0) + cutoffs


def capped_exp(log_cost: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(log_cost, LOG_PAY_LIMIT))


def warn_of_ruinous_cost(rule: Rule) -> None:
    cost = capped_exp(rule.cutoffs.min())
    if cost > _RUINOUS_COST:
        warnings.warn(
            f"With decision='agent' at this horizon, a wrong declaration costs "
            f"{cost:.3g} times what ℵ does, so a learner soon stops declaring "
            "and then learns nothing. Use reward='shaped', which pays for the experiments "
            "themselves; best of all with decision='rule'.",
            stacklevel=4,
        )


class DecisionReward:
    """+1 for a correct declaration, −c for a wrong one and 0 for ℵ; in P2, times a weight."""

    dense = False

    def __init__(self, options: FixedHorizonOptions, rule: Rule) -> None:
        self.problem = options.problem
        self.rule = rule
        self.given_target = options.given_target
        self.weights = np.exp(log_declaration_weights(rule))
        self.log_costs = log_error_costs(rule)

    def for_reading(self, before: np.ndarray, after: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The pay [n] for moving between two log-beliefs, `steps` being the count after it."""
        return np.zeros(len(steps))

    def for_decision(
        self, log_belief: np.ndarray, decisions: np.ndarray, truths: np.ndarray
    ) -> np.ndarray:
        """The pay [n] for the decisions, given the log-belief [K, n] and the true class."""
        cost = capped_exp(self.log_costs[decisions])
        pay = np.where(decisions == truths, self.weights[decisions], -cost)
        return np.where(decisions == INCONCLUSIVE, 0.0, pay)


class ExpectedReward(DecisionReward):
    """The decision's reward, averaged over the posterior; given the target, 1 − e^(θ−ΔC)."""

    def for_decision(
        self, log_belief: np.ndarray, decisions: np.ndarray, truths: np.ndarray
    ) -> np.ndarray:
        gain, cost = self._gain_and_cost(log_belief, decisions)
        return np.where(decisions == INCONCLUSIVE, 0.0, gain - cost)

    def _gain_and_cost(
        self, log_belief: np.ndarray, decisions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What each declaration is expected to earn by being right, and to lose by being wrong."""
        which = np.where(decisions == INCONCLUSIVE, self.problem.declarable[0], decisions)
        level = confidence_of_each(log_belief, which)
        log_stake = 0.0 if self.given_target else -np.logaddexp(0.0, -level)
        cost = capped_exp(self.log_costs[which] + log_stake - level)
        return self.weights[which] * np.exp(log_stake), cost


class LossReward(ExpectedReward):
    """Minus the Bayes loss: the weight of a declarable truth that is missed, and c if wrong.

    It is `expected` less the posterior of what may be declared, whose mean no policy can move.
    Where the outcomes do not come from the model, the truth stands in for the posterior.
    """

    def __init__(self, options: FixedHorizonOptions, rule: Rule) -> None:
        super().__init__(options, rule)
        self._incurred = options.other_outcomes is not None

    def for_decision(
        self, log_belief: np.ndarray, decisions: np.ndarray, truths: np.ndarray
    ) -> np.ndarray:
        if self._incurred:
            paid = DecisionReward.for_decision(self, log_belief, decisions, truths)
            return paid - self.weights[truths]
        declares = decisions != INCONCLUSIVE
        if self.given_target:
            _, cost = self._gain_and_cost(log_belief, decisions)
            return np.where(declares, -cost, -1.0)
        missed, log_rest = self._undeclared(log_belief, decisions)
        return -missed - capped_exp(self.log_costs[decisions] + log_rest) * declares

    def _undeclared(
        self, log_belief: np.ndarray, decisions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Over the classes j that were not declared: Σ weight(j) ρ(j), and log Σ ρ(j). Each [n]."""
        declaring = np.flatnonzero(decisions != INCONCLUSIVE)
        declared = decisions[declaring], declaring
        shares = log_belief.copy()
        shares[declared] = -np.inf
        top = shares.max(axis=0)
        shares -= top
        np.exp(shares, out=shares)
        total = shares.sum(axis=0)
        log_odds = log_belief[declared] - top[declaring] - np.log(total[declaring])
        log_rest = np.zeros(len(decisions))
        log_rest[declaring] = -np.logaddexp(0.0, log_odds)
        return np.exp(log_rest) * (self.weights @ shares) / total, log_rest


class ShapedReward(ExpectedReward):
    """Each step pays the mean over outcomes of Φ(next) − Φ(now), and Φ ends at `expected`."""

    dense = True

    def __init__(self, options: FixedHorizonOptions, rule: Rule) -> None:
        super().__init__(options, rule)
        problem = options.problem
        name = BALANCED if is_named(options.threshold, BALANCED) else CALIBRATED
        calibration = calibration_of(problem, name)
        self.potential = Potential(problem, rule, self.given_target, calibration, options.pooling)

    def for_reading(self, before: np.ndarray, after: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """For a fitted model, whose probabilities move. Others are paid `expected_gains`."""
        return self.potential(after, steps) - self.potential(before, steps - 1)

    def for_decision(
        self, log_belief: np.ndarray, decisions: np.ndarray, truths: np.ndarray
    ) -> np.ndarray:
        at_horizon = np.full(len(decisions), self.problem.horizon)
        best = np.subtract(*self.potential.parts(log_belief, at_horizon))
        return super().for_decision(log_belief, decisions, truths) - best


class ConfidenceReward(ExpectedReward):
    """Each step's gain in C_i; in P2, in Σ ρ(i) C_i. An agent that decides also gets `expected`."""

    dense = True

    def for_reading(self, before: np.ndarray, after: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self._level(after) - self._level(before)

    def _level(self, log_belief: np.ndarray) -> np.ndarray:
        classes = class_log_belief(self.problem.model, kept_finite(self.problem, log_belief))
        target = self.problem.target
        return mean_confidence(classes) if target is None else confidence(classes, target)


REWARDS = {
    "decision": DecisionReward,
    "expected": ExpectedReward,
    "loss": LossReward,
    "shaped": ShapedReward,
    "confidence": ConfidenceReward,
}
