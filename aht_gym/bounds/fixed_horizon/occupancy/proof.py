"""The backward induction that turns any Lagrange multipliers (`Prices`) into a proven lower bound.

Let γ be the probability of a wrong declaration, and w the final posterior odds against the true
hypothesis. For any threshold c, c·γ ≥ E min(1, c·w) − ε. This is a Lagrangian relaxation: penalty
terms (`payment`) with a mean of at most 0 are added to that loss. The truth is then free to choose,
at every step, its side of the experiment's split and the odds κ against that side. The least mean
loss is then an induction on w alone.

κ need only be tried on a grid, by a genie-aided argument. Before each experiment, give the policy
side information (a "hint") about the truth's side, which moves κ to one of the two nodes around it.
That can only help the policy. Values are linear in w between nodes, so each inequality needs
checking only at their breakpoints ("kinks").
"""

import math
from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled, inlined
from aht_gym._utils.progress import metered
from aht_gym.bounds.fixed_horizon.occupancy.splits import Prices, Sides, next_odds, payment

DEPTH = 9.0  # nats past the threshold, where the grid stops telling odds apart
_ROUNDING = 1e-11  # of the size of a step's terms, which is taken off at every step


def least_loss(sides: Sides, prior: np.ndarray, log_threshold: float, prices: Prices) -> float:
    """A lower bound on every policy's E min(1, c·w), where log c is `log_threshold`."""
    spacing = prices.spacing
    reach = prices.reach
    # Under the first `flat` nodes, a hint between κ = 0 and the least positive κ can span cells.
    flat = math.ceil(math.log(2 + 2 / math.expm1(spacing)) / spacing) + 2
    depth = max(math.ceil((log_threshold + DEPTH) / spacing), reach) + flat
    nodes = np.append(0.0, np.exp(spacing * np.arange(-depth, reach + 1)))
    values = np.minimum(1.0, math.exp(log_threshold) * nodes)
    share = (prices.share - _opposite(prices.share)) / 2
    size = prices.size.clip(min=0)
    unpriced = ((0, 0), (depth - reach + 1, 0))
    for step in metered("backward induction", range(len(share) - 1, -1, -1)):
        own = np.pad(share[step], unpriced), np.pad(size[step], unpriced)
        scale = np.abs(values).max() + np.abs(own[0]).max() + (own[1].T * sides.sizes).max()
        values = _before_experiment(values, nodes, sides, *own)
        values[:flat] = values[:flat].min()
        values = before_hint(values, hint_weights(values, nodes, spacing)) - _ROUNDING * scale
    return float(prior @ np.interp((1 - prior) / prior, nodes, values))


def _opposite(table: np.ndarray) -> np.ndarray:
    """The entry of the other side of the same split, whose κ is the reciprocal."""
    return table[:, np.arange(table.shape[1]) ^ 1, ::-1]


def _slopes(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """After each node. Values are constant past the last."""
    return np.append(np.diff(values) / np.diff(nodes), 0.0)


def _kinks(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The rise in slope at each node."""
    return np.append(0.0, np.diff(_slopes(values, nodes)))


def hint_weights(values: np.ndarray, nodes: np.ndarray, spacing: float) -> np.ndarray:
    """[2, nodes]: the most harm that a hint can do, as probabilities of a move down and up.

    A hint keeps the mean of w and spans at most one cell, so it gains only at a concave kink, and
    there at most the kink times a quarter of the cell. That is what these moves gain.
    """
    concave = _kinks(values, nodes) < 0
    return np.array([concave * math.exp(spacing), concave & (nodes < nodes[-1])]) / 4


def before_hint(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    down, up = weights
    return values + down * (np.roll(values, 1) - values) + up * (np.roll(values, -1) - values)


class _Values(NamedTuple):
    """A function of w that is linear between `nodes`. `convex` has its rises in slope."""

    nodes: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    convex: np.ndarray


class _Side(NamedTuple):
    """One row of `Sides`, and its prices at each node of κ."""

    probabilities: np.ndarray
    ratios: np.ndarray
    hypotheses: float
    share: np.ndarray
    size: np.ndarray


def _before_experiment(
    values: np.ndarray, nodes: np.ndarray, sides: Sides, share: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Values that lie under the payment plus the mean of `values`, for each side, κ and w ≥ κ."""
    later = _Values(nodes, values, _slopes(values, nodes), _kinks(values, nodes).clip(min=0))
    earlier = values.copy()  # κ = 0 teaches nothing and pays nothing
    for side in map(_Side, *sides, share, size):
        _try_side(earlier, later, side)
        earlier[-1] = min(earlier[-1], _past_the_grid(later, side))
    return earlier


@compiled
def _try_side(earlier: np.ndarray, later: _Values, side: _Side) -> None:
    """Lower `earlier` under what this side offers, at every node and across every cell."""
    nodes = later.nodes
    for j in range(1, len(nodes)):
        end = j + 1 if side.hypotheses == 1 else len(nodes)  # alone on a side, the truth has w = κ
        means, dips = _after_outcomes(later, side, nodes[j:end])
        for k, i in enumerate(range(j, end)):
            paid = payment(nodes[i], nodes[j], side.share[j], side.size[j], side.hypotheses)
            earlier[i] = min(earlier[i], paid + means[k] - max(dips[k], dips[k + 1]))


@inlined
def _after_outcomes(later: _Values, side: _Side, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean value at each of `odds`, which start at κ, and how far it can dip just before."""
    nodes, values, slopes, convex = later
    means = np.zeros(len(odds))
    dips = np.zeros(len(odds) + 1)
    for y, probability in enumerate(side.probabilities):
        low = next_odds(odds[0], odds[0], side.ratios[y])
        cell = np.searchsorted(nodes, low, side="right") - 1
        for k in range(len(odds)):
            high = next_odds(odds[k], odds[0], side.ratios[y])
            dip = 0.0
            while cell < len(nodes) - 1 and nodes[cell + 1] <= high:
                cell += 1
                kink = nodes[cell]
                if convex[cell] > 0:
                    dip += convex[cell] * ((kink - low) / (high - low) * (high - kink))
            means[k] += probability * (values[cell] + slopes[cell] * (high - nodes[cell]))
            dips[k] += probability * dip
            low = high
    return means, dips


def _past_the_grid(later: _Values, side: _Side) -> float:
    """A bound for every w past the last node. Both the payment and the next w rise with w."""
    nodes = later.nodes
    values = later.values
    top = later.nodes[-1]
    reached = next_odds(top, nodes, side.ratios[:, None])
    # A greater κ than the grid's is not priced, and takes w to at least ratio·w or w.
    reached = np.column_stack([reached, side.ratios.clip(max=1) * top])
    least_above = np.minimum.accumulate(values[::-1])[::-1]
    above = np.searchsorted(nodes, reached).clip(max=len(nodes) - 1)
    least = np.minimum(np.interp(reached, nodes, values), least_above[above])
    payments = np.append(payment(top, nodes, side.share, side.size, side.hypotheses), 0.0)
    costs = payments + side.probabilities @ least
    return float(costs[-2 if side.hypotheses == 1 else 0 :].min())
