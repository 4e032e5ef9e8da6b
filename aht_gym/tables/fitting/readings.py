"""Numeric readings: detection limits, and bins."""

import math
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from aht_gym.files.numbers import split_limit
from aht_gym.files.text import clean
from aht_gym.tables.reading.cells import Cells


@dataclass
class Numbers:
    """`values` are NaN if missing, and ∓∞ past a detection limit.

    An edge between `lowest_edge` and `highest_edge` lies in no limit's range.
    """

    values: np.ndarray
    lowest_edge: float = -math.inf
    highest_edge: float = math.inf


def read_numbers(cells: Cells, advice: str = "") -> Numbers:
    if cells.plain_numbers is not None:
        return Numbers(cells.plain_numbers)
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
    return Numbers(
        values, np.nanmax(np.append(ends[under], -np.inf)), np.nanmin(np.append(ends[over], np.inf))
    )


def bin_of(edges: ArrayLike, readings: ArrayLike) -> np.ndarray:
    """Which bin each reading falls in, or −1 for NaN. An edge belongs to the bin above it."""
    return np.where(np.isnan(readings), -1, np.searchsorted(edges, readings, side="right"))


class Ranked:
    """Each label's readings in order, so that any range of them is counted by two searches."""

    def __init__(self, values: np.ndarray, by_label: list[np.ndarray], weights: np.ndarray) -> None:
        """`by_label` has each label's rows."""
        seen = ~np.isnan(values) & (weights > 0)
        even = (weights == 1).all()
        whole = seen.all()
        if not whole:
            by_label = [rows[seen[rows]] for rows in by_label]
        self.everything = np.sort(values if whole else values[seen])
        self.runs = []
        self._sums: list[np.ndarray] = []
        for rows in by_label:
            if even:  # values alone sort several times as fast
                self.runs.append(np.sort(values[rows]))
            else:
                rows = rows[np.argsort(values[rows])]
                self.runs.append(values[rows])
                self._sums.append(np.append(0.0, weights[rows].cumsum()))

    def under(self, points: ArrayLike, side: Literal["left", "right"] = "left") -> np.ndarray:
        """[labels, K]: the weight of the readings under each point; on the right side, up to it."""
        ranks = [run.searchsorted(points, side) for run in self.runs]
        sums = [sums[k] for sums, k in zip(self._sums, ranks, strict=False)]
        return np.array(sums or ranks, dtype=np.float64)

    def are_apart(self) -> bool:
        """Whether the labels' ranges do not overlap."""
        spans = sorted((run[0], run[-1]) for run in self.runs if len(run))
        return len(spans) > 1 and all(a[1] < b[0] for a, b in pairwise(spans))


def even_edges(numbers: Numbers, ranked: Ranked, shares: np.ndarray, bins: int) -> list[float]:
    """Cuts that fill the bins evenly, each reading counting for its label's share."""
    values = ranked.everything
    low = numbers.lowest_edge
    high = numbers.highest_edge
    if not shares.all():
        values = np.sort(np.concatenate([[], *compress(ranked.runs, shares)]))
    # A cut after reading k is allowed where it parts two values, outside the limits' ranges.
    cuts = np.flatnonzero((values[1:] > values[:-1]) & (values[1:] >= low) & (values[:-1] < high))
    if len(cuts) >= bins:
        goals = shares @ ranked.under([np.inf], "right") * np.arange(1, bins) / bins * (1 - 1e-9)
        first = np.zeros(bins - 1, np.intp)
        last = np.full(bins - 1, len(cuts) - 1)
        while (first < last).any():  # bisect, for the cut that is nearest to each goal
            k = np.minimum((first + last) // 2, len(cuts) - 2)
            here, after = (shares @ ranked.under(values[cuts[j]], "right") for j in (k, k + 1))
            beyond = (here + after) / 2 < goals
            first = np.where(beyond, k + 1, first)
            last = np.where(beyond, last, k)
        cuts = cuts[np.unique(first)]
    edges = (edge_between(values[k], values[k + 1], low, high) for k in cuts)
    return sorted({edge for edge in edges if math.isfinite(edge)})


def edge_between(below: float, above: float, low: float, high: float) -> float:
    start = max(below, low)
    end = min(above, high)
    if math.isinf(start) or math.isinf(end):
        return float(end if math.isfinite(end) else np.nextafter(start, np.inf))
    tidy = float(f"{start / 2 + end / 2:.12g}")
    return tidy if below < tidy and low <= tidy <= end else float(end)
