"""The floor for the symmetric problem, with all hypotheses defended at once.

For any λ ≥ 0, γ ≥ (the least mean loss) − ε Σ λ_i, where ℵ costs Σ_i λ_i L_i and declaring d costs
Σ_{i≠d} (λ_i + ρ₁(i)) L_i, in the final likelihoods L. Here λ_i = (1 − ρ₁(i)) e^(−θ_i). The least
loss is concave, rising and homogeneous in L. So `LeaderGrids` can hold it.
"""

import math

import numpy as np

from aht_gym._utils.progress import metered
from aht_gym.bounds.common.axes import Axis
from aht_gym.bounds.common.grid import Grid
from aht_gym.bounds.common.leader_grids import LeaderGrids
from aht_gym.bounds.fixed_horizon.induction import Induction, Solution
from aht_gym.core.beliefs import log_sum_exp, prior_confidence
from aht_gym.core.problems.fixed_horizon import Problem

MOST_HYPOTHESES = 5
_MOST_NODES = 4e7  # over all the leaders' grids


class SymmetricInduction(Induction):
    """`exchangeable` is as in `LeaderGrids`."""

    reads_neighbours = False

    def __init__(self, problem: Problem, exchangeable: bool = False) -> None:
        self.problem = problem
        self._grids = LeaderGrids(problem.model, exchangeable)
        self.axes = self._grids.axes
        self.cost = float(problem.horizon * self._grids.cost)

    def solve(self, thresholds: np.ndarray, work: float, keep: bool = False) -> Solution:
        leaders = self._grids.leaders
        problem = self.problem
        log_prior = np.log(problem.model.prior)
        cutoffs = prior_confidence(problem) + thresholds  # λ_i / ρ₁(i) = e^(−threshold)
        log_total = float(log_sum_exp(log_prior - cutoffs))  # Σ λ, the unit of the loss
        moves, probabilities = self._grids.all_steps()
        axis = Axis(
            moves,
            probabilities,
            start=0.0,
            end=max(cutoffs.mean(), 0) + 0.5,
            problem=problem,
            slack=1 + np.ptp(log_prior),
            from_zero=True,
        )
        room = self._room(work, _MOST_NODES / leaders, leaders, keep)
        count = max(int(room ** (1 / self.axes)), 4)
        solution = Solution(self, thresholds)

        def grid_at(step: int) -> Grid:
            return Grid([axis.nodes(step, count, subdivide=True)] * self.axes)

        grid = grid_at(problem.horizon)
        losses = np.array(
            [_final_loss(grid, i, -cutoffs - log_total, -log_total) for i in range(leaders)]
        )
        for step in metered(self.method, range(problem.horizon - 1, -1, -1)):
            later = grid
            grid = grid_at(step) if axis.moves_after(step) else later
            losses, tables = self._grids.step(losses, later, grid, keep)
            if keep:
                solution.tables[step] = grid, tables
        solution.loss = self._grids.at_prior(grid, losses, problem.horizon)
        if solution.loss > problem.epsilon:
            solution.log_floor = min(math.log(solution.loss - problem.epsilon) + log_total, 0.0)
        return solution

    def choose(self, solution: Solution, step: int, log_belief: np.ndarray) -> np.ndarray:
        return self._grids.look_up(*solution.tables[step], log_belief)


def _final_loss(grid: Grid, leader: int, log_misses: np.ndarray, log_wrong: float) -> np.ndarray:
    """The least of ℵ and every declaration. A mass costs e^log_misses[i] if i is not declared."""
    masses = [-x for x in grid.axes]
    masses.insert(leader, np.zeros(1))

    def cost(log_costs: np.ndarray) -> np.ndarray:
        return grid.total(
            [np.exp(np.minimum(m + p, 300)) for m, p in zip(masses, log_costs, strict=True)]
        )

    least = cost(log_misses)
    declaring = np.logaddexp(log_misses, log_wrong)
    for declared in range(len(masses)):
        log_costs = np.where(np.arange(len(masses)) == declared, -np.inf, declaring)
        np.minimum(least, cost(log_costs), out=least)
    return least
