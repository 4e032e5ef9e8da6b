"""Where to put the nodes of an axis. This decides how tight a floor is, never whether it holds."""

import math
from collections.abc import Sequence

import numpy as np

from aht_gym.core.models.model import INFINITE
from aht_gym.core.problems.fixed_horizon import Problem

_FINEST = 0.002


class Axis:
    """One log-likelihood ratio, which should run from `start` to about `end` in `horizon` steps.

    It moves by `moves` [U, Y] with `probabilities` [U, Y].

    Args:
        slack: How far to either side of that run the true one may lie.
        from_zero: Cover every step from 0 up, and nothing under it.
        alone: It is the grid's only axis, so nodes are plentiful, and moving them is the cost.
    """

    def __init__(
        self,
        moves: np.ndarray,
        probabilities: np.ndarray,
        start: float,
        end: float,
        problem: Problem,
        slack: float = 1.0,
        from_zero: bool = False,
        alone: bool = False,
    ) -> None:
        horizon = problem.horizon
        depth = 7.5 - math.log(problem.epsilon)
        if problem.model.has_zeros:  # a jump to ∞ needs no node but the last
            moves = np.where(
                probabilities > 0, np.minimum(moves, problem.model.llr_bound + depth), 0
            )
        steps = np.arange(horizon + 1)
        share = np.linspace(0, 1, horizon + 1)
        means = (probabilities * moves).sum(axis=1)
        variances = (probabilities * moves**2).sum(axis=1) - means**2
        # The variance that a nat of drift brings with it, under the most telling experiment.
        noise = variances[means.argmax()] / max(means.max(), 1e-12)
        variance = min(1.5 * noise * max(end - start, 1), horizon * variances.max())
        self._start = start
        self._from_zero = from_zero
        self._centres = start + (end - start) * share
        self._widths = np.sqrt(variance * share * (1 - share) + (slack * (1 - share)) ** 2 + share)
        reach = _reach(moves, probabilities, steps, depth)
        fall = np.minimum(steps * max(-moves.min(), 0.0), depth)
        self._highs = np.minimum(start + reach + slack, max(end + depth, start + slack))
        self._lows = np.maximum(start - fall - slack, end - 2 - reach[::-1])
        self._lows = np.minimum(self._lows, self._highs - 0.5) * (not from_zero)
        self._lattice = lattice_step(moves[probabilities > 0])
        # Nodes that stand still blur nothing when an experiment leaves this axis alone.
        self.hold = int(max(1, min(horizon / 8, horizon / max(abs(end - start), 1e-9))))
        self.hold = max(horizon // 6, 1) if alone else self.hold

    def lattice_size(self) -> float:
        """The most nodes that a lattice needs at any step."""
        span = float((self._highs - self._lows).max())
        return (span + 2) / self._lattice + 4 if self._lattice else np.inf

    def moves_after(self, step: int) -> bool:
        return (step + 1) % self.hold == 0

    def nodes(self, step: int, count: int, subdivide: bool = False) -> np.ndarray:
        """At most `count`, the last being ∞: on the lattice if that fits, and else sinh-spaced."""
        held = slice(step - step % self.hold, step - step % self.hold + self.hold)
        low = self._lows[held].min()
        high = self._highs[held].max()
        if count >= self.lattice_size():
            parts = min(count // self.lattice_size(), self._lattice // _FINEST) if subdivide else 1
            gap = self._lattice / max(parts, 1)
            first = math.floor((low - self._start) / gap)
            last = math.ceil((high - self._start) / gap)
            return np.append(self._start + np.arange(first, last + 1) * gap, np.inf)
        centre = self._centres[held].mean()
        width = self._widths[held].mean()
        width = math.hypot(width, np.ptp(self._centres[held]) / 2)
        extent = max(1.0, math.sqrt(count / 50))  # few nodes are better kept close to the run
        high = max(min(high, centre + extent * (2.3 * width + 3.3)), low + 0.5)
        if not self._from_zero:
            low = min(max(low, centre - extent * (3 * width + 1.5)), high - 0.5)
        first = math.asinh((low - centre) / width)
        last = math.asinh((high - centre) / width)
        count = max(min(count - 1, int((last - first) * width / _FINEST)), 2)
        nodes = centre + width * np.sinh(
            first + (last - first) / (count - 1) * np.arange(count + 1)
        )
        nodes[0] = low
        nodes[-1] = np.inf
        return nodes


def share_nodes(room: float, shares: np.ndarray, lattices: Sequence[float]) -> list[int]:
    """Nodes for each axis, in proportion to `shares`. A lattice that nearly fits takes its own."""
    counts = np.zeros(len(shares))
    free = np.ones(len(shares), dtype=bool)
    while free.any():
        rest = room / counts[~free].prod() / shares[free].prod()
        counts[free] = shares[free] * rest ** (1 / free.sum())
        if len(shares) < 3 or not (fits := free & (np.array(lattices) <= 1.5 * counts)).any():
            break
        counts[fits] = np.ceil(np.array(lattices)[fits])
        free = free & ~fits
    return np.maximum(counts, 4).astype(int).tolist()


def _reach(
    moves: np.ndarray, probabilities: np.ndarray, steps: np.ndarray, depth: float
) -> np.ndarray:
    """Chernoff's bound on any policy's gain in so many steps. It fails with chance e^(−depth)."""
    tilts = np.geomspace(1e-3, 30, 30)[:, None] / max(float(np.abs(moves).max()), 1e-9)
    rates = np.log((probabilities * np.exp(tilts[:, :, None] * moves)).sum(axis=2)).max(axis=1)
    return np.minimum(steps * moves.max(), ((rates[:, None] * steps + depth) / tilts).min(axis=0))


def lattice_step(moves: np.ndarray) -> float:
    """A step of which every move is a small whole multiple, or 0 if there is none."""
    sizes = np.abs(moves[(np.abs(moves) > 1e-11) & (np.abs(moves) < INFINITE)])
    for parts in range(1, 13) if len(sizes) else ():
        step = sizes.min() / parts
        if np.abs(sizes - np.rint(sizes / step) * step).max() < 1e-11:
            return float(step)
    return 0.0
