"""Two greedy rules on the hypotheses. Neither looks at the target, the classes or the time."""

import math
from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled, inlined, quick_exp, quick_log
from aht_gym.core.policy import Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.strategies.cost_weights import CostWeights, weighted
from aht_gym.strategies.paper import first_best_of

_SLIGHT = 1e-4  # an alternative with less of every outcome hardly moves the others' mixture
_RULING_OUT = 60.0  # nats, in deciding what is slight
_ALL_BUT_CERTAIN = 1e-7  # under this error probability, the leader adds nothing to the information
_ROUNDING = 1e-13  # a smaller share that is left by a subtraction is 0
_LOG_IMPOSSIBLE = -600.0
_IMPOSSIBLE = math.exp(_LOG_IMPOSSIBLE)


class _Tables(NamedTuple):
    """A cell is an experiment and an outcome, u·Y + y.

    Attributes:
        probabilities, logs: [M, cells], the likelihoods and their logarithms.
        entropies: [M, U].
        extrinsic: Compare each hypothesis with the mixture of the others, and not of all.
        slight: An alternative with a smaller belief is compared with the mixture of all anyway,
            which takes one logarithm for all such alternatives.
    """

    probabilities: np.ndarray
    logs: np.ndarray
    entropies: np.ndarray
    extrinsic: bool
    slight: float


class _Mixtures(NamedTuple):
    """The alternatives' `weights` [M], their mixture [cells], and that of all the hypotheses."""

    weights: np.ndarray
    others: np.ndarray
    mixture: np.ndarray


class _Greedy(Strategy):
    extrinsic: bool

    def __init__(self, problem: BaseProblem) -> None:
        super().__init__(problem)
        model = problem.model.mean
        self._cost_weights = CostWeights(problem)
        # An outcome that never occurs gets probability 1 under every hypothesis: its ratios are 1.
        logs = np.maximum(model.log_likelihoods, _LOG_IMPOSSIBLE).reshape(model.shape[0], -1)
        entropies = -(np.exp(logs) * logs).reshape(model.shape).sum(axis=2)
        greatest_ratio = _RULING_OUT if model.has_zeros else model.llr_bound
        slight = float(_SLIGHT * np.exp(-greatest_ratio)) if self.extrinsic else np.inf
        self._tables = _Tables(
            probabilities=np.exp(logs),
            logs=logs,
            entropies=entropies,
            extrinsic=self.extrinsic,
            slight=slight,
        )

    def choose(self, state: State) -> np.ndarray:
        return _choose(state.log_belief, self._tables, self._cost_weights(state))


class ExtrinsicDivergence(_Greedy):
    """Greatest extrinsic Jensen–Shannon divergence, Σ_i ρ(i) D(p_i ‖ the others' mixture)."""

    extrinsic = True


class InformationGain(_Greedy):
    """Greatest mutual information of hypothesis and outcome, Σ_i ρ(i) D(p_i ‖ the mixture)."""

    extrinsic = False


@compiled
def _choose(log_belief: np.ndarray, tables: _Tables, cost_weights: np.ndarray) -> np.ndarray:
    """Each sum is split into the leader's term and the rest, so no belief is subtracted from 1.

    Scores are in units of the posterior error probability, with which the information shrinks.
    """
    hypotheses, count = log_belief.shape
    cells = tables.probabilities.shape[1]
    experiments = tables.entropies.shape[1]
    outcomes = cells // experiments
    picks = np.empty(count, np.int64)
    weights = np.empty(hypotheses)
    scores = np.empty(experiments)
    mixed = _Mixtures(weights, np.empty(cells), np.empty(cells))
    terms = np.empty(cells)
    for e in range(count):
        leader, odds = _weigh_alternatives(log_belief, e, weights)
        _mix(tables.probabilities, leader, odds / (1 + odds), mixed)
        _leader_terms(tables, leader, odds, mixed, terms)
        _alternative_terms(tables, odds / (1 + odds), mixed, terms, scores)
        for u in range(experiments):
            score = scores[u]
            for y in range(outcomes):
                score += terms[u * outcomes + y]
            scores[u] = weighted(score, cost_weights[min(e, len(cost_weights) - 1), u])
        picks[e] = first_best_of(scores)
    return picks


@inlined
def _weigh_alternatives(log_belief: np.ndarray, e: int, weights: np.ndarray) -> tuple[int, float]:
    """The leader and the odds against it. `weights` becomes the posterior among the others."""
    leader = 0
    top = -np.inf
    runner_up = -np.inf
    for m in range(len(weights)):
        value = weights[m] = log_belief[m, e]
        runner_up = max(runner_up, min(value, top))
        leader = m if value > top else leader
        top = max(top, value)
    weights[leader] = -np.inf
    total = 0.0
    for m in range(len(weights)):
        weights[m] = quick_exp(weights[m] - runner_up)
        total += weights[m]
    for m in range(len(weights)):
        weights[m] /= total
    return leader, total * quick_exp(runner_up - top)


@inlined
def _mix(probabilities: np.ndarray, leader: int, error: float, mixed: _Mixtures) -> None:
    """Fill in both mixtures."""
    weights, others, mixture = mixed
    for c in range(len(others)):
        others[c] = 0.0
    for m in range(len(weights)):
        weight = weights[m]
        for c in range(len(others)):
            others[c] += weight * probabilities[m, c]
    for c in range(len(others)):
        mixture[c] = (1 - error) * probabilities[leader, c] + error * others[c]


@inlined
def _leader_terms(
    tables: _Tables, leader: int, odds: float, mixed: _Mixtures, terms: np.ndarray
) -> None:
    _, others, mixture = mixed
    probabilities = tables.probabilities
    logs = tables.logs
    if tables.extrinsic:
        for c in range(len(terms)):
            terms[c] = probabilities[leader, c] * (logs[leader, c] - quick_log(others[c])) / odds
    else:
        scale = 1 / odds if odds / (1 + odds) > _ALL_BUT_CERTAIN else 0.0
        for c in range(len(terms)):
            ratio = probabilities[leader, c] / mixture[c]
            terms[c] = scale * (probabilities[leader, c] * quick_log(ratio))


@inlined
def _alternative_terms(
    tables: _Tables, error: float, mixed: _Mixtures, terms: np.ndarray, scores: np.ndarray
) -> None:
    """Add the alternatives' cross-entropies to `terms`, and set `scores` to minus their entropy."""
    weights, others, mixture = mixed
    probabilities = tables.probabilities
    entropies = tables.entropies
    for u in range(len(scores)):
        scores[u] = 0.0
    for m in range(len(weights)):
        weight = weights[m]
        belief = error * weights[m]
        for u in range(len(scores)):
            scores[u] -= weight * entropies[m, u]
        if belief > tables.slight:
            rest = 1 / (1 - belief)
            for c in range(len(terms)):
                without = mixture[c] - belief * probabilities[m, c]
                without = without * rest if without > _ROUNDING * mixture[c] else _IMPOSSIBLE
                terms[c] -= weight * probabilities[m, c] * quick_log(without)
                others[c] -= weight * probabilities[m, c]
    for c in range(len(terms)):
        terms[c] -= others[c] * quick_log(mixture[c])
