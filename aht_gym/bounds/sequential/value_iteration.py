"""The least Bayes risk with few hypotheses, by value iteration.

The risk is concave, rising and homogeneous in the masses, so `LeaderGrids` can only understate it.
Sweeps that start from 0 stay under the risk with no cap on the readings, and so with any cap. Where
the cap may matter, the sweeps start from the loss of stopping at it, which is tighter.
"""

import math
from dataclasses import dataclass

import numpy as np

from aht_gym._utils.progress import Meter
from aht_gym.bounds.common.axes import lattice_step
from aht_gym.bounds.common.grid import Grid, by_step
from aht_gym.bounds.common.leader_grids import LeaderGrids
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.strategies.stopping_rules import rates

MOST_HYPOTHESES = 4
STOP = 1 << 13
"""Added to the best experiment, at a node where stopping is better still."""

_MOST_NODES = 3e6
_MOST_ENTRIES = 4e8
_FINEST = 0.004


@dataclass
class Values:
    """`tables` has the best actions [leaders, nodes] for each step, or for all steps alike."""

    floor: float
    grids: LeaderGrids
    grid: Grid
    tables: list[np.ndarray]

    def look_up(self, log_belief: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return by_step(self._look_up, np.minimum(steps, len(self.tables) - 1), log_belief)

    def _look_up(self, step: int, log_belief: np.ndarray) -> np.ndarray:
        return self.grids.look_up(self.grid, self.tables[step], log_belief)


def suits_value_iteration(problem: SequentialProblem) -> bool:
    """It ignores limits on uses, which leaves its floor valid."""
    model = problem.model
    plain = problem.even_losses and not (model.has_classes or problem.budget)
    return plain and model.shape[0] <= MOST_HYPOTHESES


def iterate(problem: SequentialProblem, work: float, keep: bool = False) -> Values:
    """With about `work` node updates, for a problem with a penalty."""
    grids = LeaderGrids(problem.model)
    usual = problem.far_horizon // 4
    capped = problem.horizon < usual
    sweeps = min(problem.horizon, usual)
    room = min(work / (sweeps * grids.cost), _MOST_NODES)
    if capped and keep:
        room = min(room, _MOST_ENTRIES / (sweeps * grids.leaders))
    grid = Grid([_nodes(problem, grids, max(int(room ** (1 / grids.axes)), 5))] * grids.axes)
    odds_against = grid.total([np.exp(-x) for x in grid.axes])
    stopping = np.minimum(
        problem.loss_scale * odds_against,
        (problem.inconclusive or problem.loss_scale) * (1 + odds_against),
    )
    step_costs = (np.array(problem.costs), 1 + odds_against)
    tables = []

    def continuing(losses: np.ndarray, keep: bool) -> np.ndarray:
        """The least risk after one more reading. If `keep`, its actions are added to `tables`."""
        risks, picks = grids.step(losses, grid, grid, keep, step_costs)
        if keep:
            tables.append((np.maximum(picks, 0) + STOP * (stopping <= risks)).astype(np.int16))
        return risks

    meter = Meter("value iteration", sweeps)
    losses = np.tile(stopping * capped, (grids.leaders, 1))
    for sweep in range(1, (problem.horizon if capped else 2 * usual) + 1):
        before = losses
        losses = np.minimum(continuing(before, keep and capped), stopping)
        meter.add()
        if not capped and sweep % 8 == 0 and (losses - before).max() < 1e-7 * losses.max():
            break
    floor = grids.at_prior(grid, losses, sweep)
    if keep and not capped:
        continuing(losses, keep=True)
    return Values(floor, grids, grid, tables[::-1])


def _nodes(problem: SequentialProblem, grids: LeaderGrids, count: int) -> np.ndarray:
    """Nearly even up to where a test stops, and sparser beyond; on the lattice, if one fits."""
    cutoff = max(math.log(problem.loss_scale * rates(problem).max()), 1.0)
    top = cutoff + 2 + min(count / 12, 6)
    moves, probabilities = grids.all_steps()
    gap = lattice_step(moves[probabilities > 0])
    if gap > 0 and (parts := count * gap // top) >= 1:
        gap /= min(parts, max(gap // _FINEST, 1)) if np.ptp(problem.model.prior) else 1
        return np.append(np.arange(0, top + gap, gap), np.inf)
    spread = np.linspace(0, math.asinh(top / cutoff), min(count - 1, int(top / _FINEST)))
    return np.append(cutoff * np.sinh(spread), np.inf)
