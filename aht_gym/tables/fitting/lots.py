"""Estimate a model from rows that are lots: each label's rows can be sampled again and again."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import (
    InputError,
    find,
    listing,
    number_between,
    one_of,
    unknown,
    warn_of_data,
    whole_number,
)
from aht_gym.core.models.fitted import FittedModel, plain_estimate
from aht_gym.core.models.model import Model
from aht_gym.core.models.usual_readings import UsualReadings
from aht_gym.core.streams import check_seed
from aht_gym.files.text import clean
from aht_gym.flowcharts.trees import MOST_LEAVES
from aht_gym.tables.fitting import fit_warnings
from aht_gym.tables.fitting.counting import Column, Counter
from aht_gym.tables.fitting.measurements import Measurements
from aht_gym.tables.reading.cells import match


@dataclass
class Recipe:
    """See `fit` for the fields."""

    subjects: bool | None
    bins: int | None
    pseudo_count: float
    prior: str | None
    categorical: Sequence[str]
    agent: str | None
    leaves: int | None
    seed: int

    def __post_init__(self) -> None:
        # Nothing in the data can tell, and a wrong guess makes a claim a hundred times too good.
        if self.subjects is None:
            raise InputError(
                "Is each row one subject, such as a patient, whose tests are each done once? Then "
                "pass --subjects. If the rows are samples from lots that can be drawn from again "
                "and again, pass --lots. In Python, that is subjects=True or subjects=False."
            )
        usual = "data" if self.subjects else "uniform"  # a lot's rows do not say how common it is
        self.prior = one_of("prior", self.prior or usual, ("uniform", "data"))
        self.seed = check_seed(self.seed)
        number_between("pseudo_count", self.pseudo_count, 0)
        if self.bins is not None:
            self.bins = whole_number("bins", self.bins, 2, limits.OUTCOMES)
        if self.leaves is not None:
            if not self.subjects:
                raise InputError("Leaves are for rows that are subjects. Pass --subjects.")
            self.leaves = whole_number("The number of leaves", self.leaves, 2, MOST_LEAVES)


def lot_model(
    measurements: Measurements, columns: dict[str, Column], recipe: Recipe
) -> FittedModel:
    """From the `columns` that have passed screening."""
    labels = measurements.labels
    names = dict.fromkeys(name for column in columns.values() for name in column.outcomes)
    outcomes = sorted(names, key=natural_order)
    limits.check_model_size(len(labels), len(columns), len(outcomes))
    counts = np.zeros((len(labels), len(columns), len(outcomes)))
    possible = np.zeros(counts.shape[1:], dtype=bool)
    for u, column in enumerate(columns.values()):
        places = [outcomes.index(name) for name in column.outcomes]
        counts[:, u, places] = column.counts
        possible[u, places] = True
    fit_warnings.warn_of_thin_cells(columns, labels)
    fit_warnings.warn_of_inseparable(columns, labels)
    order = sorted(range(len(labels)), key=lambda k: natural_order(labels[k]))
    seen = counts.sum(axis=(1, 2))[order]
    counts = counts[order]
    table = Model(
        plain_estimate(counts, recipe.pseudo_count, possible),
        seen / seen.sum() if recipe.prior == "data" else None,
        hypotheses=[labels[k] for k in order],
        experiments=list(columns),
        outcomes=outcomes,
        bins={name: column.edges for name, column in columns.items() if column.edges},
    )
    table = table.annotated({}, readings=usual_readings_of(columns))
    conventions = measurements.conventions | {"rows": ["lots"]}
    return FittedModel(table, counts, recipe.pseudo_count, conventions)


def screen(
    measurements: Measurements, recipe: Recipe
) -> tuple[dict[str, Column], list[tuple[str, str]]]:
    """The columns that can serve as experiments, counted; and how each column was read."""
    for name in measurements.layout.drop_labels:
        if match([clean(name)], measurements.all_labels) == [-1]:
            raise unknown("label to drop", name, measurements.all_labels)
    if len(measurements.labels) < 2:
        raise InputError(
            "A model needs two or more labels, and the data have only "
            f"{listing(measurements.labels)}."
        )
    table = measurements.table
    keep = measurements.layout.keep
    counter = Counter(measurements.labels, _common_labels(measurements), recipe.bins)
    report = [(table.header[k], role) for k, role in measurements.roles.items()]
    ignored, named, kept = (
        _resolved(measurements, x)
        for x in (measurements.layout.ignore, [*recipe.categorical, *table.named], keep)
    )
    columns = {}
    empty = {}
    for readings in measurements:
        name = readings.experiment
        if name in ignored:
            report.append((name, "left out: as asked"))
            continue
        column = counter.count(readings, name in named, name in kept and bool(name))
        report.append((name, f"left out: {column}" if isinstance(column, str) else str(column)))
        if isinstance(column, Column):
            table.refuse_duplicate(readings.cells.column)
            columns[name] = column
            empty[name] = int(readings.weights.sum() - column.counts.sum())
        else:
            warn_of_data(f"{name or 'A column with no name'!r} is left out: {column}.")
    for name in (*measurements.layout.ignore, *recipe.categorical, *keep):
        if not table.find_all(name):
            find("experiment", name, [name for name, _ in report])
    for code in measurements.layout.missing:
        if re.fullmatch(r"\w.*=.+", code):
            find("column", code.rpartition("=")[0], [name for name, _ in report])
    blanks = sum(empty.values())
    if blanks:
        warn_of_data(
            f"{blanks:,} empty cell(s) are left out, in {listing(x for x in empty if empty[x])}."
        )
    if not columns:
        raise InputError(f"{table.place} has no column that can serve as an experiment.")
    return columns, report


def usual_readings_of(columns: Mapping[str, Column]) -> dict[str, UsualReadings]:
    return {name: column.usual for name, column in columns.items() if column.usual}


def _resolved(measurements: Measurements, names: Sequence[str]) -> set[str]:
    """The experiments that these name, in any case or by number."""
    table = measurements.table
    experiments = measurements.experiments
    found = {experiments[k] for k in match([*map(clean, names)], experiments) if k >= 0}
    return found | {table.header[k] for name in names for k in table.find_all(name)}


def _common_labels(measurements: Measurements) -> np.ndarray:
    """False for a label with far fewer rows than the rest, if two others remain."""
    labels = measurements.labels
    rows = np.bincount(measurements.codes, measurements.weights, len(labels))
    second = np.sort(rows)[-2]
    typical = min(second, np.median(rows[rows >= min(second, 5)]))
    rare = (rows < max(5, typical / 10)) & (4 * rows <= second)
    for k in np.flatnonzero(rare)[:10]:
        warn_of_data(
            f"The label {labels[k]!r} has only {rows[k]:,.0f} row(s), so the model knows little of "
            f"it, and it has no say in the bins. To leave it out, pass --drop-label {labels[k]!r}."
        )
    return ~rare


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts 'bin 2' before 'bin 10'."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]
