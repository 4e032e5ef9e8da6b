"""Rows that are subjects: one reading of each test for each, or none where it is missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.models.model import Model
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.tables.fitting.counting import Column
from aht_gym.tables.fitting.lots import natural_order
from aht_gym.tables.fitting.measurements import Measurements, Readings
from aht_gym.tables.fitting.readings import Feature, read_names, read_numbers
from aht_gym.tables.reading.cells import match


@dataclass(frozen=True)
class Subjects:
    """`classes` [n] index `labels`. A row is `weights` subjects, and `groups` stay together."""

    labels: Sequence[str]
    tests: Sequence[str]
    features: Sequence[Feature]
    classes: np.ndarray
    weights: np.ndarray
    groups: np.ndarray | None

    def take(self, rows: np.ndarray) -> "Subjects":
        features = [replace(feature, values=feature.values[rows]) for feature in self.features]
        groups = None if self.groups is None else self.groups[rows]
        return Subjects(
            self.labels, self.tests, features, self.classes[rows], self.weights[rows], groups
        )

    def rows(self, model: Model | None = None) -> SubjectRows:
        """In the terms of a model. With none, they have no readings, and serve only to count."""
        outcomes = np.zeros((len(self.classes), 0), np.int16)
        if model is not None:
            columns = [feature.outcomes(model, u) for u, feature in enumerate(self.features)]
            outcomes = np.stack(columns, axis=1, dtype=np.int16)
        return SubjectRows(outcomes, self.classes, self.weights, self.groups)


def read_subjects(measurements: Measurements, columns: Mapping[str, Column]) -> Subjects:
    """With the `columns` that have passed screening. The labels come out sorted."""
    tests = [
        (x, read_numbers(x.cells) if columns[x.experiment].edges else read_names(x.cells))
        for x in measurements
        if x.experiment in columns
    ]
    return by_subject(measurements, sorted(measurements.labels, key=natural_order), tests)


def by_subject(
    measurements: Measurements, labels: Sequence[str], tests: Sequence[tuple[Readings, Feature]]
) -> Subjects:
    """A subject is a row of wide data, or a group of the rows of long data."""
    classes = np.array(match(measurements.labels, labels))[measurements.codes]
    groups = measurements.groups
    firsts = owners = np.arange(len(classes))  # each subject's first row, and each row's subject
    if measurements.long_columns:
        if groups is None:
            raise InputError(
                "Long data have a reading to a row, so name the column of subjects with --group."
            )
        _, firsts, owners = np.unique(groups, return_index=True, return_inverse=True)
        groups = None
    mixed = classes[firsts][owners] != classes
    if mixed.any():
        place = measurements.table.at(int(mixed.argmax()))
        raise InputError(f"{place}: this subject has another label further up.")
    features = []
    for readings, feature in tests:
        own = owners[readings.rows]
        readings.cells.require(
            np.bincount(own)[own] == 1,
            f"is one of this subject's several readings of {readings.experiment!r}, and each test "
            "is done once. Keep one, or pass --lots.",
        )
        values = np.full(len(firsts), np.nan)
        values[own] = feature.values
        features.append(replace(feature, values=values))
    names = [readings.experiment for readings, _ in tests]
    every = Subjects(labels, names, features, classes[firsts], measurements.weights[firsts], groups)
    return every.take(np.flatnonzero(every.weights > 0))
