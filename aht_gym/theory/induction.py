"""Backward induction on a grid, for a walk of one or two coordinates.

The state is x_j = (log-likelihood ratio j) + (its start) − θ, and the loss at the horizon is
min(1, Σ w_j), with w_j = e^(−x_j). The least expected loss L is concave and rising in w, so each of
these can only understate it, and the floor that follows is a proof at any grid step:

- between nodes, L is interpolated linearly in w;
- above the grid, it is interpolated toward a node at w = 0;
- below the grid, the edge's value is used.

Floating-point rounding is covered by a margin. The grid's extent and step decide only how tight
the floor is. Node k of an axis is at x = start + k·step, so the start for θ = −k·step is a node.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from aht_gym.engine.compiling import compiled
from aht_gym.engine.progress import metered
from aht_gym.engine.threads import in_threads, thread_count

_ROUNDING = 1e-15  # of the loss, for each step and outcome
_LAYER_NODES, _TABLE_BYTES = 2e7, 2e8  # together, these keep the memory under 1 GB
_NOTHING = 1e-200  # a smaller loss is rounded down to 0, since denormals are slow
_SPLIT_FROM = 200_000  # nodes in a layer that are worth threads
UNDECIDED = -1
"""In a table of actions, where all experiments tie."""


@dataclass(frozen=True)
class Walk:
    """`moves` [axes, U, Y] with `chances` [U, Y], from `starts` [axes]."""

    moves: np.ndarray
    chances: np.ndarray
    starts: np.ndarray
    horizon: int
    epsilon: float


@dataclass
class Solution:
    """The floor, and if asked the best experiment at every `stride`-th node before each step."""

    log_floor: float
    threshold: float
    step: float
    blur: float  # the variance that interpolation adds over the horizon; 0 on a lattice
    stride: int = 1
    firsts: list[np.ndarray] = field(default_factory=list)
    tables: list[np.ndarray] = field(default_factory=list)


def solve(
    walk: Walk, work: float, finest: float, highest: float = math.inf, keep: bool = False
) -> Solution:
    """Use about `work` node updates, with a step of at least `finest`, for θ up to `highest`."""
    lows, highs = _windows(walk, highest)
    axes, branches = len(walk.starts), np.count_nonzero(walk.chances)
    volumes = np.prod(highs - lows, axis=1)
    cell = max(volumes.sum() * branches / work, volumes.max() / _LAYER_NODES)
    step, blur = _fitting_step(walk, max(finest, float(cell) ** (1 / axes)))
    firsts = np.floor((lows - walk.starts) / step).astype(np.int64)
    sizes = np.ceil((highs - walk.starts) / step).astype(np.int64) - firsts + 1
    shifts = np.floor(walk.moves / step + 1e-9)
    # The upper node's share, which makes the mean of w right.
    shares = np.expm1(-np.maximum(walk.moves - shifts * step, 0.0)) / math.expm1(-step)
    starts = walk.starts
    if axes == 1:  # a plane whose first axis has only the node at w = 0
        firsts, sizes = (np.pad(x, ((0, 0), (1, 0))) for x in (firsts, sizes))
        shifts, shares = (np.pad(x, ((1, 0), (0, 0), (0, 0))) for x in (shifts, shares))
        starts = np.pad(starts, (1, 0))
    stride = max(
        1, math.ceil((np.prod(sizes + 1.0, axis=1).sum() * 2 / _TABLE_BYTES) ** (1 / axes))
    )
    solution = Solution(-math.inf, 0.0, step, blur, stride)

    rows, columns = (
        np.append(np.exp(np.minimum(-start - (first + np.arange(size)) * step, 1.0)), 0.0)
        for start, first, size in zip(starts, firsts[-1], sizes[-1], strict=True)
    )
    loss = np.minimum(1.0, rows[:, None] + columns)
    for n in metered("backward induction", range(walk.horizon - 1, -1, -1)):
        offsets = shifts.astype(np.int64) + (firsts[n] - firsts[n + 1])[:, None, None]
        earlier = np.empty(sizes[n] + 1)
        table = np.zeros(sizes[n] // stride + 1 if keep else (0, 0), dtype=np.int16)
        chances = np.array(walk.chances)
        back = partial(_back_up, loss, earlier, offsets, shares, chances, step, table, stride)
        parts = thread_count() if earlier.size > _SPLIT_FROM and axes == 2 else 1
        edges = np.linspace(0, len(earlier), parts + 1).astype(int).tolist()
        list(in_threads(back, list(pairwise(edges))))
        loss = earlier
        if keep:
            solution.tables.insert(0, table)
            solution.firsts.insert(0, firsts[n])

    nodes = np.arange(firsts[0, -axes:].max(), (firsts[0] + sizes[0])[-axes:].min())
    at_start = loss[nodes - firsts[0, 0] if axes == 2 else 0, nodes - firsts[0, 1]]
    excess = at_start - walk.epsilon - _ROUNDING * walk.horizon * (walk.chances.shape[1] + 4)
    if (excess > 0).any():
        floors = nodes[excess > 0] * step + np.log(excess[excess > 0])
        solution.log_floor = float(floors.max())
        solution.threshold = float(-nodes[excess > 0][floors.argmax()] * step)
    return solution


def _windows(walk: Walk, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """The span [N+1, axes] of x worth covering before each step."""
    depth = 7 - math.log(walk.epsilon)
    steps = np.arange(walk.horizon + 1)
    # Chernoff's bound on what any policy gains in so many steps, but for a chance of e^(−depth).
    tilts = np.geomspace(1e-3, 30, 30) / max(float(np.abs(walk.moves).max()), 1e-9)
    growth = np.array(
        [np.log((walk.chances * np.exp(t * walk.moves)).sum(axis=2)).max(axis=1) for t in tilts]
    )
    reach = steps[:, None] * walk.moves.max(axis=(1, 2))
    for tilt, rate in zip(tilts, growth, strict=True):
        reach = np.minimum(reach, (steps[:, None] * rate + depth) / tilt)
    fall = np.minimum(steps[:, None] * -walk.moves.min(axis=(1, 2)), depth)
    lowest = max(math.log(walk.epsilon), -float(np.logaddexp.reduce(fall[-1] - walk.starts)))
    highest = max(min(highest, float((reach[-1] + walk.starts).min())), lowest) + 0.1
    lows = np.maximum(walk.starts - highest - fall, -reach[::-1] - 0.1)
    highs = np.minimum(walk.starts - lowest + reach, depth + np.maximum(walk.starts, 0)) + 0.1
    return np.minimum(lows, highs - 0.2), highs


def _fitting_step(walk: Walk, least: float) -> tuple[float, float]:
    """The step, a little above `least`, that interpolation blurs least, and its blur."""
    possible = np.broadcast_to(walk.chances > 0, walk.moves.shape)
    moves, weights = walk.moves[possible], np.broadcast_to(walk.chances, walk.moves.shape)[possible]
    sizes = np.unique(np.abs(moves))
    sizes = sizes[sizes >= least][:32]
    steps = np.concatenate([sizes / np.floor(sizes / least), np.linspace(least, 1.2 * least, 40)])
    blurs = [(weights * (moves / step % 1) * (-moves / step % 1)).sum() * step**2 for step in steps]
    return float(steps[np.argmin(blurs)]), walk.horizon * min(blurs) / len(walk.chances)


@compiled
def _neighbours(node: int, share: float, size: int, step: float) -> tuple[int, int, float]:
    """The two nodes around a point `share` above `node`, and the second's weight.

    Index `size` is the node at w = 0.
    """
    if node < 0:
        return 0, 0, 0.0
    if node < size - 1:
        return node, node + 1, share
    return size - 1, size, 1 - math.exp((size - 1 - node) * step) * (1 + share * math.expm1(-step))


@compiled
def _back_up(
    later: np.ndarray,
    earlier: np.ndarray,
    offsets: np.ndarray,
    shares: np.ndarray,
    chances: np.ndarray,
    step: float,
    table: np.ndarray,
    stride: int,
    rows: tuple[int, int],
) -> None:
    """Fill `rows` of the layer `earlier`, and of `table` unless it is empty."""
    height, width = later.shape[0] - 1, later.shape[1] - 1
    columns = earlier.shape[1] - 1
    experiments, outcomes = chances.shape
    mean, worst = np.empty(columns + 1), np.empty(table.shape[1])
    decay, shrink = math.exp(-step), math.expm1(-step)
    for row in range(rows[0], rows[1]):
        best = earlier[row]
        best[:] = np.inf
        recorded = table.size > 0 and row % stride == 0
        worst[:] = 0.0
        for u in range(experiments):
            mean[:] = 0.0
            for y in range(outcomes):
                if chances[u, y] == 0:
                    continue
                low, high, up = height, height, 0.0
                if row < len(earlier) - 1:
                    low, high, up = _neighbours(
                        row + offsets[0, u, y], shares[0, u, y], height, step
                    )
                near, far = later[low], later[high]
                a, b = chances[u, y] * (1 - up), chances[u, y] * up
                shift, share = offsets[1, u, y], shares[1, u, y]
                begin = min(max(-shift, 0), columns)
                end = min(max(width - 1 - shift, begin), columns)
                edge = a * near[0] + b * far[0]
                for c in range(begin):
                    mean[c] += edge
                a0, a1, b0, b1 = a * (1 - share), a * share, b * (1 - share), b * share
                out, one, two = mean[begin:end], near[begin + shift :], far[begin + shift :]
                for c in range(end - begin):
                    out[c] += a0 * one[c] + a1 * one[c + 1] + b0 * two[c] + b1 * two[c + 1]
                limit = a * near[width] + b * far[width]
                if end < columns:
                    above = a * near[width - 1] + b * far[width - 1] - limit
                    above *= math.exp((width - 1 - end - shift) * step) * (1 + share * shrink)
                    for c in range(end, columns):
                        mean[c] += limit + above
                        above *= decay
                mean[columns] += limit
            if recorded:
                picks = table[row // stride]
                for k in range(len(picks)):
                    value = mean[k * stride]
                    picks[k] = u if value < best[k * stride] * (1 - 1e-11) else picks[k]
                    worst[k] = max(worst[k], value)
            for c in range(columns + 1):
                best[c] = min(best[c], mean[c] if mean[c] > _NOTHING else 0.0)
        if recorded:
            for k in range(len(worst)):
                if worst[k] <= best[k * stride] * (1 + 1e-9):
                    table[row // stride, k] = UNDECIDED
