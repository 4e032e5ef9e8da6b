"""What the search for a floor asks of a backward induction, and what one gives."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from aht_gym.bounds.common.grid import Grid
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.simulation.results.estimator import DB

_MOST_TABLE_BYTES = 1.2e9


@dataclass
class Solution:
    """A floor's logarithm, and if asked the best experiments at the nodes before each step.

    Attributes:
        thresholds: Those at which the floor was found, one for each hypothesis in play.
        loss: The least mean loss, to set against ε.
        on_lattice: Nothing was interpolated, so more nodes would not help.
        tables: By step: its grid, and the best experiment at each node; in P2, for each leader.
        headroom: The search's guess at what unlimited work would add to the floor, in nats.
    """

    induction: "Induction"
    thresholds: np.ndarray
    log_floor: float = -math.inf
    loss: float = 0.0
    on_lattice: bool = False
    tables: dict[int, tuple[Grid, np.ndarray]] = field(default_factory=dict)
    headroom: float = 0.0

    @property
    def floor_db(self) -> float:
        return DB * self.log_floor


class Induction(ABC):
    """A relaxed problem whose least loss is under that of every policy.

    Attributes:
        method: Its name in a report.
        axes: Of its grid.
        cost: The node updates that each node of the grid takes, over the horizon.
        reads_neighbours: One solution also tries the thresholds within `slack` of its own.
    """

    method = "backward induction"
    problem: Problem
    axes: int
    cost: float
    reads_neighbours: bool
    slack = 1.0

    @abstractmethod
    def solve(self, thresholds: np.ndarray, work: float, keep: bool = False) -> Solution:
        """With about `work` node updates, on a grid that is densest along the run to θ."""

    @abstractmethod
    def choose(self, solution: Solution, step: int, log_belief: np.ndarray) -> np.ndarray:
        """[n]: the best experiment at the nearest node, or `UNDECIDED`."""

    def _room(self, work: float, most: float, leaders: int, keep: bool) -> float:
        """The nodes that a layer may have."""
        tables = _MOST_TABLE_BYTES / (self.problem.horizon * leaders) if keep else math.inf
        return min(work / self.cost, most, tables)


def distinct(
    moves: np.ndarray, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first of each set of experiments with equal `moves` [U, Y, axes] and `probabilities`."""
    rows = np.hstack([moves.reshape(len(moves), -1), probabilities]).round(13) + 0.0
    firsts = np.sort(np.unique(rows, axis=0, return_index=True)[1])
    return firsts, np.ascontiguousarray(moves[firsts]), np.array(probabilities[firsts])
