"""One step of backward induction, on a grid of any number of unevenly spaced axes.

Each axis is a log-likelihood ratio x, and the loss is concave and rising in every w = e^(−x). So
each of these can only understate it, and the floor that follows is a proof on any grid:

- between nodes, the loss is interpolated linearly in w, one axis after another;
- above an axis's last finite node, toward its node at x = ∞, where w = 0;
- below its first node, that node's value is used.

All terms are positive, so rounding is relative. `rounding_margin` takes more off than it can add.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from aht_gym._utils.compiling import compiled, inlined
from aht_gym._utils.threads import in_threads, thread_count

UNDECIDED = -1
"""In a table of actions, where all experiments tie."""

Neighbours = tuple[np.ndarray, np.ndarray]
"""[U, Y, axes, nodes]: the later node under each earlier one's successor, and its weight."""

_ON_NODE = 1e-10  # a point this near a node is taken to be on it
_NOTHING = 1e-250  # a smaller loss is rounded down to 0, since denormals are slow
_SPLIT_FROM = 400_000  # node updates in a step that are worth threads


class Grid:
    """`axes` are rising nodes, each ending with ∞. Values on it are flat arrays, in C order."""

    def __init__(self, axes: Sequence[np.ndarray]) -> None:
        self.axes = list(axes)
        self.sizes = np.array([len(axis) for axis in axes])
        self.own_neighbours: tuple[np.ndarray, Neighbours] | None = None  # for the last moves
        self.size = math.prod(self.sizes.tolist())
        self.nodes = np.full((len(axes), self.sizes.max()), np.inf)
        for row, axis in zip(self.nodes, axes, strict=True):
            row[: len(axis)] = axis

    def total(self, terms: Sequence[np.ndarray]) -> np.ndarray:
        """At each node, the sum of one term for each axis."""
        return reduce(np.add.outer, terms).ravel()

    def interpolate(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """At `points` [n, axes]."""
        return _interpolate(values, self.nodes, self.sizes, np.ascontiguousarray(points))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The flat index of the finite node nearest to each of `points` [axes, n]."""
        return _nearest(self.nodes, self.sizes, np.ascontiguousarray(points))


def by_step(
    look_up: Callable[[int, np.ndarray], np.ndarray], steps: np.ndarray, log_belief: np.ndarray
) -> np.ndarray:
    """[n]: `look_up` of each step, and of the log-beliefs of the episodes that are at it."""
    if steps.min() == steps.max():
        return look_up(int(steps[0]), log_belief)
    entries = np.empty(len(steps), np.int64)
    for step in np.unique(steps).tolist():
        entries[steps == step] = look_up(step, log_belief[:, steps == step])
    return entries


def rounding_margin(horizon: int, axes: int) -> float:
    """The factor that keeps a computed loss under the true one.

    The loss moves by at most the share that a w does, and an interpolation moves a w by `_ON_NODE`.
    """
    return 1 - 4 * _ON_NODE * (horizon + 1) * (axes + 1)


def back_up(
    values: np.ndarray,
    later: Grid,
    earlier: Grid,
    moves: np.ndarray,
    probabilities: np.ndarray,
    keep: bool = False,
    threads: bool = True,
    step_costs: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The least mean of `values` after one experiment, and if `keep`, which experiment that is.

    An outcome has `probabilities` [U, Y], and shifts the axes by `moves` [U, Y, axes]. The
    `step_costs` are each experiment's cost [U] and each node's total mass, whose product is added.
    """
    least = np.empty(earlier.size)
    table = np.zeros(earlier.size if keep else 0, np.int8 if len(probabilities) < 128 else np.int16)
    around = neighbours(later, earlier, moves)
    charges = step_costs or (np.zeros(0), np.zeros(0))
    rows = int(earlier.sizes[0]) if len(earlier.sizes) > 1 else 1
    split = threads and earlier.size * probabilities.size > _SPLIT_FROM
    parts = min(rows, thread_count()) if split else 1
    spans = list(pairwise(rows * k // parts for k in range(parts + 1)))
    work = partial(
        _back_up, values, later.sizes, earlier.sizes, around, probabilities, charges, least, table
    )
    list(in_threads(work, spans, blas=False) if split else map(work, spans))
    return least, table


def neighbours(later: Grid, earlier: Grid, moves: np.ndarray) -> Neighbours:
    if later is not earlier:
        later.own_neighbours = None
        return _neighbours(later.nodes, later.sizes, earlier.nodes, earlier.sizes, moves)
    if later.own_neighbours is None or later.own_neighbours[0] is not moves:
        found = _neighbours(later.nodes, later.sizes, later.nodes, later.sizes, moves)
        later.own_neighbours = moves, found
    return later.own_neighbours[1]


@inlined
def _lower_share(nodes: np.ndarray, low: int, x: float) -> float:
    """The weight of node `low` that makes the mean of w right, beside the node above it."""
    if x <= nodes[low] + _ON_NODE:
        return 1.0
    if x >= nodes[low + 1] - _ON_NODE:
        return 0.0
    decay = math.exp(nodes[low] - x)
    return decay * math.expm1(x - nodes[low + 1]) / math.expm1(nodes[low] - nodes[low + 1])


@inlined
def _node_below(nodes: np.ndarray, size: int, x: float) -> int:
    """The last finite node that is not above x, or else the first."""
    low = 0
    span = size - 1
    while span > 1:
        half = span >> 1
        low += half if nodes[np.uint64(low + half)] <= x + _ON_NODE else 0
        span -= half
    return low


@compiled
def _neighbours(
    later: np.ndarray, sizes: np.ndarray, earlier: np.ndarray, counts: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    experiments, outcomes, axes = moves.shape
    shape = (experiments, outcomes, axes, earlier.shape[1])
    lows = np.zeros(shape, np.uint32)
    shares = np.zeros(shape)
    for a in range(axes):
        nodes = later[a]
        last = sizes[a] - 2
        for u in range(experiments):
            for y in range(outcomes):
                low = 0
                for k in range(counts[a] - 1):
                    x = earlier[a, k] + moves[u, y, a]
                    while low < last and nodes[low + 1] <= x + _ON_NODE:
                        low += 1
                    lows[u, y, a, k] = low
                    shares[u, y, a, k] = _lower_share(nodes, low, x)
                lows[u, y, a, counts[a] - 1] = last
    return lows, shares


@compiled
def _back_up(
    values: np.ndarray,
    sizes: np.ndarray,
    counts: np.ndarray,
    around: Neighbours,
    probabilities: np.ndarray,
    step_costs: tuple[np.ndarray, np.ndarray],
    least: np.ndarray,
    table: np.ndarray,
    span: tuple[int, int],
) -> None:
    """Fill this `span` of slabs of the first axis. Each axis is blended away in turn."""
    lows, shares = around
    costs, masses = step_costs
    axes = len(sizes)
    width = counts[-1]
    strides = np.ones(axes, np.int64)
    slab = width
    for a in range(axes - 2, -1, -1):
        strides[a] = strides[a + 1] * sizes[a + 1]
        slab *= counts[a] if a else 1
    starts = np.zeros(axes, np.int64)  # of each axis's blend, in `blends`
    for a in range(1, axes):
        starts[a] = starts[a - 1] + strides[a - 1]
    blends = np.empty(starts[-1] + 1)
    line = values if axes == 1 else blends[starts[-2] :]  # when only the last axis is left
    digits = np.zeros(axes, np.int64)
    mean = np.empty(slab)
    worst = np.empty(slab if len(table) else 0)
    for first in range(*span):
        best = least[first * slab : (first + 1) * slab]
        picks = table[first * slab :]
        for u in range(probabilities.shape[0]):
            for k in range(slab):
                mean[k] = 0.0
            for k in range(slab if len(costs) else 0):
                mean[k] = costs[u] * masses[first * slab + k]
            for y in range(probabilities.shape[1]):
                probability = probabilities[u, y]
                changed = 0
                digits[0] = first
                for row in range(slab // width if probability > 0 else 0):
                    for a in range(changed, axes - 1):
                        share = shares[u, y, a, digits[a]]
                        stride = strides[a]
                        at = lows[u, y, a, digits[a]] * stride
                        if a == 0:
                            _blend(values, at, stride, share, blends, 0)
                        else:
                            _blend(blends, starts[a - 1] + at, stride, share, blends, starts[a])
                    out = mean[row * width : (row + 1) * width]
                    _gather(line, lows[u, y, -1], shares[u, y, -1], probability, out)
                    changed = axes - 2
                    while changed > 0:
                        digits[changed] += 1
                        if digits[changed] < counts[changed]:
                            break
                        digits[changed] = 0
                        changed -= 1
            for k in range(len(worst)):
                picks[k] = u if u == 0 or mean[k] < best[k] * (1 - 1e-11) else picks[k]
                worst[k] = max(worst[k], mean[k]) if u else mean[k]
            for k in range(slab):
                value = mean[k] if mean[k] > _NOTHING else 0.0
                best[k] = min(best[k], value) if u else value
        for k in range(len(worst)):
            picks[k] = UNDECIDED if worst[k] <= best[k] * (1 + 1e-9) else picks[k]


@inlined
def _blend(source: np.ndarray, at: int, size: int, share: float, out: np.ndarray, to: int) -> None:
    low = np.uint64(at)
    high = np.uint64(at + size)
    place = np.uint64(to)
    for k in range(np.uint64(size)):
        out[place + k] = share * source[low + k] + (1 - share) * source[high + k]


@inlined
def _gather(
    line: np.ndarray, lows: np.ndarray, shares: np.ndarray, probability: float, out: np.ndarray
) -> None:
    """Add the last axis's interpolation to `out`."""
    for k in range(len(out)):
        share = shares[k]
        out[k] += probability * (share * line[lows[k]] + (1 - share) * line[lows[k] + np.uint32(1)])


@inlined
def add_axis(
    places: np.ndarray, weights: np.ndarray, corners: int, size: int, low: int, share: float
) -> int:
    """Extend a multilinear interpolation by an axis of `size` nodes. Returns its count of corners.

    The point lies between the nodes `low` and `low + 1`, and the former has `share` of the weight.
    The first `corners` entries of `places` and `weights` are the flat indices and weights so far.
    They double, unless the point is on a node.
    """
    for c in range(corners):
        places[c] = places[c] * size + low + (share == 0)
    if 0 < share < 1:
        for c in range(corners):
            places[corners + c] = places[c] + 1
            weights[corners + c] = weights[c] * (1 - share)
            weights[c] *= share
        corners *= 2
    return corners


@compiled
def _interpolate(
    values: np.ndarray, nodes: np.ndarray, sizes: np.ndarray, points: np.ndarray
) -> np.ndarray:
    found = np.zeros(len(points))
    places = np.empty(1 << len(sizes), np.int64)
    weights = np.empty(1 << len(sizes))
    for k in range(len(points)):
        corners = 1
        places[0] = 0
        weights[0] = 1.0
        for a in range(len(sizes)):
            low = _node_below(nodes[a], sizes[a], points[k, a])
            share = _lower_share(nodes[a], low, points[k, a])
            corners = add_axis(places, weights, corners, sizes[a], low, share)
        for c in range(corners):
            found[k] += weights[c] * values[places[c]]
    return found


@compiled
def _nearest(nodes: np.ndarray, sizes: np.ndarray, points: np.ndarray) -> np.ndarray:
    places = np.zeros(points.shape[1], np.int64)
    for a in range(len(sizes)):
        axis = nodes[a]
        size = sizes[a]
        for e in range(len(places)):
            x = points[a, e]
            low = _node_below(axis, size, x)
            places[e] = places[e] * size + low + (axis[low + 1] - x < x - axis[low])
    return places
