"""Cut a numeric column where the label changes, by a small entropy tree.

Equally filled bins would miss the one threshold that matters when a class is rare.
"""

import math
from itertools import pairwise

import numpy as np

from aht_gym.tables.fitting.readings import Feature, Ranked, edge_between

_CANDIDATES = 400  # cuts that are considered, shared among the labels' own quantiles
_FEWEST_ROWS = 3  # on either side of a cut


def supervised_edges(
    feature: Feature, classes: np.ndarray, weights: np.ndarray, most: int
) -> list[float]:
    """The best cut, and further ones while each gains more than its parameters cost, by AIC."""
    ranked = Ranked(feature.values, classes, weights, int(classes.max()) + 1)
    edges = _candidates(ranked, *feature.edge_range)
    if not len(edges):
        return [0.0]  # nothing varies here, so any edge will do
    below = ranked.under([-np.inf, *edges, np.nan]).T.copy()  # [boundaries, labels]
    cuts = [0, len(below) - 1]
    while len(cuts) <= most:
        gain, cut, present = max(_best_cut(below, low, high) for low, high in pairwise(cuts))
        if gain <= (present + 1 if len(cuts) > 2 else -1):
            break
        cuts = sorted([*cuts, cut])
    return [float(edges[cut - 1]) for cut in cuts[1:-1]] or [float(edges[len(edges) // 2])]


def _candidates(ranked: Ranked, low: float, high: float) -> np.ndarray:
    distinct = np.unique(ranked.everything)
    above = np.arange(1, len(distinct))
    if len(distinct) > _CANDIDATES:
        each = max(_CANDIDATES // (2 * len(ranked.runs)), 3)
        picks = [x[np.linspace(0, len(x) - 1, each).astype(int)] for x in ranked.runs if len(x)]
        places = np.searchsorted(distinct, np.concatenate(picks))
        above = np.unique(np.r_[places, places + 1].clip(1, len(distinct) - 1))
    above = above[(distinct[above] >= low) & (distinct[above - 1] < high)]
    edges = np.array([edge_between(distinct[k - 1], distinct[k], low, high) for k in above])
    return np.unique(edges[np.isfinite(edges)])


def _best_cut(below: np.ndarray, low: int, high: int) -> tuple[float, int, int]:
    """Its gain in log-likelihood, its boundary, and how many labels lie from `low` to `high`."""
    whole = below[high] - below[low]
    left = below[low + 1 : high] - below[low]
    gains = _log_likelihood(left) + _log_likelihood(whole - left) - _log_likelihood(whole)
    gains[np.minimum(left.sum(axis=1), (whole - left).sum(axis=1)) < _FEWEST_ROWS] = -math.inf
    best = int(gains.argmax()) if len(gains) else 0
    return float(gains.max(initial=-math.inf)), low + 1 + best, int(np.count_nonzero(whole))


def _log_likelihood(counts: np.ndarray) -> np.ndarray:
    shares = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300)
    return (counts * np.log(np.maximum(shares, 1e-300))).sum(axis=-1)
