"""Labelled measurements, wide or long, as the readings of each experiment."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from aht_gym import limits
from aht_gym.errors import InputError, unknown, warn_of_data
from aht_gym.files.cells import Cells
from aht_gym.files.model_table import COUNT, EXPERIMENT, read_counts
from aht_gym.files.table import read_table
from aht_gym.files.text import clean

_READING = ("outcome", "value", "reading", "result", "measurement")


@dataclass
class Readings:
    """One experiment's cells, with each one's label (an index) and weight."""

    experiment: str
    cells: Cells
    labels: np.ndarray
    weights: np.ndarray

    def tally(self, outcomes: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """[labels, outcomes]: the counts, leaving out cells whose outcome is −1."""
        seen = outcomes >= 0
        cells = self.labels[seen] * shape[1] + outcomes[seen]
        return np.bincount(cells, self.weights[seen], shape[0] * shape[1]).reshape(shape)


class Measurements:
    """The table is long if it has an experiment column and a reading column, and else wide."""

    def __init__(self, source: Any, label: str, encoding: str | None = None) -> None:
        self.table = table = read_table(source, partial(_find_header, clean(label)), encoding)
        self._label_at = label_at = table.find(label)
        assert label_at is not None
        cells = table.cells(label_at)
        cells.refuse_summary_row()
        self.labels, codes = cells.names()
        if len(self.labels) > limits.HYPOTHESES:
            raise InputError(
                f"Column {label!r} has {len(self.labels):,} different labels, past the limit of "
                f"{limits.HYPOTHESES:,} hypotheses."
            )
        self._rows = np.flatnonzero(codes >= 0)
        if len(self._rows) == 0:
            raise InputError(f"{table.place}: column {label!r} is empty.")
        if unlabelled := len(codes) - len(self._rows):
            warn_of_data(
                f"{unlabelled:,} row(s) with no label are left out; the first is at "
                f"{table.at(int(codes.argmin()))}."
            )
        self._codes = codes[self._rows]
        self._experiment_at = table.find(*EXPERIMENT)
        self._reading_at = table.find(
            *(name for name in _READING if name != clean(label).casefold())
        )
        self.long = (
            None not in (self._experiment_at, self._reading_at) and self._experiment_at != label_at
        )

    def __iter__(self) -> Iterator[Readings]:
        table, weights = self.table, np.ones(len(self._rows))
        if not self.long:
            for k, name in enumerate(table.header):
                if k != self._label_at:
                    yield Readings(name, table.cells(k, self._rows), self._codes, weights)
            return
        assert self._experiment_at is not None and self._reading_at is not None
        if (count_at := table.find(*COUNT)) is not None:
            weights = read_counts(table.cells(count_at, self._rows))
        experiments, codes = table.cells(self._experiment_at, self._rows).required_names()
        limits.check_model_size(len(self.labels), len(experiments), 2)
        cells = table.cells(self._reading_at, self._rows)
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for name, which in zip(experiments, groups, strict=True):
            yield Readings(name, cells.only(which), self._codes[which], weights[which])


def bin_of(edges: Any, readings: Any) -> np.ndarray:
    """Which bin each reading falls in, or −1 for NaN. An edge belongs to the bin above it."""
    return np.where(np.isnan(readings), -1, np.searchsorted(edges, readings, side="right"))


def _find_header(label: str, rows: list[list[str]]) -> int:
    """Of the rows that name the label column, the first of the fullest."""
    widths = [sum(map(bool, row)) for row in rows]
    naming = [k for k, row in enumerate(rows) if label.casefold() in map(str.casefold, row)]
    if not naming or not label:
        likeliest = next(
            row for row, width in zip(rows, widths, strict=True) if width >= max(widths) - 1
        )
        raise unknown("label column", label, filter(None, likeliest))
    return max(naming, key=widths.__getitem__)
