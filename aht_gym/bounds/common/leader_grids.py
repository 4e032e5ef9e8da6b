"""A loss that is concave, rising and homogeneous in the masses, on one grid for each leader.

A hypothesis's mass is its posterior before normalising: its prior times its likelihood. The leader
is the hypothesis with the greatest mass.

The leader's grid holds the loss for each unit of its own mass, as a function of the alternatives'
masses w ≤ 1 beside it. An outcome that rules the leader out counts as no loss, which can only
understate it.
"""

import math
from functools import partial

import numpy as np

from aht_gym._utils.compiling import compiled
from aht_gym._utils.threads import in_threads
from aht_gym.bounds.common.grid import (
    UNDECIDED,
    Grid,
    add_axis,
    back_up,
    neighbours,
    rounding_margin,
)
from aht_gym.core.models.model import Model
from aht_gym.strategies.divergences import log_likelihood_ratios

_THREADS_FROM = 4_000  # nodes


class LeaderGrids:
    """`exchangeable` says that no order of the hypotheses changes the problem.

    Attributes:
        leaders: How many need a grid: each hypothesis, or one for all if they are exchangeable.
        cost: The node updates that each node takes in one step, over all the leaders.
    """

    def __init__(self, model: Model, exchangeable: bool = False) -> None:
        self.model = model
        count = model.shape[0]
        self.axes = count - 1
        self.leaders = 1 if exchangeable else count
        self.cost = self.leaders * (int(np.count_nonzero(model.possible)) + 2 * self.axes)
        self._moves = [
            np.delete(log_likelihood_ratios(model, i), i, axis=0).transpose(1, 2, 0).copy()
            for i in range(count)
        ]
        self._probabilities = np.array(model.likelihoods)

    def all_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The moves [K, Y] that any axis of any grid can make, and their probabilities."""
        moves = np.concatenate([x.transpose(2, 0, 1).reshape(-1, x.shape[1]) for x in self._moves])
        return moves, np.concatenate([np.tile(x, (self.axes, 1)) for x in self._probabilities])

    def at_prior(self, grid: Grid, losses: np.ndarray, steps: int) -> float:
        """The loss at the prior, less the most that rounding can have added in so many steps."""
        log_prior = np.log(self.model.prior)
        leader = int(log_prior.argmax())
        start = log_prior[leader] - np.delete(log_prior, leader)
        loss = float(grid.interpolate(losses[leader], start[None])[0])
        return loss * (math.exp(log_prior[leader]) * rounding_margin(2 * steps, self.axes))

    def look_up(self, grid: Grid, tables: np.ndarray, log_belief: np.ndarray) -> np.ndarray:
        """[n]: the entry of the leader's table at the nearest node."""
        leaders = log_belief.argmax(axis=0)
        picks = np.full(log_belief.shape[1], UNDECIDED)
        for i in np.unique(leaders).tolist():
            which = np.flatnonzero(leaders == i)
            beliefs = log_belief.take(which, axis=1)
            picks[which] = tables[i][grid.nearest(beliefs[i] - np.delete(beliefs, i, axis=0))]
        return picks

    def step(
        self,
        losses: np.ndarray,
        later: Grid,
        earlier: Grid,
        keep: bool,
        step_costs: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """`back_up` for each row of `losses` [leaders, nodes]. A leader's grid is first padded with
        nodes at which an alternative leads, whose values come from that alternative's grid.
        """
        nodes = later.axes[0]
        depth = min(int(np.searchsorted(nodes, self.model.llr_bound)), len(nodes) - 2)
        leads = nodes[depth:0:-1].copy()
        wide = Grid([np.append(-leads, nodes)] * self.axes)
        shifts = leads[: depth if self.axes > 1 else 1]  # one axis has no third hypothesis to shift
        lows, shares = neighbours(Grid([nodes]), Grid(wide.axes[:1]), shifts.reshape(-1, 1, 1))
        scales = np.exp(np.minimum(leads, 300))

        def step_of(i: int) -> tuple[np.ndarray, np.ndarray]:
            padded = _pad(losses, self.axes, i, len(nodes), scales, lows, shares)
            moves = self._moves[i]
            probabilities = self._probabilities[i]
            alone = self.leaders == 1  # or else each leader has a thread already
            return back_up(padded, wide, earlier, moves, probabilities, keep, alone, step_costs)

        mapping = partial(in_threads, blas=False) if later.size > _THREADS_FROM else map
        least, tables = zip(*mapping(step_of, range(self.leaders)), strict=True)
        return np.array(least), np.array(tables)


@compiled
def _pad(
    losses: np.ndarray,
    axes: int,
    own: int,
    size: int,
    scales: np.ndarray,
    lows: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """Leader `own`'s values, with `len(scales)` more nodes under 0 that mirror those above."""
    depth = len(scales)
    width = size + depth
    wide = np.empty(width**axes)
    digits = np.zeros(axes, np.int64)
    places = np.empty(1 << axes, np.int64)
    weights = np.empty(1 << axes)
    for row in range(width ** (axes - 1)):
        rest = row
        inner = 0
        inside = True
        for a in range(axes - 2, -1, -1):
            digits[a] = rest % width
            rest = rest // width
        for a in range(axes - 1):
            inner = inner * size + digits[a] - depth
            inside = inside and digits[a] >= depth
        for last in range(depth if inside else width):
            digits[axes - 1] = last
            ahead = 0
            for a in range(axes):
                ahead = a if digits[a] < digits[ahead] else ahead
            leader = ahead + (ahead >= own)
            lead = digits[ahead]
            places[0] = 0
            weights[0] = scales[lead]
            corners = 1
            for m in range(axes + 1):
                if m == leader:
                    continue
                low = depth - lead
                share = 1.0
                if m != own:
                    digit = digits[m - (m > own)]
                    low = np.int64(lows[lead, 0, 0, digit])
                    share = shares[lead, 0, 0, digit]
                corners = add_axis(places, weights, corners, size, low, share)
            total = 0.0
            for c in range(corners):
                total += weights[c] * losses[leader % len(losses), places[c]]
            wide[row * width + last] = total
        for k in range(size if inside else 0):
            wide[row * width + depth + k] = losses[own, inner * size + k]
    return wide
