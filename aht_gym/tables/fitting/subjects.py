"""Rows that are subjects: one reading of each test for each, or none where it is missing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.models.model import Model
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.core.state import NOTHING
from aht_gym.tables.fitting.counting import Column
from aht_gym.tables.fitting.lots import natural_order
from aht_gym.tables.fitting.measurements import Measurements, Readings
from aht_gym.tables.fitting.readings import bin_of, read_numbers


@dataclass(frozen=True)
class Feature:
    """One test's readings [n]: numbers, or indices into `names`. They are NaN where missing."""

    name: str
    values: np.ndarray
    names: Sequence[str] | None = None
    edge_range: tuple[float, float] = (-math.inf, math.inf)  # what detection limits leave
    needed_edges: Sequence[float] = ()  # those of a protocol, which the model's bins must have


@dataclass(frozen=True)
class Subjects:
    """`classes` [n] index `labels`. A row is `weights` subjects, and `groups` stay together."""

    labels: Sequence[str]
    classes: np.ndarray
    weights: np.ndarray
    groups: np.ndarray | None
    features: Sequence[Feature]

    def take(self, rows: np.ndarray) -> "Subjects":
        features = [replace(feature, values=feature.values[rows]) for feature in self.features]
        groups = None if self.groups is None else self.groups[rows]
        return Subjects(self.labels, self.classes[rows], self.weights[rows], groups, features)

    def rows(self, model: Model | None = None) -> SubjectRows:
        """In the terms of a model. With none, they have no readings, and serve only to count."""
        outcomes = np.zeros((len(self.classes), 0)) if model is None else self.outcomes(model)
        return SubjectRows(outcomes, self.classes, self.weights, self.groups)

    def outcomes(self, model: Model) -> np.ndarray:
        """[n, U] in a model of these features: −1 if missing, and Y for a name that it lacks."""
        table = np.empty((len(self.classes), len(self.features)), np.int16)
        for u, feature in enumerate(self.features):
            possible = np.flatnonzero(model.possible[u])
            missing = np.isnan(feature.values)
            if feature.names is None:
                table[:, u] = possible[bin_of(model.bins[feature.name], feature.values)]
            else:
                known = {model.outcomes[y]: y for y in possible}
                places = np.array([known.get(name, model.shape[2]) for name in feature.names])
                table[:, u] = places[np.where(missing, 0, feature.values).astype(int)]
            table[missing, u] = NOTHING
        return table


def subject_rows(measurements: Measurements) -> tuple[np.ndarray, np.ndarray]:
    """The subject of each row of the table, and the first row of each subject."""
    if not measurements.long_columns:
        rows = np.arange(len(measurements.codes))
        return rows, rows
    if measurements.groups is None:
        raise InputError(
            "Long data have a reading to a row, so name the column of subjects with --group."
        )
    _, firsts, owners = np.unique(measurements.groups, return_index=True, return_inverse=True)
    mixed = measurements.codes[firsts][owners] != measurements.codes
    if mixed.any():
        raise InputError(
            f"{measurements.table.at(int(mixed.argmax()))}: this subject has another label "
            "further up."
        )
    return owners, firsts


def by_subject(
    readings: Readings, values: np.ndarray, owners: np.ndarray, blank: float
) -> np.ndarray:
    """One experiment's `values` for each subject. Those with no reading have `blank`."""
    if readings.rows is None:
        return values
    own = owners[readings.rows]
    repeats = np.bincount(own)[own] > 1
    if repeats.any():
        raise InputError(
            f"{readings.cells.at(int(repeats.argmax()))}: this subject has more than one reading "
            f"of {readings.experiment!r}, and each test is done once. Keep one, or pass --lots."
        )
    spread = np.full(owners.max() + 1, blank, values.dtype)
    spread[own] = values
    return spread


def read_subjects(measurements: Measurements, columns: Mapping[str, Column]) -> Subjects:
    """With the `columns` that have passed screening. The labels come out sorted."""
    owners, firsts = subject_rows(measurements)
    features = []
    for readings in (x for x in measurements if x.experiment in columns):
        if columns[readings.experiment].edges:
            numbers = read_numbers(readings.cells)
            values = by_subject(readings, numbers.values, owners, np.nan)
            edge_range = (numbers.lowest_edge, numbers.highest_edge)
            features.append(Feature(readings.experiment, values, edge_range=edge_range))
        else:
            names, codes = readings.cells.names()
            values = by_subject(readings, np.where(codes < 0, np.nan, codes), owners, np.nan)
            features.append(Feature(readings.experiment, values, names=names))
    labels = sorted(measurements.labels, key=natural_order)
    places = np.array([labels.index(name) for name in measurements.labels])
    classes = places[measurements.codes[firsts]]
    groups = None if measurements.long_columns else measurements.groups
    every = Subjects(labels, classes, measurements.weights[firsts], groups, features)
    return every.take(np.flatnonzero(every.weights > 0))
