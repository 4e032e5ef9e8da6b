"""Factors that turn the information in an experiment into information for its cost."""

import numpy as np

from aht_gym.engine.state import State
from aht_gym.engine.transitions import transitions_of
from aht_gym.problems.base import BaseProblem
from aht_gym.runtime.compiling import compiled, inlined


class CostWeights:
    """Factors on the experiments' scores: [1, U], or [n, U] where episodes differ.

    A masked experiment has the factor 0. In a fitted model, evidence also dries up: after n
    readings on a Dirichlet of total concentration A, the hypotheses' probabilities differ by
    A/(A + n) of what they did, and a divergence goes with the square of that.
    """

    def __init__(self, problem: BaseProblem) -> None:
        costs, concentration = np.array(problem.positive_costs), problem.model.concentration
        self._transitions, self._value = transitions_of(problem), (costs.min() / costs)[None]
        self._totals = None if concentration is None else concentration.sum(axis=2).mean(axis=0)

    def __call__(self, state: State) -> np.ndarray:
        weights, legal = self._value, self._transitions.legal(state)
        if self._totals is not None and state.uses is not None:
            weights = _dried(weights, self._totals, state.uses)
        return weights if legal is None else weights * legal


@compiled
def _dried(value: np.ndarray, totals: np.ndarray, uses: np.ndarray) -> np.ndarray:
    factors = np.empty(uses.shape)
    for e in range(len(uses)):
        for u in range(len(totals)):
            factors[e, u] = value[0, u] * (totals[u] / (totals[u] + uses[e, u])) ** 2
    return factors


@inlined
def weighted(score: float, weight: float) -> float:
    """The score for its cost, or −∞ for a masked experiment."""
    return score * weight if weight > 0 else -np.inf
