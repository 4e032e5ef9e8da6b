"""Cohen and Zhao's DGF, for a search in which each experiment reads one process."""

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.policy import Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.divergences import divergences


class Dgf(Strategy):
    """Rank the processes by their sums of log-likelihood ratios, of which L are anomalous.

    Probe the L-th if confirming the first L is cheaper than clearing the rest, and else the next.
    Where there may be no anomaly, the first must be probed either way.
    """

    def __init__(self, problem: BaseProblem) -> None:
        super().__init__(problem)
        model = problem.model.mean
        if model.has_zeros:
            raise InputError("dgf adds up log-likelihood ratios, and a 0 makes them infinite.")
        marks = np.array([_anomalous(rows) for rows in model.likelihoods.swapaxes(0, 1)]).T
        sizes = set(marks.sum(axis=1).tolist())
        design = np.column_stack([marks, np.ones(len(marks))])
        if len(sizes - {0}) != 1 or (0 in sizes and max(sizes) > 1) or not marks.any(axis=0).all():
            raise InputError(
                "dgf is for an anomaly search: each experiment reads one process, which has a "
                "normal and an anomalous distribution, and each hypothesis has as many anomalies."
            )
        self._sums = np.linalg.pinv(design)[:-1]
        self._anomalies = max(sizes)
        self._maybe_none = 0 in sizes
        pairs = enumerate(zip(marks.argmax(axis=0), marks.argmin(axis=0), strict=True))
        gains = [(divergences(model, a)[b, u], divergences(model, b)[a, u]) for u, (a, b) in pairs]
        costs_of_a_nat = np.array(problem.positive_costs) / np.transpose(gains)
        self._confirming, self._clearing = costs_of_a_nat

    def choose(self, state: State) -> np.ndarray:
        evidence = state.log_belief - np.log(self.problem.model.prior)[:, None]
        sums = self._sums @ (evidence - evidence.max(axis=0))
        legal = transitions_of(self.problem).legal(state)
        probed = self._by_rank(sums)
        if legal is None:
            return probed
        likeliest_left = np.where(legal, sums.T, -np.inf).argmax(axis=1)
        return np.where(legal[np.arange(len(probed)), probed], probed, likeliest_left)

    def _by_rank(self, sums: np.ndarray) -> np.ndarray:
        order = np.argsort(-sums.round(4), axis=0, kind="stable")
        count = self._anomalies
        if self._maybe_none or count == len(order):
            return order[count - 1].copy()
        confirming = self._confirming[order[:count]].sum(axis=0)
        clearing = self._clearing[order[count:]].sum(axis=0)
        cheaper = confirming <= (1 + 1e-6) * clearing
        return np.where(cheaper, order[count - 1], order[count])


def _anomalous(rows: np.ndarray) -> np.ndarray:
    """[M]: which hypotheses give the rarer distribution, if the experiment has exactly two."""
    distributions, which, counts = np.unique(
        rows.round(12), axis=0, return_inverse=True, return_counts=True
    )
    if len(distributions) != 2:
        return np.zeros(len(rows), dtype=bool)
    higher = distributions @ np.arange(rows.shape[1])  # on a tie, the anomaly reads higher
    return which.ravel() == np.lexsort((-higher, counts))[0]
