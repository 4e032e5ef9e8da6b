"""A model as a table of tests, each with its sensitivity and specificity, or its 2×2 counts."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError, listing, warn_of_data
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model
from aht_gym.data.files.cost_tables import read_cost_cells
from aht_gym.data.files.counted_tables import from_counts
from aht_gym.data.files.headings import in_percent, is_cost, is_prior, words
from aht_gym.data.files.table_options import TableOptions
from aht_gym.data.tables.cells import Cells
from aht_gym.data.tables.probabilities import read_counts, read_probabilities
from aht_gym.data.tables.table import Table
from aht_gym.data.tables.text import clean

_RATES = {  # by the hypothesis, absent or present, and whether it is the probability of a positive
    (1, True): "sensitivity|sens|se|sensitivit[aä]t|sensibilit[eé]|tpr|true positive rate|recall"
    "|hit rate|detection rate|pd",
    (1, False): "fnr|false negative rate|false negatives?|miss rate",
    (0, True): "fpr|false positive rate|false positives?|false alarm rate|fall out|pfa"
    "|1 specificity",
    (0, False): "specificity|spec|sp|spezifität|sp[eé]cificit[eé]|tnr|true negative rate",
}
_NO_RATES = "ppv|npv|precision|accuracy|auc|f1|(posi|nega)tive predictive value"
_COUNTS = ("tn|true negatives?", "fp|false positives?", "fn|false negatives?", "tp|true positives?")
_NAMES: dict[str, Any] = {"hypotheses": ["absent", "present"], "outcomes": ["negative", "positive"]}


def _rate(heading: str) -> tuple[int, bool] | None:
    return next(
        (kind for kind, names in _RATES.items() if re.fullmatch(names, words(heading))), None
    )


def is_rate(heading: str) -> bool:
    return _rate(heading) is not None or bool(
        re.fullmatch("|".join([_NO_RATES, *_COUNTS]), words(heading))
    )


class _Fields:
    """The figures of the tests, by heading, whether the tests are the rows or the columns."""

    def __init__(self, table: Table, tests_in_rows: bool) -> None:
        self._table = table
        self._tests_in_rows = tests_in_rows
        self.headings = table.header if tests_in_rows else table.cells(0).texts[:100]
        self.used: set[int] = set()

    def find(self, wanted: Callable[[str], object]) -> int | None:
        return next((k for k, heading in enumerate(self.headings) if wanted(heading)), None)

    def read(self, k: int, reader: Callable[[Cells], np.ndarray]) -> np.ndarray:
        self.used.add(k)
        if self._tests_in_rows:
            return reader(self._table.cells(k))
        tests = range(1, len(self._table.header))
        return np.concatenate([reader(self._table.cells(u).only(np.array([k]))) for u in tests])

    def probabilities(self, k: int) -> np.ndarray:
        return self.read(k, partial(read_probabilities, percent=in_percent(self.headings[k])))

    def counts(self) -> np.ndarray | None:
        """[hypothesis, test, outcome], if all four counts are there."""
        places = [self.find(partial(_is_called, names)) for names in _COUNTS]
        if None in places:
            return None
        counts = np.array([self.read(k, read_counts) for k in places if k is not None])
        return counts.reshape(2, 2, -1).swapaxes(1, 2)

    def test_names(self) -> Sequence[str] | None:
        """In rows, they are in the first column of text that has not been read."""
        table = self._table
        if not self._tests_in_rows:
            return table.header[1:]
        for k in range(len(table.header)):
            if k not in self.used and table.cells(k).share_of_numbers() < 0.5:
                self.used.add(k)
                names = table.cells(k).required_names()[0]
                if len(names) < len(table.lines):
                    raise InputError(f"{table.place} has a duplicate test, among {listing(names)}.")
                return names
        return None


def _is_called(names: str, heading: str) -> bool:
    return bool(re.fullmatch(names, words(heading)))


def read_accuracies(table: Table, options: TableOptions) -> tuple[Model, dict[str, Any]] | None:
    """None if the table is not of this kind. Its tests may be its rows or its columns."""
    tests_in_rows = sum(map(is_rate, table.header)) > 1
    if not tests_in_rows and sum(map(is_rate, table.cells(0).texts[:100])) < 2:
        return None
    fields = _Fields(table, tests_in_rows)
    counts = fields.counts()
    if counts is None:
        rates = _from_rates(table, fields.headings, fields.probabilities)
    settings = {}
    named = dict(_NAMES)
    if (k := fields.find(is_cost)) is not None:
        settings["costs"] = fields.read(k, read_cost_cells).tolist()
    if (k := fields.find(is_prior)) is not None:
        reader = partial(_filled_probabilities, percent=in_percent(fields.headings[k]))
        named["prior"] = _prior(table, fields.read(k, reader))
    named["experiments"] = fields.test_names()
    unused = [x for k, x in enumerate(fields.headings) if k not in fields.used]
    if unused:
        warn_of_data(f"{table.place}: {listing(unused)} is left out.")
    if counts is None:
        return Model(rates, **named, smoothing=options.smoothing), settings
    if not counts.sum(axis=2).all():
        raise InputError(
            f"{table.place}: each test needs subjects with the condition, and subjects without it."
        )
    return from_counts(counts, options, **named), settings


def _from_rates(
    table: Table, headings: Sequence[str], read: Callable[[int], np.ndarray]
) -> np.ndarray:
    kinds = {k: kind for k, heading in enumerate(headings) if (kind := _rate(heading))}
    chosen = [next((k for k in kinds if kinds[k][0] == truth), -1) for truth in (0, 1)]
    if -1 in chosen:
        rates = [heading for heading in headings if is_rate(heading)]
        raise InputError(
            f"{table.place} gives {listing(rates)}, which do not settle the "
            "probabilities. Give each test's sensitivity and specificity, or its TP, FN, FP and TN."
        )
    # The complement is rounded, so that 97% gives 0.03 and not 0.030000000000000027.
    return binary_likelihoods(
        np.transpose([read(k) if kinds[k][1] else (1 - read(k)).round(15) for k in chosen])
    )


def _filled_probabilities(cells: Cells, percent: bool) -> np.ndarray:
    filled = np.flatnonzero([bool(clean(text)) for text in cells.texts])
    return read_probabilities(cells.only(filled), percent) if len(filled) else np.zeros(0)


def _prior(table: Table, prevalences: np.ndarray) -> list[float] | None:
    distinct = np.unique(prevalences)
    if len(distinct) > 1:
        raise InputError(
            f"{table.place} gives the prevalences {listing(distinct.tolist())}, and a model has "
            "one prior. Make them the same, or remove them."
        )
    return [round(1 - distinct[0], 15), distinct[0]] if len(distinct) else None
