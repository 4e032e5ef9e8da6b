"""Estimate a model from labelled measurements."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aht_gym.checks import limits
from aht_gym.checks.errors import (
    InputError,
    find,
    listing,
    number_between,
    one_of,
    unknown,
    warn_of_data,
    whole_number,
)
from aht_gym.fitting import fit_warnings
from aht_gym.fitting.counting import Column, Counter
from aht_gym.fitting.measurements import Layout, Measurements
from aht_gym.models.fitted import FittedModel, plain_estimate
from aht_gym.models.model import Model
from aht_gym.tables.cells import key_of
from aht_gym.tables.rows import cell_text
from aht_gym.tables.text import clean


def fit(
    data: Any,
    label: str | int,
    *,
    bins: int | None = None,
    pseudo_count: float = 0.5,
    prior: str = "uniform",
    ignore: Sequence[str] = (),
    categorical: Sequence[str] = (),
    encoding: str | None = None,
    trust_table: bool = False,
    header: bool | None = None,
    layout: str | None = None,
    weight: str | None = None,
    missing: Sequence[Any] = (),
    drop_labels: Sequence[str] = (),
    keep: Sequence[str] = (),
) -> Model:
    """Count each experiment's outcomes under each label. A `DataWarning` tells of each doubt.

    Readings are taken to be independent, given the label.

    Args:
        data: A text table, ARFF, xlsx or Parquet file, or columns by name. Wide data have a column
            for each experiment; long data have the columns `experiment` and `outcome` (or `value`).
        label: The column that holds the true hypothesis. The hypotheses come out sorted. In a file,
            a column may also be given by its number, from 1.
        bins: Into how many equally filled bins to cut numeric readings. By default the cube root
            of the smallest label's count, from 2 to 8.
        pseudo_count: Added to every count of the plain estimate.
        prior: "uniform", or "data" for the labels' own shares.
        ignore: Experiments to leave out.
        categorical: Experiments whose readings are names, even if they look like numbers.
        encoding: Of a text file, if it is neither Unicode nor Western European.
        trust_table: Return a plain `Model`, which takes the estimate for the truth. By default a
            `FittedModel` keeps the counts, and averages over the tables that they allow.
        header, layout: Whether the first row is a header, and "wide" or "long". By default, as the
            data suggest.
        weight: The column that says how many times each row counts. `count` does so by default.
        missing: Codes that stand for no reading, such as −999.
        drop_labels: Labels whose rows are left out.
        keep: Columns that are experiments, though they look like sample numbers, dates or counts.
    """
    lists = (as_names(x) for x in (missing, drop_labels, keep))
    how = Layout(
        cell_text(label),
        encoding,
        header,
        layout,
        None if weight is None else cell_text(weight),
        None,
        *lists,
    )
    recipe = Recipe(bins, pseudo_count, prior, as_names(ignore), as_names(categorical))
    model = recipe.apply(Measurements(data, how))[0]
    return model.trusted if trust_table else model


def as_names(given: Any) -> list[str]:
    return [
        cell_text(x)
        for x in ([given] if isinstance(given, str) or np.isscalar(given) else given or ())
    ]


@dataclass(frozen=True)
class Recipe:
    """See `fit` for the fields."""

    bins: int | None = None
    pseudo_count: float = 0.5
    prior: str = "uniform"
    ignore: Sequence[str] = ()
    categorical: Sequence[str] = ()

    def __post_init__(self) -> None:
        number_between("pseudo_count", self.pseudo_count, 0)
        one_of("prior", self.prior, ("uniform", "data"))
        if self.bins is not None:
            vars(self)["bins"] = whole_number("bins", self.bins, 2, limits.OUTCOMES)

    def apply(self, measurements: Measurements) -> tuple[FittedModel, list[tuple[str, str]]]:
        """The model, and how each column was read."""
        labels, layout = measurements.labels, measurements.layout
        for name in layout.drop_labels:
            if key_of(clean(name)) not in map(key_of, measurements.all_labels):
                raise unknown("label to drop", name, measurements.all_labels)
        if len(labels) < 2:
            raise InputError(
                f"A model needs two or more labels, and the data have only {listing(labels)}."
            )
        columns, report = self._count(measurements)
        outcomes = sorted({name: 0 for c in columns.values() for name in c.outcomes}, key=_natural)
        limits.check_model_size(len(labels), len(columns), len(outcomes))
        counts = np.zeros((len(labels), len(columns), len(outcomes)))
        possible = np.zeros(counts.shape[1:], dtype=bool)
        for u, column in enumerate(columns.values()):
            places = [outcomes.index(name) for name in column.outcomes]
            counts[:, u, places], possible[u, places] = column.counts, True
        fit_warnings.warn_of_leaks(columns)
        fit_warnings.warn_of_thin_cells(columns, labels)
        fit_warnings.warn_of_inseparable(columns, labels)
        order = sorted(range(len(labels)), key=lambda k: _natural(labels[k]))
        counts, seen = counts[order], counts.sum(axis=(1, 2))[order]
        table = Model(
            plain_estimate(counts, self.pseudo_count, possible),
            seen / seen.sum() if self.prior == "data" else None,
            hypotheses=[labels[k] for k in order],
            experiments=list(columns),
            outcomes=outcomes,
            bins={name: column.edges for name, column in columns.items() if column.edges},
        )
        conventions = {"missing": layout.missing, "drop_labels": layout.drop_labels}
        conventions["weight"] = as_names(measurements.weight_name)
        return FittedModel(table, counts, self.pseudo_count, conventions), report

    def _count(self, measurements: Measurements) -> tuple[dict[str, Column], list[tuple[str, str]]]:
        table, keep = measurements.table, measurements.layout.keep
        counter = Counter(measurements.labels, _common_labels(measurements), self.bins)
        report = [(table.header[k], role) for k, role in measurements.roles.items()]
        ignored, named, kept = (
            _resolved(measurements, x)
            for x in (self.ignore, [*self.categorical, *table.named], keep)
        )
        columns, empty = {}, {}
        for readings in measurements:
            name, key = readings.experiment, readings.experiment.casefold()
            column = (
                "as asked"
                if key in ignored
                else counter.count(readings, key in named, key in kept and bool(key))
            )
            report.append((name, f"left out: {column}" if isinstance(column, str) else str(column)))
            if isinstance(column, Column):
                table.refuse_duplicate(readings.cells.column)
                columns[name], empty[name] = (
                    column,
                    int(readings.weights.sum() - column.counts.sum()),
                )
            elif key not in ignored:
                warn_of_data(f"{name or 'A column with no name'!r} is left out: {column}.")
        for name in (*self.ignore, *self.categorical, *keep):
            if not table.find_all(name):
                find("experiment", name, [name for name, _ in report])
        if blanks := sum(empty.values()):
            warn_of_data(
                f"{blanks:,} empty cell(s) are left out, in "
                f"{listing(x for x in empty if empty[x])}."
            )
        if not columns:
            raise InputError(f"{table.place} has no column that can serve as an experiment.")
        return columns, report


def _resolved(measurements: Measurements, names: Sequence[str]) -> set[str]:
    """In lower case, with the names of those that are given by number."""
    table = measurements.table
    found = [table.header[k] for name in names for k in table.find_all(name)]
    return {clean(name).casefold() for name in (*names, *found)}


def _common_labels(measurements: Measurements) -> np.ndarray:
    """False for a label with far fewer rows than the rest, if two others remain."""
    labels = measurements.labels
    rows = np.bincount(measurements.codes, measurements.weights, len(labels))
    second = np.sort(rows)[-2]
    rare = (rows < max(5, min(second, np.median(rows[rows >= min(second, 5)])) / 10)) & (
        4 * rows <= second
    )
    for k in np.flatnonzero(rare)[:10]:
        warn_of_data(
            f"The label {labels[k]!r} has only {rows[k]:,.0f} row(s), so the model knows little of "
            f"it, and it has no say in the bins. To leave it out, pass --drop-label {labels[k]!r}."
        )
    return ~rare


def _natural(name: str) -> list[Any]:
    """A sort key that puts 'bin 2' before 'bin 10'."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]
