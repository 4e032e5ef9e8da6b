"""An optimal stopping problem between two hypotheses, on a grid of the belief in the first.

Its value is concave in that belief, so interpolating linearly between nodes can only understate it.
"""

import math

import numpy as np

_ITERATIONS = 50


class PairGrid:
    """Nodes at the log-odds `start` + k·`spacing`, out to ±`reach`, and at both certainties.

    `first` and `second` [U, Y] are the two hypotheses' likelihoods.

    Attributes:
        beliefs: [2, nodes], in each hypothesis.
        start: The node of the prior.
    """

    def __init__(
        self, first: np.ndarray, second: np.ndarray, start: float, reach: float, spacing: float
    ) -> None:
        below, above = (math.ceil((reach + max(x, -reach)) / spacing) for x in (start, -start))
        odds = np.r_[-np.inf, start + spacing * np.arange(-below, above + 1), np.inf]
        self.start = below + 1
        self.beliefs = np.exp(-np.logaddexp(0, [-odds, odds]))
        ours, theirs = (
            x[None, :, None] * y[:, None, :]
            for x, y in zip(self.beliefs, (first, second), strict=True)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            reached = np.nan_to_num(
                np.log(ours) - np.log(theirs), nan=0.0, posinf=1e300, neginf=-1e300
            )
        lows = (np.searchsorted(odds, reached, side="right") - 1).clip(0, len(odds) - 2)
        # The outcome's two masses, as a mixture of the two nodes' own. No belief is taken from 1.
        a, b = self.beliefs[:, lows]
        c, d = self.beliefs[:, lows + 1]
        lower = ((theirs * c - ours * d) / (c * b - d * a)).clip(0, ours + theirs)
        upper = ((ours * b - theirs * a) / (c * b - d * a)).clip(0, ours + theirs)
        self._successors = np.dstack([lows, lows + 1])  # [U, nodes, 2Y]
        self._weights = np.dstack([lower, upper])

    def after(self, values: np.ndarray, experiments: int | slice = slice(None)) -> np.ndarray:
        """[U, nodes]: the mean of `values` after one reading."""
        return (self._weights[experiments] * values[self._successors[experiments]]).sum(axis=-1)

    def solve(self, costs: np.ndarray, losses: np.ndarray) -> tuple[float, np.ndarray]:
        """By policy iteration. `costs` [2, U] and `losses` [2, decisions] depend on the truth.

        Returns a floor under the least risk, and its gradient [2, U + decisions] in those prices.
        """
        charges = costs.T @ self.beliefs
        ending = losses.T @ self.beliefs
        stopping = ending.min(axis=0)
        nodes = np.arange(len(self.beliefs[0]))
        # Going on wherever stopping costs anything much is a proper policy, and a quick start.
        actions = charges.argmin(axis=0)
        continuing = stopping > 2 * charges.min(axis=0)
        continuing[[0, -1]] = False
        for _ in range(_ITERATIONS):
            system = np.eye(len(nodes))  # less the policy's transition matrix
            moves = self._weights[actions, nodes] * continuing[:, None]
            np.subtract.at(system, (nodes[:, None], self._successors[actions, nodes]), moves)
            paid = np.where(continuing, charges[actions, nodes], stopping)
            values = np.linalg.solve(system, paid)
            ahead = charges + self.after(values)
            better = np.minimum(ahead.min(axis=0), stopping) < values - 1e-12 * np.abs(values).max()
            better[[0, -1]] = False
            if not better.any():
                break
            actions = np.where(better, ahead.argmin(axis=0), actions)
            continuing = np.where(better, ahead.min(axis=0) < stopping, continuing)
        visits = np.linalg.solve(system.T, nodes == self.start) * self.beliefs
        taken = np.where(continuing, actions, len(charges) + ending.argmin(axis=0))
        uses = [np.bincount(taken, own, len(charges) + len(ending)) for own in visits]
        return self._certified(values, charges, stopping), np.array(uses)

    def _certified(self, values: np.ndarray, charges: np.ndarray, stopping: np.ndarray) -> float:
        """The value at the prior, scaled down until no action anywhere improves on it.

        Such values lie under the optimum, however they were found.
        """
        values = np.minimum(values, stopping).clip(min=0)
        excess = (values - self.after(values) + 1e-13 * values)[:, 1:-1] / charges[:, 1:-1]
        return float(values[self.start] / max(excess.max(), 1.0))
