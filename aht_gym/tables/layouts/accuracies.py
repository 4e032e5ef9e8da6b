"""A model as a table of tests, each with its sensitivity and specificity, or its 2×2 counts."""

import re

import numpy as np

from aht_gym._utils.errors import InputError, listing
from aht_gym.core.models.model import Model
from aht_gym.files.table_options import TableOptions
from aht_gym.tables.layouts.cost_tables import read_cost_cells
from aht_gym.tables.layouts.counted_tables import Parts, from_counts, from_estimates
from aht_gym.tables.layouts.headings import names_tests, words
from aht_gym.tables.layouts.side_columns import (
    AS_SIDE_COLUMN,
    costs_among,
    is_among,
    leave_out_texts,
    marks_of,
    prior_among,
)
from aht_gym.tables.reading.cells import Cells
from aht_gym.tables.reading.probabilities import (
    Estimates,
    read_counts,
    read_estimates,
    read_probabilities,
)
from aht_gym.tables.reading.table import Table

_RATES = {  # by the hypothesis, absent or present, and whether it is the probability of a positive
    (1, True): "sensitivity|sens|se|sensitivit[aä]t|sensibilit[eé]|tpr|true positive rate|recall"
    "|hit rate|detection rate|pd|ppa|positive agreement",
    (1, False): "fnr|false negative rate|false negatives?|miss rate",
    (0, True): "fpr|false positive rate|false positives?|false alarm rate|fall out|pfa"
    "|1 specificity",
    (0, False): "specificity|spec|sp|spezifität|sp[eé]cificit[eé]|tnr|true negative rate"
    "|npa|negative agreement",
}
_NO_RATES = (
    "ppv|npv|precision|accuracy|auc|f1|(posi|nega)tive predictive value|opa|overall agreement"
)
_COUNTS = ("tn|true negatives?", "fp|false positives?", "fn|false negatives?", "tp|true positives?")
_LONGEST = 100  # rows of figures, where the tests are the columns


def _rate(heading: str) -> tuple[int, bool] | None:
    kinds = (kind for kind, names in _RATES.items() if re.fullmatch(names, words(heading)))
    return next(kinds, None)


def is_rate(heading: str) -> bool:
    return bool(re.fullmatch("|".join([*_RATES.values(), _NO_RATES, *_COUNTS]), words(heading)))


class _Fields:
    """The figures of the tests, which are the table's rows.

    Attributes:
        unused: The headings that have not been read, by their column.
    """

    def __init__(self, table: Table, options: TableOptions) -> None:
        self._table = table
        self._options = options
        self.unused = {k: x for k, x in enumerate(table.header) if not is_among(x, options.ignore)}

    def take(self, k: int) -> Cells:
        del self.unused[k]
        return self._table.cells(k)

    def counts(self) -> np.ndarray | None:
        """[hypothesis, test, outcome], if all four counts are there."""
        headings = {k: words(x) for k, x in self.unused.items()}
        found = [[k for k in headings if re.fullmatch(names, headings[k])] for names in _COUNTS]
        if not all(found):
            return None
        counts = np.array([read_counts(self.take(k)) for k, *_ in found])
        return counts.reshape(2, 2, -1).swapaxes(1, 2)

    def estimates(self) -> Estimates:
        """Of a positive, [test, hypothesis]."""
        kinds = {k: kind for k, heading in self.unused.items() if (kind := _rate(heading))}
        chosen = [next((k for k in kinds if kinds[k][0] == truth), -1) for truth in (0, 1)]
        if -1 in chosen:
            rates = [heading for heading in self.unused.values() if is_rate(heading)]
            raise InputError(
                f"It gives {listing(rates)}, which do not settle the "
                "probabilities. Give each test's sensitivity and specificity, or its TP, FN, FP "
                "and TN."
            )
        by_truth = [self._of_a_positive(k, *kinds[k]) for k in chosen]
        return Estimates._make(np.stack(by_truth, axis=2))

    def _of_a_positive(self, k: int, present: int, positive: bool) -> np.ndarray:
        """[3, test]: the parts of `Estimates`."""
        heading = self.unused[k]
        marks = marks_of(self._options, heading)
        values, trials, hits = read_estimates(self.take(k), marks)
        if present == positive and marks.percent and values.max() <= 0.01:
            raise InputError(
                f"{heading!r} is read in per cent, and so is at most {values.max():.2%}. If those "
                "are fractions, take the sign out of the heading, or write them as percentages."
            )
        if positive:
            return np.array([values, trials, hits])
        # The complement is rounded, so that 97% gives 0.03 and not 0.030000000000000027.
        return np.array([(1 - values).round(15), trials, trials - hits])

    def prior(self) -> list[float] | None:
        k = prior_among(self.unused, self._options)
        if k is None:
            return None
        percent = marks_of(self._options, self.unused[k]).percent
        shares = set(read_probabilities(self.take(k).filled(), percent).tolist())
        if len(shares) > 1:
            raise InputError(
                f"It gives the prevalences {listing(sorted(shares))}, and a model has one prior. "
                "Make them the same, or leave them out with --ignore."
            )
        return next(([round(1 - share, 15), share] for share in shares), None)

    def settings(self) -> dict[str, object]:
        k = costs_among(self.unused, self._options)
        return {} if k is None else {"costs": read_cost_cells(self.take(k)).tolist()}

    def test_names(self) -> list[str] | None:
        """In the unread column that says so, or else in the first of text."""
        table = self._table
        texts = [k for k in self.unused if table.cells(k).share_of_numbers() < 0.5]
        said = [k for k, x in self.unused.items() if names_tests(x)]
        for k in said + texts:
            table.cells(k).refuse_summary_row()
            names, codes = self.take(k).required_names()
            table.refuse_duplicate_rows(codes, names.__getitem__)
            return names
        return None


def read_accuracies(table: Table, options: TableOptions) -> tuple[Model, dict[str, object]] | None:
    """None if the table is not of this kind. Its tests may be its rows or its columns.

    Such figures are counted on subjects, and say nothing of a repeat. So each test is done once.
    """
    if sum(map(is_rate, table.header)) < 2:
        if sum(map(is_rate, table.cells(0).texts[:_LONGEST])) < 2:
            return None
        table = table.turned()
        table.header[0] = "test"
        table.kept = ["test"]
    fields = _Fields(table, options)
    counts = fields.counts()
    figures = fields.estimates() if counts is None else counts
    settings = fields.settings()
    parts = Parts(
        prior=fields.prior(),
        hypotheses=["absent", "present"],
        experiments=fields.test_names(),
        outcomes=["negative", "positive"],
        max_uses=1,
    )
    leave_out_texts(table, fields.unused, AS_SIDE_COLUMN)
    if isinstance(figures, Estimates):
        return from_estimates(figures, options, **parts), settings
    if not figures.sum(axis=2).all():
        raise InputError("Each test needs subjects with the condition, and subjects without it.")
    return from_counts(figures, options, **parts), settings
