"""One test's readings as numbers or names; detection limits, and bins."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np
from numpy.typing import ArrayLike

from aht_gym.core.models.model import Model
from aht_gym.core.state import NOTHING
from aht_gym.files.numbers import split_limit
from aht_gym.files.text import clean
from aht_gym.tables.fitting.measurements import rows_of_each
from aht_gym.tables.reading.cells import Cells, match


@dataclass(frozen=True)
class Feature:
    """One test's `values` [n]: numbers, or indices into `names`.

    They are NaN where missing, and ∓∞ past a detection limit. An edge within `edge_range` lies in
    no limit's range.
    """

    values: np.ndarray
    names: Sequence[str] | None = None
    edge_range: tuple[float, float] = (-math.inf, math.inf)

    def outcomes(self, model: Model, test: int) -> np.ndarray:
        """[n]: −1 if missing, and Y for a name that the model lacks."""
        missing = np.isnan(self.values)
        if self.names is None:  # an edge belongs to the bin above it
            places = np.searchsorted(model.bins[model.experiments[test]], self.values, "right")
        else:
            known = np.array([*match(self.names, model.possible_outcomes(test)), -1])
            places = known[np.where(missing, -1, self.values).astype(int)]
        outcomes = np.append(np.flatnonzero(model.possible[test]), model.shape[2])
        return np.where(missing, NOTHING, outcomes[places])


def read_names(cells: Cells, missing: frozenset[str] | None = None) -> Feature:
    names, codes = cells.names(missing)
    return Feature(np.where(codes < 0, np.nan, codes), names)


def read_numbers(cells: Cells, advice: str = "") -> Feature:
    if cells.plain_numbers is not None:
        return Feature(cells.plain_numbers)
    texts, places = cells.distinct
    parts = [split_limit(clean(text)) for text in texts]
    limits = {text: rest for text, (sign, rest) in zip(texts, parts, strict=True) if sign}
    values = cells.replaced(limits).numbers(advice=advice).copy()
    signs = np.array([sign for sign, _ in parts])[places]
    under = np.isin(signs, ("<", "≤"))
    over = np.isin(signs, (">", "≥"))
    # A reading equal to an edge belongs above it, so an edge must clear ≤'s own number.
    ends = np.where(np.isin(signs, ("≤", ">")), np.nextafter(values, np.inf), values)
    values[under] = -np.inf
    values[over] = np.inf
    lowest_edge = np.nanmax(np.append(ends[under], -np.inf))
    highest_edge = np.nanmin(np.append(ends[over], np.inf))
    return Feature(values, edge_range=(lowest_edge, highest_edge))


class Ranked:
    """Each label's readings in order, so that any range of them is counted by two searches."""

    def __init__(self, values: np.ndarray, labels: np.ndarray, weights: np.ndarray, count: int):
        """`labels` are indices, under `count`."""
        seen = ~np.isnan(values) & (weights > 0)
        even = (weights == 1).all()
        self.runs = []
        self._sums: list[np.ndarray] = []
        for rows in rows_of_each(np.where(seen, labels, count), count + 1)[:count]:
            if even:  # values alone sort several times as fast
                self.runs.append(np.sort(values[rows]))
            else:
                rows = rows[np.argsort(values[rows])]
                self.runs.append(values[rows])
                self._sums.append(np.append(0.0, weights[rows].cumsum()))
        self.everything = np.sort(np.concatenate(self.runs), kind="stable")  # it merges the runs
        self.totals = self.under([np.nan])[:, 0]

    def under(self, points: ArrayLike) -> np.ndarray:
        """[labels, K]: the weight of the readings under each point. All are under NaN."""
        ranks = [run.searchsorted(points) for run in self.runs]
        sums = [sums[k] for sums, k in zip(self._sums, ranks, strict=False)]
        return np.array(sums or ranks, dtype=np.float64)

    def are_apart(self) -> bool:
        """Whether the labels' ranges do not overlap."""
        spans = sorted((run[0], run[-1]) for run in self.runs if len(run))
        return len(spans) > 1 and all(a[1] < b[0] for a, b in pairwise(spans))


def even_edges(feature: Feature, ranked: Ranked, shares: np.ndarray, bins: int) -> list[float]:
    """Cuts that fill the bins evenly, each reading counting for its label's share."""
    values = ranked.everything
    low, high = feature.edge_range
    if not shares.all():
        values = np.sort(np.concatenate([[], *compress(ranked.runs, shares)]))
    # A cut after reading k is allowed where it parts two values, outside the limits' ranges.
    cuts = np.flatnonzero((values[1:] > values[:-1]) & (values[1:] >= low) & (values[:-1] < high))

    def halfway_to_next(k: int) -> float:
        """The weight under cut k, averaged with that under the next."""
        return (shares @ ranked.under(values[cuts[k : k + 2] + 1])).mean()

    if len(cuts) >= bins:
        goals = shares @ ranked.totals * np.arange(1, bins) / bins * (1 - 1e-9)
        cuts = cuts[[bisect_left(range(len(cuts) - 1), x, key=halfway_to_next) for x in goals]]
    edges = (edge_between(values[k], values[k + 1], low, high) for k in cuts)
    return sorted({edge for edge in edges if math.isfinite(edge)})


def edge_between(below: float, above: float, low: float, high: float) -> float:
    start = max(below, low)
    end = min(above, high)
    if math.isinf(start) or math.isinf(end):
        return float(end if math.isfinite(end) else np.nextafter(start, np.inf))
    tidy = float(f"{start / 2 + end / 2:.12g}")
    return tidy if below < tidy and low <= tidy <= end else float(end)
