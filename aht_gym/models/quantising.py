"""Cut an experiment's readings into bins that keep nearly all of every pairwise divergence.

A fine grid reaches far into every tail. Merging its cells loses divergence as the cube of a bin's
width, so the edges are spaced evenly in the sum of the local loss's cube root.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from aht_gym.checks.errors import InputError
from aht_gym.models.distributions import Distribution

KEPT = 0.999
_MOST_BINS, _CELLS, _DEEPEST = 512, 4_000, 30.0  # the grid ends at a tail of e^−30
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

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"probabilities" if k == "chances" else k: x for k, x in state.items()})

    @property
    def chances(self) -> np.ndarray:
        """The released name of `probabilities`."""
        return self.probabilities


def quantise(rows: Sequence[Distribution], edges: Sequence[float] | None = None) -> Quantised:
    """With the `edges` given, or else with about the fewest that keep `KEPT`."""
    kinds = tuple(sorted(set(rows), key=repr))
    found = _quantise(kinds, None if edges is None else tuple(edges))
    probabilities = found.probabilities[[kinds.index(row) for row in rows]]
    return Quantised(tuple(rows), found.edges, probabilities, found.readings, found.kept)


@lru_cache(maxsize=256)
def _quantise(kinds: tuple[Distribution, ...], given: tuple[float, ...] | None) -> Quantised:
    distributions = [kind.frozen() for kind in kinds]
    if len({kind.discrete for kind in kinds}) > 1:
        raise InputError("It mixes counts with continuous readings.")
    if (
        len(ranges := {tuple(map(float, distribution.support())) for distribution in distributions})
        > 1
    ):
        raise InputError(
            f"Its readings range over {' and '.join(map(str, sorted(ranges)[:2]))}, so one could "
            "be infinite evidence. Give every hypothesis the same range, such as by the same loc."
        )
    discrete = kinds[0].discrete
    fine = _fine_edges(distributions, discrete, given or ())
    logs = np.array([_log_masses(distribution, fine, discrete) for distribution in distributions])
    whole = _divergences(logs)
    telling = whole > 1e-13

    def merged(cuts: np.ndarray) -> tuple[np.ndarray, float]:
        coarse = np.logaddexp.reduceat(logs, np.append(0, cuts + 1), axis=1).clip(min=_LEAST_LOG)
        shares = _divergences(coarse)[telling] / whole[telling]
        return coarse, float(np.min(shares, initial=1.0))

    if given is not None:
        cuts = np.searchsorted(fine, given)
    else:
        density, count = np.cumsum(_local_loss(logs, whole, telling) ** (1 / 3)), 2
        while True:
            goals = density[-1] * np.arange(1, count) / count
            cuts = np.unique(np.searchsorted(density, goals))
            lost = (1 - merged(cuts)[1]) / (0.95 * (1 - KEPT))  # the fine grid loses a little too
            if lost <= 1 or count == _MOST_BINS:
                break
            count = min(max(count + 1, int(count * min(math.sqrt(lost), 1.5))), _MOST_BINS)
    coarse, kept = merged(cuts)
    probabilities = np.exp(coarse)
    readings = _medians(fine, logs, cuts, discrete)
    edges = tuple(fine[cuts].tolist())
    return Quantised(
        kinds, edges, probabilities / probabilities.sum(axis=1, keepdims=True), readings, kept
    )


def _fine_edges(distributions: list, discrete: bool, given: Sequence[float]) -> np.ndarray:
    """Quantiles of every distribution, from the middle far out; even in the normal score."""
    from scipy.special import ndtr

    tails = ndtr(
        -np.linspace(0, math.sqrt(2 * _DEEPEST), max(_CELLS // (2 * len(distributions)), 100))
    )
    with np.errstate(all="ignore"):
        points = np.concatenate(
            [
                x
                for distribution in distributions
                for x in (distribution.ppf(tails), distribution.isf(tails))
            ]
        )
    points, (low, high) = points[np.isfinite(points)], distributions[0].support()
    if discrete:
        points = np.concatenate([points - 0.5, points + 0.5])
    else:  # rounded, so that they read well and none are nearly the same
        digits = 5 + max(math.log10(np.abs(points).max() / np.ptp(points)), 0)
        points = np.array([float(f"{point:.{math.ceil(digits)}g}") for point in points])
    if outside := [edge for edge in given if not low < edge <= high]:
        raise InputError(f"Its bin edge {outside[0]:g} lies outside its readings' range.")
    return np.unique(np.append(points[(low < points) & (points < high)], given))


def _log_masses(distribution: Any, edges: np.ndarray, discrete: bool) -> np.ndarray:
    """Of each cell, from the nearer tail; by the density where even that underflows."""
    cuts = np.ceil(edges) - 1 if discrete else edges
    with np.errstate(all="ignore"):
        below, above = (
            np.r_[-np.inf, distribution.logcdf(cuts), 0.0],
            np.r_[0.0, distribution.logsf(cuts), -np.inf],
        )
        left = below[1:] + np.log(-np.expm1(below[:-1] - below[1:]))
        right = above[:-1] + np.log(-np.expm1(above[1:] - above[:-1]))
        logs = np.where(below[1:] < above[:-1], left, right)
        inside, widths = _middles(edges, discrete), np.diff(edges)
        density = distribution.logpmf(inside) if discrete else distribution.logpdf(inside)
        rough = density + np.log(np.pad(widths, 1, mode="edge") if len(widths) else 1.0)
    return np.nan_to_num(np.where(np.isfinite(logs), logs, rough), nan=-1e9, neginf=-1e9)


def _middles(edges: np.ndarray, discrete: bool) -> np.ndarray:
    ends = np.r_[edges[0] - discrete, edges, edges[-1] + discrete]
    middles = (ends[:-1] + ends[1:]) / 2
    return np.floor(middles) if discrete else middles


def _divergences(logs: np.ndarray) -> np.ndarray:
    """[K, K]: of each row's distribution from each other's."""
    return np.array([(own - logs) @ np.exp(own) for own in logs])


def _local_loss(logs: np.ndarray, whole: np.ndarray, telling: np.ndarray) -> np.ndarray:
    """At each edge, the greatest share of a divergence that merging its two cells would lose."""
    logs = logs.clip(min=_LEAST_LOG)
    masses, worst = np.exp(logs), np.full(logs.shape[1] - 1, 0.0 if telling.any() else 1.0)
    for k in np.flatnonzero(telling.any(axis=1)):
        steps = np.abs(np.diff(logs[k] - logs[telling[k]], axis=1))
        losses = np.sqrt(masses[k, :-1] * masses[k, 1:]) * steps**2 / whole[k, telling[k], None]
        worst = np.maximum(worst, losses.max(axis=0))
    return worst if telling.any() else masses[0, :-1] ** 3


def _medians(
    fine: np.ndarray, logs: np.ndarray, cuts: np.ndarray, discrete: bool
) -> tuple[float, ...]:
    """Of each bin, under an even mixture of the distributions."""
    parts = (np.split(x, cuts + 1) for x in (_middles(fine, discrete), np.exp(logs).sum(axis=0)))
    return tuple(
        float(
            points[np.searchsorted(np.cumsum(masses), masses.sum() / 2).clip(max=len(points) - 1)]
        )
        for points, masses in zip(*parts, strict=True)
    )
