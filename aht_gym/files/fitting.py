"""Estimate a model from labelled measurements."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aht_gym import limits
from aht_gym.errors import (
    InputError,
    find,
    listing,
    number_between,
    one_of,
    warn_of_data,
    whole_number,
)
from aht_gym.files.measurements import Measurements, Readings, bin_of
from aht_gym.model import Model

_THIN = 5  # readings in a cell
_MOST_CATEGORIES = 64
_SIGNIFICANCE = 0.01
_BOOKKEEPING = re.compile(
    r"(|#|id|.*[ _]id|index|row|unnamed: \d+|date|timestamp|notes?|comments?|remarks?)",
    re.IGNORECASE,
)


@dataclass
class _Column:
    outcomes: list[str]
    counts: np.ndarray  # [labels, outcomes]
    edges: list[float] | None = None


def fit(
    data: Any,
    label: str,
    *,
    bins: int | None = None,
    pseudo_count: float = 0.5,
    prior: str = "uniform",
    ignore: Sequence[str] = (),
    categorical: Sequence[str] = (),
    encoding: str | None = None,
) -> Model:
    """Count each experiment's outcomes under each label. A `DataWarning` tells of each doubt.

    Args:
        data: A CSV, TSV or xlsx file, or columns by name. Wide data have a column for each
            experiment; long data have the columns `experiment` and `outcome` (or `value`).
        label: The column that holds the true hypothesis. The hypotheses come out sorted.
        bins: Into how many equally filled bins to cut numeric readings. By default the cube root
            of the rarest label's count, from 2 to 8.
        pseudo_count: Added to every count.
        prior: "uniform", or "data" for the labels' own shares.
        ignore: Experiments to leave out.
        categorical: Experiments whose readings are names, even if they look like numbers.
        encoding: Of a text file, if it is neither Unicode nor Western European.
    """
    number_between("pseudo_count", pseudo_count, 0)
    one_of("prior", prior, ("uniform", "data"))
    bins = None if bins is None else whole_number("bins", bins, 2, limits.OUTCOMES)
    measurements = Measurements(data, label, encoding)
    labels = measurements.labels
    if len(labels) < 2:
        raise InputError(
            f"A model needs two or more labels, and the data have only {listing(labels)}."
        )
    columns = _count(measurements, bins, ignore, categorical)
    outcomes = list(dict.fromkeys(name for c in columns.values() for name in c.outcomes))
    outcomes.sort(key=_natural)
    limits.check_model_size(len(labels), len(columns), len(outcomes))
    likelihoods = np.zeros((len(labels), len(columns), len(outcomes)))
    for u, column in enumerate(columns.values()):
        smoothed = column.counts + pseudo_count
        places = [outcomes.index(name) for name in column.outcomes]
        likelihoods[:, u, places] = smoothed / smoothed.sum(axis=1, keepdims=True)
    _warn_of_thin_cells(columns, labels)
    _warn_of_inseparable(columns, labels)
    order = sorted(range(len(labels)), key=lambda k: _natural(labels[k]))
    seen = np.sum([column.counts.sum(axis=1) for column in columns.values()], axis=0)
    return Model(
        likelihoods[order],
        seen[order] / seen.sum() if prior == "data" else None,
        hypotheses=[labels[k] for k in order],
        experiments=list(columns),
        outcomes=outcomes,
        bins={name: column.edges for name, column in columns.items() if column.edges},
    )


def _count(
    measurements: Measurements, bins: int | None, ignore: Sequence[str], categorical: Sequence[str]
) -> dict[str, _Column]:
    ignore, categorical = ([x] if isinstance(x, str) else x for x in (ignore, categorical))
    ignored, named = ({name.strip().casefold() for name in x} for x in (ignore, categorical))
    columns, names, empty = {}, [], {}
    for readings in measurements:
        name = readings.experiment
        names.append(name)
        if name.casefold() in ignored:
            continue
        column = _column(readings, measurements.labels, bins, name.casefold() in named)
        if isinstance(column, str):
            warn_of_data(f"{name or 'A column with no name'!r} is left out: {column}.")
            continue
        columns[name] = column
        if blanks := int(readings.weights.sum() - column.counts.sum()):
            empty[name] = blanks
    for name in (*ignore, *categorical):
        find("experiment", name, names)
    if empty:
        warn_of_data(f"{sum(empty.values()):,} empty cell(s) are left out, in {listing(empty)}.")
    if not columns:
        raise InputError(
            f"{measurements.table.place} has no column that can serve as an experiment."
        )
    return columns


def _column(readings: Readings, labels: list[str], bins: int | None, named: bool) -> _Column | str:
    """The counts, or why this is no experiment."""
    if _BOOKKEEPING.fullmatch(readings.experiment):
        return "its name says that it is no measurement; rename it if it is one"
    if named or not readings.cells.share_of_numbers() >= 0.5:
        outcomes, codes = readings.cells.names()
        if not named and len(outcomes) > min(_MOST_CATEGORIES, max(2, np.sum(codes >= 0) / 2)):
            return f"it has too many texts to be outcomes, such as {outcomes[0][:30]!r}"
        limits.check_model_size(len(labels), 1, len(outcomes))
        column = _Column(outcomes, readings.tally(codes, (len(labels), len(outcomes))))
    else:
        advice = f" Correct it, or pass --categorical {readings.experiment!r}."
        values = readings.cells.numbers(advice=advice)
        if len(values) > 5 and (np.diff(values) == 1).all():
            return "it numbers the rows"
        edges = _edges(values, readings, len(labels), bins)
        counts = readings.tally(bin_of(edges, values), (len(labels), len(edges) + 1))
        column = _Column([f"bin {k + 1}" for k in range(len(edges) + 1)], counts, edges)
    if len(column.outcomes) < 2:
        return "it never varies" if column.outcomes else "it is empty"
    if unseen := [labels[k] for k in np.flatnonzero(column.counts.sum(axis=1) == 0)]:
        return f"it has no reading for {listing(unseen)}"
    return column


def _edges(values: np.ndarray, readings: Readings, labels: int, bins: int | None) -> list[float]:
    """Cuts between readings that fill the bins evenly, each label having the same say."""
    seen = ~np.isnan(values) & (readings.weights > 0)
    whose, weights = readings.labels[seen], readings.weights[seen]
    totals = np.bincount(whose, weights, labels)
    bins = bins or int(np.clip(round(totals.min() ** (1 / 3)), 2, 8))
    distinct, which = np.unique(values[seen], return_inverse=True)
    cuts = np.arange(max(len(distinct) - 1, 0))
    if len(distinct) > bins:
        shares = np.cumsum(np.bincount(which, weights / totals[whose]))
        goals = shares[-1] * np.arange(1, bins) / bins
        middles = (shares[:-2] + shares[1:-1]) / 2  # so that each goal finds its nearest cut
        cuts = np.unique(np.searchsorted(middles, goals * (1 - 1e-9)))
    below, above = distinct[cuts], distinct[cuts + 1]
    tidy = np.array([float(f"{middle:.12g}") for middle in below / 2 + above / 2])
    return np.where((below < tidy) & (tidy <= above), tidy, above).tolist()


def _warn_of_thin_cells(columns: dict[str, _Column], labels: list[str]) -> None:
    thin = {name: int((column.counts < _THIN).sum()) for name, column in columns.items()}
    if total := sum(thin.values()):
        name = min(columns, key=lambda name: columns[name].counts.min())
        counts = columns[name].counts
        k, y = np.unravel_index(counts.argmin(), counts.shape)
        warn_of_data(
            f"{total:,} thin cell(s) have fewer than {_THIN} readings, such as "
            f"{columns[name].outcomes[y]!r} of {name!r} under {labels[k]!r}, with "
            f"{counts[k, y]:.0f}. Policies favour just such cells, so check the model's claims "
            "with compare --replay."
        )


def _warn_of_inseparable(columns: dict[str, _Column], labels: list[str]) -> None:
    """Pearson's test on each pair and experiment, with Bonferroni's correction."""
    from scipy.special import chdtrc

    pairs = []
    for k in range(len(labels) - 1):
        least = np.ones(len(labels) - k - 1)
        for column in columns.values():
            ours, theirs = column.counts[k], column.counts[k + 1 :]
            n, m, both = ours.sum(), theirs.sum(axis=1, keepdims=True), ours + theirs
            statistic = ((ours * m - theirs * n) ** 2 / (n * m * np.maximum(both, 1))).sum(axis=1)
            least = np.minimum(least, chdtrc(np.maximum((both > 0).sum(axis=1) - 1, 1), statistic))
        alike = np.flatnonzero(least * len(columns) > _SIGNIFICANCE)
        pairs += [(labels[k], labels[k + 1 + j]) for j in alike]
    if pairs:
        warn_of_data(
            f"The data cannot separate {listing(pairs, 5)}: no experiment differs between them by "
            "more than chance, so what the model claims about telling them apart is noise."
        )


def _natural(name: str) -> list[Any]:
    """A sort key that puts 'bin 2' before 'bin 10'."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]
