"""Numeric readings: detection limits, codes for a missing one, and bins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aht_gym.errors import warn_of_data
from aht_gym.files.cells import Cells, key_of
from aht_gym.files.numbers import parse_number, split_limit
from aht_gym.files.text import clean

_USUAL_CODES = (
    -1,
    -9,
    -99,
    -99.9,
    -200,
    -999,
    -999.9,
    -9999,
    -99999,
    99,
    999,
    999.9,
    9999,
    99999,
    999999,
)


@dataclass
class Numbers:
    """`values` are NaN if missing, and ∓∞ past a detection limit.

    An edge between `lowest_edge` and `highest_edge` lies in no limit's range.
    """

    values: np.ndarray
    lowest_edge: float = -math.inf
    highest_edge: float = math.inf


def without_missing(cells: Cells, missing: Sequence[str]) -> Cells:
    """With the cells that hold one of these codes emptied."""
    codes = {key_of(clean(code)) for code in missing}
    if not codes:
        return cells
    if cells.plain_numbers is not None:  # spare the look at each of many texts
        wanted = [number for code in missing if (number := parse_number(clean(code))) is not None]
        found = cells.only(np.flatnonzero(np.isin(cells.plain_numbers, wanted))).distinct[0]
    else:
        found = [text for text in cells.distinct[0] if key_of(clean(text)) in codes]
    return cells.replaced(dict.fromkeys(found, "")) if found else cells


def read_numbers(cells: Cells, advice: str = "") -> Numbers:
    numbers = (
        _with_limits(cells, advice) if cells.plain_numbers is None else Numbers(cells.plain_numbers)
    )
    _warn_of_codes(numbers.values, cells.table.header[cells.column])
    return numbers


def _with_limits(cells: Cells, advice: str) -> Numbers:
    texts, places = cells.distinct
    parts = [split_limit(clean(text)) for text in texts]
    limits = {text: rest for text, (sign, rest) in zip(texts, parts, strict=True) if sign}
    values = cells.replaced(limits).numbers(advice=advice).copy()
    signs = np.array([sign for sign, _ in parts])[places]
    under, over = np.isin(signs, ("<", "≤")), np.isin(signs, (">", "≥"))
    # A reading equal to an edge belongs above it, so an edge must clear ≤'s own number.
    ends = np.where(np.isin(signs, ("≤", ">")), np.nextafter(values, np.inf), values)
    values[under], values[over] = -np.inf, np.inf
    return Numbers(
        values, np.nanmax(np.append(ends[under], -np.inf)), np.nanmin(np.append(ends[over], np.inf))
    )


def _warn_of_codes(values: np.ndarray, name: str) -> None:
    """Of a usual code for no reading, if it is the column's extreme and stands far off."""
    for code in {
        np.fmin.reduce(values, initial=np.inf),
        np.fmax.reduce(values, initial=-np.inf),
    } & set(_USUAL_CODES):
        rest = values[np.isfinite(values) & (values != code)]
        if (
            len(rest)
            and np.abs(rest - code).min() > np.ptp(rest) * (0.5 if code > -9 else 0.1)
            and np.ptp(rest) > 1
        ):
            warn_of_data(
                f"Column {name!r} holds {code:g} in {np.sum(values == code):,} row(s), far from "
                f"its other readings. It is counted as one; if it means that there is none, pass "
                f"--missing={code:g}."
            )


def bin_of(edges: Any, readings: Any) -> np.ndarray:
    """Which bin each reading falls in, or −1 for NaN. An edge belongs to the bin above it."""
    return np.where(np.isnan(readings), -1, np.searchsorted(edges, readings, side="right"))


def even_edges(numbers: Numbers, shares: np.ndarray, bins: int) -> list[float]:
    """Cuts between readings that fill the bins evenly, each reading counting for its share."""
    values, low, high = numbers.values, numbers.lowest_edge, numbers.highest_edge
    if not (seen := ~np.isnan(values) & (shares > 0)).all():
        values, shares = values[seen], shares[seen]
    order = np.argsort(values)
    values, totals = values[order], np.cumsum(shares[order])
    # A cut after reading k is allowed where it parts two values, outside the limits' ranges.
    cuts = np.flatnonzero((values[1:] > values[:-1]) & (values[1:] >= low) & (values[:-1] < high))
    if len(cuts) >= bins:
        goals = totals[-1] * np.arange(1, bins) / bins
        middles = (totals[cuts[:-1]] + totals[cuts[1:]]) / 2  # so each goal finds its nearest cut
        cuts = cuts[np.unique(np.searchsorted(middles, goals * (1 - 1e-9)))]
    edges = (_between(values[k], values[k + 1], low, high) for k in cuts)
    return sorted({edge for edge in edges if math.isfinite(edge)})


def _between(below: float, above: float, low: float, high: float) -> float:
    start, end = max(below, low), min(above, high)
    if math.isinf(start) or math.isinf(end):
        return float(end if math.isfinite(end) else np.nextafter(start, np.inf))
    tidy = float(f"{start / 2 + end / 2:.12g}")
    return tidy if below < tidy and low <= tidy <= end else float(end)
