"""The least Bayes risk with few hypotheses, by value iteration.

The risk is concave, rising and homogeneous in the hypotheses' masses, so an `Atlas` understates it.
Sweeps that start from 0 stay under the risk with no cap, and so with any. A cap that may matter is
solved backward from itself, which is tighter.
"""

import math
from dataclasses import dataclass

import numpy as np

from aht_gym._utils.progress import Meter
from aht_gym.bounds.common.atlas import Atlas
from aht_gym.bounds.common.axes import lattice_step
from aht_gym.bounds.common.grid import Grid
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
    """`tables` has each chart's best actions for each step, or for all steps alike."""

    floor: float
    atlas: Atlas
    grid: Grid
    tables: list[list[np.ndarray]]

    def look_up(self, log_belief: np.ndarray, steps: np.ndarray) -> np.ndarray:
        steps = np.minimum(steps, len(self.tables) - 1)
        entries = np.empty(len(steps), np.int64)
        if steps.min() == steps.max():
            return self.atlas.look_up(self.grid, self.tables[steps[0]], log_belief)
        for step in np.unique(steps).tolist():
            entries[steps == step] = self.atlas.look_up(
                self.grid, self.tables[step], log_belief[:, steps == step]
            )
        return entries


def suits_value_iteration(problem: SequentialProblem) -> bool:
    """It ignores limits on uses, which leaves its floor valid."""
    model = problem.model
    plain = problem.even_losses and not (model.has_classes or problem.budget)
    return plain and model.shape[0] <= MOST_HYPOTHESES


def iterate(problem: SequentialProblem, work: float, keep: bool = False) -> Values:
    """With about `work` node updates, for a problem with a penalty."""
    model = problem.model
    atlas = Atlas(problem.model)
    usual = problem.far_horizon // 4
    capped = problem.horizon < usual
    sweeps = min(problem.horizon, usual)
    branches = int(np.count_nonzero(model.possible)) + 2 * atlas.axes
    room = min(work / (sweeps * atlas.worked * branches), _MOST_NODES)
    if capped and keep:
        room = min(room, _MOST_ENTRIES / (sweeps * atlas.worked))
    grid = Grid([_nodes(problem, atlas, max(int(room ** (1 / atlas.axes)), 5))] * atlas.axes)
    odds_against = grid.total([np.exp(-x) for x in grid.axes])
    stopping = np.minimum(
        problem.loss_scale * odds_against,
        (problem.inconclusive or problem.loss_scale) * (1 + odds_against),
    )
    charges = (np.array(problem.costs), 1 + odds_against)
    meter = Meter("value iteration", sweeps)
    losses = np.tile(stopping * capped, (atlas.worked, 1))
    tables = []
    for sweep in range(1, (problem.horizon if capped else 2 * usual) + 1):
        continuing, picks = atlas.step(losses, grid, grid, keep and capped, charges)
        before = losses
        losses = np.minimum(continuing, stopping)
        if keep and capped:
            tables.append(_actions(picks, continuing, stopping))
        meter.add()
        if not capped and sweep % 8 == 0 and (losses - before).max() < 1e-7 * losses.max():
            break
    floor = atlas.at_prior(grid, list(losses), sweep)
    if keep and not capped:
        continuing, picks = atlas.step(losses, grid, grid, True, charges)
        tables = [_actions(picks, continuing, stopping)]
    return Values(floor, atlas, grid, tables[::-1])


def _actions(picks: list, continuing: list, stopping: np.ndarray) -> list[np.ndarray]:
    return [
        (np.maximum(own, 0) + STOP * (stopping <= loss)).astype(np.int16)
        for own, loss in zip(picks, continuing, strict=True)
    ]


def _nodes(problem: SequentialProblem, atlas: Atlas, count: int) -> np.ndarray:
    """Nearly even up to where a test stops, and sparser beyond; on the lattice, if one fits."""
    cutoff = max(math.log(problem.loss_scale * rates(problem).max()), 1.0)
    top = cutoff + 2 + min(count / 12, 6)
    moves, probabilities = atlas.all_steps()
    gap = lattice_step(moves[probabilities > 0])
    if gap > 0 and (parts := count * gap // top) >= 1:
        gap /= min(parts, max(gap // _FINEST, 1)) if np.ptp(problem.model.prior) else 1
        return np.append(np.arange(0, top + gap, gap), np.inf)
    spread = np.linspace(0, math.asinh(top / cutoff), min(count - 1, int(top / _FINEST)))
    return np.append(cutoff * np.sinh(spread), np.inf)
