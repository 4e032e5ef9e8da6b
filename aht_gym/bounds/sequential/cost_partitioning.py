"""A floor under the Bayes risk for any number of hypotheses, by cost partitioning.

The risk is Σ_x ρ₁(x) [Σ_u c_u E_x T_u + Σ_d loss(x, d) P_x(d)], where T_u counts the uses of u. For
each truth x, split every cost and loss into shares among the pairs of hypotheses that contain x.
Each pair is then a problem of two hypotheses. Any policy is a policy for every pair, so the sum of
the pairs' optima is a floor. The search for good shares plays no part in that proof.
"""

import math
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from aht_gym._utils.progress import Meter
from aht_gym.bounds.common.pair_problem import PairGrid
from aht_gym.core.models.model import Model
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.strategies.divergences import divergences

_MOST_SHARES = 4e6
_NEAR = (1.05, 1.6, 2.5, 1e9)  # a neighbour's divergence, as a multiple of the nearest one's
_MOST_NEIGHBOURS = 32
_MOST_KEPT = 2e6  # numbers in the grids that one search keeps
# A grid's spacing in standard deviations of a step, and its most nodes.
_COARSE = (0.3, 90)
_FINER = ((0.04, 500), (0.1, 220))
_PAIR_WORK = 1.5e6  # the work that solving one pair counts as
_MOST_STEPS = 150  # of the gradient ascent
_SAFE = 1 - 1e-6  # pairs that agree in float32 share a solution, so it is for slightly lower prices


def partition_floor(problem: SequentialProblem, work: float) -> float:
    """For a problem with a penalty. It is 0 where the `work` does not reach every pair once."""
    model = problem.model
    allowance = work / _PAIR_WORK
    if model.shape[0] / 2 > allowance:
        return 0.0
    separation = _separation(problem)
    nearest = np.where(model.class_of[:, None] != model.class_of, separation.sum(axis=2), np.inf)
    ranks = nearest.argsort(axis=1, kind="stable").argsort(axis=1)
    meter = Meter("cost partitioning", 2 * allowance)
    searches: dict[bytes, _Search] = {}
    for factor in _NEAR:
        near = (nearest <= factor * nearest.min(axis=1, keepdims=True)) & (ranks < _MOST_NEIGHBOURS)
        pairs = np.argwhere(np.triu(near | near.T))
        shares = 2 * len(pairs) * (model.shape[1] + len(model.labels) + 1)
        if shares <= _MOST_SHARES and len(pairs) * _pair_cost(model, _COARSE) <= allowance / 2:
            searches.setdefault(pairs.tobytes(), _Search(problem, pairs, separation, meter))
    if not searches:
        return 0.0
    with threadpool_limits(1, user_api="blas"):
        starts = {
            search: search.start(allowance / 3 / len(searches)) for search in searches.values()
        }
        search = max(starts, key=lambda x: starts[x][0])
        best = search.climb(starts[search][1], allowance / 2)
        # Any grid gives a proof, so take the finest that can be afforded.
        affordable = (x for x in _FINER if search.distinct * _pair_cost(model, x) <= allowance)
        grid = next(affordable, _COARSE)
        return max(search.value(x, grid)[0] for x in (best, search.with_costlier_escapes(best)))


def _pair_cost(model: Model, fineness: tuple[float, int]) -> float:
    """Of solving one pair, where a small model's coarse grid counts as 1."""
    nodes = fineness[1] / _COARSE[1]
    return max(nodes**2, nodes * model.shape[1] * model.shape[2] / 1_000)


def _separation(problem: SequentialProblem) -> np.ndarray:
    """[M, M, U]: the symmetric divergence of each pair, for a unit of cost."""
    one_way = np.array([divergences(problem.model, i) for i in range(problem.model.shape[0])])
    return (one_way + one_way.swapaxes(0, 1)) / problem.positive_costs


