"""The floor for the symmetric problem, with all hypotheses defended at once.

For any λ ≥ 0, γ ≥ (the least mean loss) − ε Σ λ_i, where ℵ costs Σ_i λ_i L_i and declaring d costs
Σ_{i≠d} (λ_i + ρ₁(i)) L_i, in the final likelihoods L. Here λ_i = (1 − ρ₁(i)) e^(−θ_i). The least
loss is concave, rising and homogeneous in L. So an `Atlas` can hold it.
"""

import math
from functools import lru_cache

import numpy as np

from aht_gym._utils.progress import Meter
from aht_gym.bounds.common.atlas import Atlas
from aht_gym.bounds.common.axes import Axis
from aht_gym.bounds.common.grid import Grid
from aht_gym.bounds.fixed_horizon.solution import Induction, Solution
from aht_gym.core.beliefs import log_sum_exp, prior_confidence
from aht_gym.core.problems.fixed_horizon import Problem

MOST_CHARTS = 5
_MOST_NODES = 4e7  # over all charts


class Charts(Induction):
    """`alike` says that no order of the hypotheses changes the problem, so one chart serves all."""

    reads_neighbours = False

    def __init__(self, problem: Problem, alike: bool = False) -> None:
        model = problem.model
        self.problem = problem
        self._atlas = Atlas(problem.model, alike)
        self.axes = self._atlas.axes
        self._worked = self._atlas.worked
        branches = np.count_nonzero(model.possible) + 2 * self.axes  # with the margins' share
        self.cost = float(problem.horizon * self._worked * branches)

    def solve(self, thresholds: np.ndarray, work: float, meter: Meter, keep: bool) -> Solution:
        problem = self.problem
        log_prior = np.log(self.problem.model.prior)
        cutoffs = prior_confidence(problem) + thresholds  # λ_i / ρ₁(i) = e^(−threshold)
        log_total = float(log_sum_exp(log_prior - cutoffs))  # Σ λ, the unit of the loss
        moves, probabilities = self._atlas.all_steps()
        axis = Axis(
            moves,
            probabilities,
            start=0.0,
            end=max(cutoffs.mean(), 0) + 0.5,
            problem=problem,
            slack=1 + np.ptp(log_prior),
            from_zero=True,
        )
        room = self._room(work, _MOST_NODES / self._worked, self._worked, keep)
        count = max(int(room ** (1 / self.axes)), 4)
        solution = Solution(-math.inf, thresholds, 0.0)

        @lru_cache(maxsize=2)
        def grid_from(step: int) -> Grid:
            return Grid([axis.nodes(step, count, subdivide=True)] * self.axes)

        grid = grid_from(problem.horizon - problem.horizon % axis.hold)
        losses = [
            _final_loss(grid, i, -cutoffs - log_total, -log_total) for i in range(self._worked)
        ]
        for step in range(problem.horizon - 1, -1, -1):
            later = grid
            grid = grid_from(step - step % axis.hold)
            losses, tables = self._atlas.step(np.array(losses), later, grid, keep)
            meter.add(work / problem.horizon)
            if keep:
                solution.grids.insert(0, grid)
                solution.tables.insert(0, tables)
        solution.loss = self._atlas.at_prior(grid, losses, problem.horizon)
        if solution.loss > problem.epsilon:
            solution.log_floor = min(math.log(solution.loss - problem.epsilon) + log_total, 0.0)
        return solution

    def choose(self, solution: Solution, step: int, log_belief: np.ndarray) -> np.ndarray:
        return self._atlas.look_up(solution.grids[step], solution.tables[step], log_belief)


def _final_loss(grid: Grid, leader: int, log_misses: np.ndarray, log_wrong: float) -> np.ndarray:
    """The least of ℵ and every declaration. A mass costs e^log_misses[i] if i is not declared."""
    masses = [-x for x in grid.axes]
    masses.insert(leader, np.zeros(1))

    def cost(log_prices: np.ndarray) -> np.ndarray:
        return grid.total(
            [np.exp(np.minimum(m + p, 300)) for m, p in zip(masses, log_prices, strict=True)]
        )

    least = cost(log_misses)
    declaring = np.logaddexp(log_misses, log_wrong)
    for declared in range(len(masses)):
        log_prices = np.where(np.arange(len(masses)) == declared, -np.inf, declaring)
        np.minimum(least, cost(log_prices), out=least)
    return least
