"""The floor for one target, by induction on a few axes: each an alternative, or a group of them.

The loss at the horizon is min(1, Σ_j w_j), with θ and the prior in each w_j. Dropping an
alternative only lowers it, and so does Σ_j w_j ≥ Π_j (w_j/b_j)^(b_j) for a group with weights b
(AM–GM), which is one number. So the least loss of the relaxed walk is under that of every policy.
"""

import math

import numpy as np

from aht_gym._utils.progress import metered
from aht_gym.bounds.common.axes import Axis, share_nodes
from aht_gym.bounds.common.grid import UNDECIDED, Grid, back_up, rounding_margin
from aht_gym.bounds.fixed_horizon.induction import Induction, Solution, distinct
from aht_gym.core.beliefs import alternatives_prior, confidence
from aht_gym.core.models.model import finite_log_likelihoods
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.strategies.divergences import log_likelihood_ratios, planning_divergences
from aht_gym.strategies.game import planning_game

MOST_AXES = 5
_MOST_NODES = 6e7


class Relaxation(Induction):
    """`groups` [axes, M] holds each axis's weights b on the alternatives.

    Args:
        slack: How far from the threshold asked for the best one may be.
    """

    reads_neighbours = True

    def __init__(
        self, problem: Problem, target: int, groups: np.ndarray, slack: float = 1.0
    ) -> None:
        model = problem.model
        self.problem = problem
        self.target = target
        self.groups = groups
        self.slack = slack
        self.axes = len(groups)
        log_prior = np.insert(np.log(alternatives_prior(problem, target)), target, 0.0)
        self._offsets = (groups * np.log(np.where(groups > 0, groups, 1))).sum(axis=1)
        self._confidence = float(confidence(np.log(model.class_prior), target))
        self._starts = self._offsets - groups @ log_prior
        moves = np.einsum("am,muy->uya", groups, log_likelihood_ratios(model, target))
        self._experiments, self._moves, self._probabilities = distinct(
            moves, model.likelihoods[target]
        )
        self._shares = np.sqrt((groups > 0) @ planning_game(model, target).beta + 0.05)
        self.cost = float(problem.horizon * np.count_nonzero(self._probabilities))
        if self.axes < model.shape[0] - 1:
            grouped = "groups of " if np.count_nonzero(groups) > self.axes else ""
            self.method += f" on {self.axes} {grouped}alternatives"

    def solve(self, thresholds: np.ndarray, work: float, keep: bool = False) -> Solution:
        problem = self.problem
        threshold = float(thresholds[0])
        end = math.log(self.axes)
        axes = [
            Axis(
                moves=self._moves[:, :, a],
                probabilities=self._probabilities,
                start=start - threshold,
                end=end,
                problem=problem,
                slack=self.slack,
                alone=self.axes == 1,
            )
            for a, start in enumerate(self._starts)
        ]
        lattices = [axis.lattice_size() for axis in axes]
        counts = share_nodes(self._room(work, _MOST_NODES, 1, keep), self._shares, lattices)
        on_lattice = all(np.array(counts) >= lattices)
        solution = Solution(self, thresholds, on_lattice=on_lattice and self.axes > 2)

        def grid_at(step: int) -> Grid:
            places = zip(axes, counts, strict=True)
            return Grid([axis.nodes(step, count, self.axes < 3) for axis, count in places])

        grid = grid_at(problem.horizon)
        loss = np.minimum(grid.total([np.exp(np.minimum(-x, 1.0)) for x in grid.axes]), 1.0)
        for step in metered("backward induction", range(problem.horizon - 1, -1, -1)):
            later = grid
            grid = grid_at(step) if any(axis.moves_after(step) for axis in axes) else later
            loss, table = back_up(loss, later, grid, self._moves, self._probabilities, keep)
            if keep:
                solution.tables[step] = grid, table
        # θ only shifts the start, so the first layer serves the thresholds near this one too.
        near = np.append(self._starts[0] - grid.axes[0][:-1], threshold)
        near = near[np.abs(near - threshold) <= self.slack]
        near = np.append(threshold + np.linspace(-self.slack, self.slack, 101), near)
        losses = grid.interpolate(loss, self._starts - near[:, None])
        losses *= rounding_margin(problem.horizon, self.axes)
        solution.loss = float(losses[-1])
        useful = losses > problem.epsilon
        if useful.any():
            floors = np.log(losses[useful] - problem.epsilon) - near[useful]
            solution.log_floor = float(floors.max())
            solution.thresholds = near[useful][[floors.argmax()]]
        return solution

    def choose(self, solution: Solution, step: int, log_belief: np.ndarray) -> np.ndarray:
        shift = self._offsets - self._confidence - solution.thresholds[0]
        points = shift[:, None] + log_belief[self.target] - self.groups @ log_belief
        grid, table = solution.tables[step]
        picks = table[grid.nearest(points)]
        return np.where(picks == UNDECIDED, UNDECIDED, self._experiments[picks])


def nearest_alternatives(problem: Problem, target: int, count: int) -> np.ndarray:
    """Groups of one: the alternatives that weigh most in the max-min game, and then the nearest."""
    game = planning_game(problem.model, target)
    hypotheses = problem.model.shape[0]
    distances = planning_divergences(problem.model, target) @ game.alpha
    order = np.lexsort((distances, -game.beta.round(9)))
    chosen = order[order != target][:count]
    return 1.0 * (chosen[:, None] == np.arange(hypotheses))


def grouped_alternatives(problem: Problem, target: int, count: int) -> np.ndarray | None:
    """The alternatives that β* weighs, in `count` groups that move alike; None if too few."""
    from scipy.spatial.distance import cdist

    model = problem.model
    game = planning_game(problem.model, target)
    alternatives = np.flatnonzero(game.beta)
    if len(alternatives) <= count:
        return None
    scale = np.sqrt(model.likelihoods[target] * (game.alpha + 0.2 / model.shape[1])[:, None])
    logs = finite_log_likelihoods(model, 5.0)
    centres = ((logs[target] - logs[alternatives]) * scale).reshape(len(alternatives), -1)
    weights = game.beta * (alternatives[:, None] == np.arange(model.shape[0]))
    while len(weights) > count:  # the lightest group joins the one that it adds least spread to
        masses = weights.sum(axis=1)
        k = int(masses.round(12).argmin())
        costs = cdist(centres[[k]], centres, "sqeuclidean")[0] * masses**2 / (masses + masses[k])
        j = int(np.where(np.arange(len(costs)) == k, np.inf, costs.round(12)).argmin())
        centres[j] = np.average(centres[[j, k]], axis=0, weights=masses[[j, k]])
        weights[j] += weights[k]
        centres = np.delete(centres, k, axis=0)
        weights = np.delete(weights, k, axis=0)
    return weights / weights.sum(axis=1, keepdims=True)
