"""What an experiment's evidence is worth, beside what the table says of it."""

from collections.abc import Sequence

import numpy as np

from aht_gym.engine.compiling import compiled
from aht_gym.engine.dynamics import State
from aht_gym.model import Model


class Worth:
    """Factors on the experiments' scores: [1, U], or [n, U] where episodes differ.

    Evidence counts for each unit of cost. In a fitted model it also dries up: after n readings from
    an urn of weight A, the hypotheses' chances differ by A/(A + n) of what they did, and a
    divergence goes with the square of that.
    """

    def __init__(self, model: Model, costs: Sequence[float] | np.ndarray | None = None) -> None:
        prices = np.ones(model.shape[1]) if costs is None else np.array(costs)
        self._value = (prices.min() / prices)[None]
        self._weights = None if model.urn is None else model.urn.sum(axis=2).mean(axis=0)

    def __call__(self, state: State) -> np.ndarray:
        if self._weights is None or state.uses is None:
            return self._value
        return _dried(self._value, self._weights, state.uses)


@compiled
def _dried(value: np.ndarray, weights: np.ndarray, uses: np.ndarray) -> np.ndarray:
    factors = np.empty(uses.shape)
    for e in range(len(uses)):
        for u in range(len(weights)):
            factors[e, u] = value[0, u] * (weights[u] / (weights[u] + uses[e, u])) ** 2
    return factors