class _Search:
    """Shares for one set of `pairs` [P, 2]. Pairs that pose the same problem are solved once.

    Shares are [P, 2, actions]: for each pair and its two truths, of the price of each action. That
    is an experiment's cost, or a decision's loss.
    """

    def __init__(
        self, problem: SequentialProblem, pairs: np.ndarray, separation: np.ndarray, meter: Meter
    ) -> None:
        self._problem = problem
        self._meter = meter
        self.distinct = len(pairs)  # how many of them posed different problems, when last solved
        self._pairs = pairs
        model = problem.model
        self._separation = separation[pairs[:, 0], pairs[:, 1]]
        self._separates = self._separation > 1e-12 * self._separation.max(axis=1, keepdims=True)
        costs = np.tile(problem.costs, (len(pairs), 2, 1))
        self._prices = np.dstack([costs, problem.losses[model.class_of][pairs]])
        self._classes = model.class_of[pairs]
        rows = model.likelihoods.reshape(-1, model.shape[2])
        self._kinds = np.unique(rows, axis=0, return_inverse=True)[1].reshape(model.shape[:2])
        self._grids: dict[tuple, PairGrid] = {}
        self.solved = 0

    def _normalised(self, weights: np.ndarray) -> np.ndarray:
        """Shares that sum to 1 over the pairs of each truth."""
        return weights / np.maximum(self._spread(weights), 1e-300)

    def _designed(self, sharpness: float, escape: float) -> np.ndarray:
        """Costs go by a power of the divergence, and losses mostly to the pair that they confuse.

        A pair gets the part `escape` of each other loss, or it would declare a third class at once.
        """
        weights = (self._separation / self._separation.max(axis=1, keepdims=True)) * self._separates
        weights *= self._separation.max(axis=1, keepdims=True) ** sharpness
        decisions = np.arange(self._problem.losses.shape[1])
        confused = self._classes[:, ::-1, None] == decisions
        of_costs = np.stack([weights] * 2, axis=1)
        return self._normalised(np.dstack([of_costs, np.where(confused, 1.0, escape)]))

    def start(self, allowance: float) -> tuple[float, np.ndarray]:
        """The best of the designed shares, by a search on each of their two parameters in turn."""
        from scipy.optimize import minimize_scalar

        tried: list[tuple[float, float, float]] = []

        def loss(sharpness: float, log_escape: float) -> float:
            if not tried or self.solved < allowance:
                value = self.value(self._designed(sharpness, math.exp(log_escape)), _COARSE)[0]
                tried.append((value, sharpness, log_escape))
            return -tried[-1][0]

        guess = self._problem.loss_scale / min(self._problem.positive_costs)
        lowest = min(-math.log(guess), -1) - 2
        loss(1.0, max(lowest, min(math.log(30 / guess), 0.0)))
        for sharpness in (0.0, -1.0):
            loss(sharpness, max(tried)[2])
        minimize_scalar(partial(loss, max(tried)[1]), bounds=(lowest, 0), options={"maxiter": 12})
        value, sharpness, log_escape = max(tried)
        return value, self._designed(sharpness, math.exp(log_escape))

    def climb(self, shares: np.ndarray, allowance: float) -> np.ndarray:
        """Exponentiated gradient ascent. The floor has sharp kinks, so the best point is kept."""
        best = (-math.inf, shares)
        stop = self.solved + allowance
        momentum = np.zeros_like(shares)
        for step in range(_MOST_STEPS):
            value, gradient = self.value(shares, _COARSE)
            best = max(best, (value, shares), key=lambda x: x[0])
            if self.solved + len(self._pairs) > stop:
                break
            rate = 0.25 / math.sqrt(1 + step / 4)
            # Each pair's marginal value, against the mean over the pairs that share with it.
            usual = self._spread(shares * gradient)
            excess = np.where(usual > 0, gradient / np.maximum(usual, 1e-300) - 1, 0)
            momentum += 0.3 * (excess.clip(-1, 1) - momentum)
            shares = self._normalised(shares * np.exp(rate * momentum))
        return best[1]

    def with_costlier_escapes(self, shares: np.ndarray) -> np.ndarray:
        """The small shares of loss raised by a few per cent.

        They were tuned to just outweigh each pair's risk, which a finer grid raises.
        """
        of_costs, of_losses = np.dsplit(shares, [self._problem.model.shape[1]])
        return np.dstack([of_costs, self._normalised(of_losses**0.99)])

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """Each truth's sum over its pairs, at each of those pairs."""
        totals = np.zeros((self._problem.model.shape[0], values.shape[2]))
        np.add.at(totals, self._pairs, values)
        return totals[self._pairs]

    def value(self, shares: np.ndarray, fineness: tuple[float, int]) -> tuple[float, np.ndarray]:
        """The floor, and its gradient in the shares."""
        prior = self._problem.model.prior
        experiments = self._problem.model.shape[1]
        total = 0.0
        gradient = np.zeros_like(shares)
        known = {}
        for p, (pair, prices) in enumerate(zip(self._pairs, shares * self._prices, strict=True)):
            # The actions are put in an order that does not depend on their names.
            used = np.flatnonzero(self._separates[p])
            used = used[np.lexsort(self._kinds[pair][:, used])]
            decisions = experiments + np.lexsort(prices[:, experiments:].round(9))
            actions = np.append(used, decisions)
            if not prices[:, used].any(axis=0).all():  # a free experiment would settle the pair
                continue
            odds = prior[pair[0]] / prior[pair[1]]
            shape = (self._kinds[pair][:, used].tobytes(), odds, fineness)
            key = (shape, prices[:, actions].astype(np.float32).tobytes())
            if key not in known:
                self.solved += 1
                self._meter.add(_pair_cost(self._problem.model, fineness))
                grid = self._grid(shape, pair, used)
                known[key] = grid.solve(prices[:, used] * _SAFE, prices[:, decisions] * _SAFE)
            value, uses = known[key]
            mass = prior[pair].sum()
            total += mass * value
            gradient[p][:, actions] = mass * uses
        self.distinct = len(known)
        return total, gradient

    def _grid(self, shape: tuple, pair: np.ndarray, used: np.ndarray) -> PairGrid:
        if shape in self._grids:
            return self._grids[shape]
        problem = self._problem
        _, odds, (share, most) = shape
        first, second = problem.model.likelihoods[pair]
        log_ratios = np.subtract(*problem.model.log_likelihoods[pair])
        deviation = math.sqrt(((first - second) * log_ratios).sum(axis=1)[used].max())
        relative_penalty = problem.loss_scale / min(problem.positive_costs) * min(deviation**2, 1)
        reach = math.log(max(relative_penalty * _MOST_NEIGHBOURS, 3)) + 1
        spacing = max(share * min(deviation, 1), (2 * reach + abs(math.log(odds))) / most)
        grid = PairGrid(first[used], second[used], math.log(odds), min(reach, 34), spacing)
        kept = len(self._grids) * len(used) * most * problem.model.shape[2]
        if (share, most) == _COARSE and kept < _MOST_KEPT:
            self._grids[shape] = grid
        return grid
