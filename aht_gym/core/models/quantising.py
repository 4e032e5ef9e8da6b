"""Cut an experiment's readings into bins that keep nearly all of every pairwise divergence.

The divergences are Kullback–Leibler's and Chernoff's. The latter, −log Σ p^(1−s) q^s, weigh the
readings between two distributions, where a test's errors lie. What bins keep is measured against a
fine grid of quantiles, which does not depend on the readings' units or offset.

Merging the grid's cells loses divergence as the cube of a bin's width, so the edges are spaced
evenly in the sum of the local loss's cube root. Round edges that heed only Kullback–Leibler are
tried first: they are fewer, and the -v0 envs have them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.models.distributions import Distribution

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

_Edges = tuple[float, ...]

KEPT = 0.999
_NO_DIVERGENCE = 1e-13
_TINY = 1e-9  # under this, rounding hides a loss of Chernoff's divergence
_MOST_BINS = 512
_CELLS = 4_000
_DEEPEST = 30.0  # the grid ends at a tail of e^−30
# The tilts s. 0 stands for Kullback–Leibler, and each pair comes both ways.
_TILTS = (0.0, 0.1, 0.25, 0.375, 0.5)
_LEAST_LOG = -600.0  # a smaller probability is raised to this, as a float cannot hold much less


@dataclass(frozen=True)
class Quantised:
    """One experiment.

    Attributes:
        rows: Its distribution under each hypothesis.
        edges, probabilities: The cuts [Y−1], and each bin's probability [M, Y].
        readings: A typical reading in each bin, [Y].
        kept: The least share of a divergence between two hypotheses that the bins keep.
    """

    rows: tuple[Distribution, ...]
    edges: tuple[float, ...]
    probabilities: np.ndarray
    readings: tuple[float, ...]
    kept: float

    def under(self, hypotheses: list[int] | np.ndarray) -> "Quantised":
        rows = tuple(self.rows[i] for i in hypotheses)
        return replace(self, rows=rows, probabilities=self.probabilities[hypotheses])


def quantise(rows: Sequence[Distribution], edges: Sequence[float] | None = None) -> Quantised:
    """With the `edges` given, or else with about the fewest that keep `KEPT`."""
    kinds = tuple(sorted(set(rows), key=repr))
    found = _quantise(kinds, None if edges is None else tuple(edges))
    return found.under([kinds.index(row) for row in rows])


@lru_cache(maxsize=256)
def _quantise(kinds: tuple[Distribution, ...], given: _Edges | None) -> Quantised:
    distributions = [kind.frozen() for kind in kinds]
    if len({kind.discrete for kind in kinds}) > 1:
        raise InputError("It mixes counts with continuous readings.")
    ranges = {tuple(map(float, distribution.support())) for distribution in distributions}
    if len(ranges) > 1:
        raise InputError(
            f"Its readings range over {' and '.join(map(str, sorted(ranges)[:2]))}, so one could "
            "be infinite evidence. Give every hypothesis the same range, such as by the same loc."
        )
    grid = partial(_Grid, distributions, kinds[0].discrete)
    edges = given if given is not None else grid((), rounded=True).best_edges(_TILTS[:1])
    share = grid(edges, rounded=False).kept(edges, _TILTS)
    if given is None and share < KEPT:
        edges = _tidied(grid((), rounded=False).best_edges(_TILTS))
        share = grid(edges, rounded=False).kept(edges, _TILTS)
    fine = grid(edges, rounded=True)
    probabilities = np.exp(fine.merged(edges))
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    return Quantised(kinds, edges, probabilities, fine.medians(edges), share)


class _Grid:
    """Fine cells, with each distribution's log-probability of each, [K, cells].

    Its `edges` include those `given`. Any of them make bins, each a run of cells.
    """

    def __init__(self, distributions: list, discrete: bool, given: _Edges, rounded: bool) -> None:
        self.edges = _fine_edges(distributions, discrete, given, rounded)
        self.middles = _middles(self.edges, discrete)
        self.logs = np.array([_log_masses(x, self.edges, discrete) for x in distributions])
        self._whole = cache(partial(_divergences, self.logs))

    def merged(self, edges: _Edges) -> np.ndarray:
        """The log-probabilities of the bins between these edges."""
        firsts = np.append(0, np.searchsorted(self.edges, edges) + 1)
        return np.logaddexp.reduceat(self.logs, firsts, axis=1).clip(min=_LEAST_LOG)

    def medians(self, edges: _Edges) -> tuple[float, ...]:
        """Of each bin, under an even mixture of the distributions."""
        cells = np.array([self.middles, np.exp(self.logs).sum(axis=0)])
        bins = np.hsplit(cells, np.searchsorted(self.edges, edges) + 1)
        return tuple(float(x[np.cumsum(mass).searchsorted(mass.sum() / 2)]) for x, mass in bins)

    def kept(self, edges: _Edges, tilts: Sequence[float]) -> float:
        coarse = self.merged(edges)
        telling = self._whole(0.0) > _NO_DIVERGENCE
        measurable = [s for s in tilts if s == 0 or self._whole(s)[telling].min(initial=1) > _TINY]
        shares = [_divergences(coarse, s)[telling] / self._whole(s)[telling] for s in measurable]
        return float(np.min(shares, initial=1.0))

    def best_edges(self, tilts: Sequence[float]) -> _Edges:
        """About the fewest that keep `KEPT` of the divergences with these tilts."""
        losses = np.max([_local_loss(self.logs, self._whole(s), s) for s in tilts], axis=0)
        density = np.cumsum(losses ** (1 / 3))
        count = 2
        while True:
            cuts = np.unique(np.searchsorted(density, density[-1] * np.arange(1, count) / count))
            edges = tuple(self.edges[cuts].tolist())
            lost = (1 - self.kept(edges, tilts)) / (0.95 * (1 - KEPT))  # the grid loses some too
            if lost <= 1 or count == _MOST_BINS:
                return edges
            count = min(max(count + 1, int(count * min(math.sqrt(lost), 1.5))), _MOST_BINS)


def _fine_edges(distributions: list, discrete: bool, given: _Edges, rounded: bool) -> np.ndarray:
    """Quantiles of every distribution, evenly spaced in the normal score.

    They are `rounded` to about five digits, or else filled in between the distributions' medians.
    """
    from scipy.special import ndtr

    each = max(_CELLS // (2 * len(distributions)), 100)
    tails = ndtr(-np.linspace(0, math.sqrt(2 * _DEEPEST), each))
    with np.errstate(all="ignore"):
        points = np.concatenate([x for d in distributions for x in (d.ppf(tails), d.isf(tails))])
    medians = points[:: 2 * each]
    low, high = distributions[0].support()
    points = points[np.isfinite(points)]
    if not rounded:
        between = np.linspace(medians.min(), medians.max(), _CELLS // 2)
        points = np.append(points, between.round() if discrete else between)
    if discrete:
        points = np.concatenate([points - 0.5, points + 0.5])
    elif rounded:
        digits = 5 + max(math.log10(np.abs(points).max() / np.ptp(points)), 0)
        points = np.array([float(f"{point:.{math.ceil(digits)}g}") for point in points])
    else:  # quantiles that differ only by rounding would make cells of no width
        points = np.unique(points)
        points = points[np.diff(points, prepend=-np.inf) > 1e-13 * np.abs(points)]
    outside = [edge for edge in given if not low < edge <= high]
    if outside:
        raise InputError(f"Its bin edge {outside[0]:g} lies outside its readings' range.")
    return np.unique(np.append(points[(low < points) & (points < high)], given))


def _tidied(edges: _Edges) -> _Edges:
    """Each rounded to about a thousandth of the gap to its nearest neighbour, to read well."""
    if len(edges) < 2:
        return edges
    gaps = np.diff(edges)
    nearest = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    places = [3 - math.floor(math.log10(gap)) for gap in nearest]
    return tuple(edges[:1]) + tuple(map(round, edges[1:-1], places[1:-1])) + tuple(edges[-1:])


def _log_masses(distribution: "rv_frozen", edges: np.ndarray, discrete: bool) -> np.ndarray:
    """Of each cell, from the nearer tail; by the density where even that underflows."""
    cuts = np.ceil(edges) - 1 if discrete else edges
    with np.errstate(all="ignore"):
        below = np.r_[-np.inf, distribution.logcdf(cuts), 0.0]
        above = np.r_[0.0, distribution.logsf(cuts), -np.inf]
        left = below[1:] + np.log(-np.expm1(below[:-1] - below[1:]))
        right = above[:-1] + np.log(-np.expm1(above[1:] - above[:-1]))
        logs = np.where(below[1:] < above[:-1], left, right)
        inside = _middles(edges, discrete)
        widths = np.diff(edges)
        density = distribution.logpmf(inside) if discrete else distribution.logpdf(inside)
        rough = density + np.log(np.pad(widths, 1, mode="edge") if len(widths) else 1.0)
    return np.nan_to_num(np.where(np.isfinite(logs), logs, rough), nan=-1e9, neginf=-1e9)


def _middles(edges: np.ndarray, discrete: bool) -> np.ndarray:
    ends = np.r_[edges[0] - discrete, edges, edges[-1] + discrete]
    middles = (ends[:-1] + ends[1:]) / 2
    return np.floor(middles) if discrete else middles


def _divergences(logs: np.ndarray, tilt: float) -> np.ndarray:
    """[K, K]: of each row's distribution from each other's."""
    if tilt == 0:
        return np.array([(own - logs) @ np.exp(own) for own in logs])
    logs = logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)
    return -np.log(np.maximum(np.exp((1 - tilt) * logs) @ np.exp(tilt * logs).T, 1e-300))


def _local_loss(logs: np.ndarray, whole: np.ndarray, tilt: float) -> np.ndarray:
    """At each edge, the greatest share of a divergence that merging its two cells would lose."""
    logs = logs.clip(min=_LEAST_LOG)
    telling = whole > _NO_DIVERGENCE
    if not telling.any():
        return np.exp(logs[0, :-1]) ** 3
    worst = np.zeros(logs.shape[1] - 1)
    for k in np.flatnonzero(telling.any(axis=1)):
        ratios = logs[k] - logs[telling[k]]
        sizes = whole[k, telling[k], None]
        masses = np.exp(logs[k] - tilt * ratios + sizes if tilt else logs[k][None])
        losses = np.sqrt(masses[:, :-1] * masses[:, 1:]) * np.diff(ratios, axis=1) ** 2 / sizes
        worst = np.maximum(worst, losses.max(axis=0) * (tilt * (1 - tilt) or 1))
    return worst
