"""A model as a table of tests, each with its sensitivity and specificity, or its 2×2 counts."""

import re
from functools import partial

import numpy as np

from aht_gym._utils.errors import InputError, listing
from aht_gym.core.models.model import Model
from aht_gym.files.table_options import TableOptions
from aht_gym.tables.layouts.counted_tables import from_counts, from_estimates
from aht_gym.tables.layouts.headings import in_percent, names_tests, words
from aht_gym.tables.layouts.side_columns import Fields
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


def is_rate(heading: str) -> bool:
    return bool(re.fullmatch("|".join([*_RATES.values(), _NO_RATES, *_COUNTS]), words(heading)))


def read_accuracies(table: Table, options: TableOptions) -> tuple[Model, np.ndarray | None] | None:
    """With any costs; or None if the table is not of this kind. Its tests may be rows or columns.

    Such figures are counted on subjects, and say nothing of a repeat. So each test is done once.
    """
    if sum(map(is_rate, table.header)) < 2:
        if sum(map(is_rate, table.cells(0).texts[:_LONGEST])) < 2:
            return None
        table = table.turned("test")
    fields = Fields(table, options)
    counts = _counts(fields)
    by_truth = [_of_a_positive(fields, x) for x in (False, True)] if counts is None else []
    costs = fields.costs()
    make = partial(
        Model,
        prior=_prior(fields),
        hypotheses=["absent", "present"],
        experiments=_test_names(fields),
        outcomes=["negative", "positive"],
        max_uses=1,
    )
    fields.finish()
    if counts is None:
        model = from_estimates(Estimates._make(np.stack(by_truth, axis=2)), options, make)
    elif counts.sum(axis=2).all():
        model = from_counts(counts, options, make)
    else:
        raise InputError("Each test needs subjects with the condition, and subjects without it.")
    return model, costs


def _counts(fields: Fields) -> np.ndarray | None:
    """[hypothesis, test, outcome], if all four counts are there."""
    headings = [words(x) for x in fields.unused.values() if not fields.options.keeps(x)]
    if not all(any(re.fullmatch(names, x) for x in headings) for names in _COUNTS):
        return None
    counts = np.array([read_counts(x) for x in map(fields.headed, _COUNTS) if x])
    return counts.reshape(2, 2, -1).swapaxes(1, 2)


def _of_a_positive(fields: Fields, present: bool) -> np.ndarray:
    """[3, test]: the parts of `Estimates`."""
    of_a_positive = fields.headed(_RATES[present, True])
    cells = of_a_positive or fields.headed(_RATES[present, False])
    if cells is None:
        rates = [heading for heading in fields.table.header if is_rate(heading)]
        raise InputError(
            f"It gives {listing(rates)}, which do not settle the probabilities. Give each test's "
            "sensitivity and specificity, or its TP, FN, FP and TN."
        )
    percent = fields.options.percent or in_percent(cells.heading)
    values, trials, hits = read_estimates(cells, fields.options, percent)
    if present == bool(of_a_positive) and percent and values.max() <= 0.01:
        raise InputError(
            f"{cells.heading!r} is read in per cent, and so is at most {values.max():.2%}. If "
            "those are fractions, take the sign out of the heading, or write them as percentages."
        )
    if of_a_positive:
        return np.array([values, trials, hits])
    # The complement is rounded, so that 97% gives 0.03 and not 0.030000000000000027.
    return np.array([(1 - values).round(15), trials, trials - hits])


def _prior(fields: Fields) -> list[float] | None:
    cells = fields.prior()
    if cells is None:
        return None
    percent = fields.options.percent or in_percent(cells.heading)
    shares = set(read_probabilities(cells.filled(), percent).tolist())
    if len(shares) > 1:
        raise InputError(
            f"It gives the prevalences {listing(sorted(shares))}, and a model has one prior. "
            "Make them the same, or leave them out with --ignore."
        )
    return next(([round(1 - share, 15), share] for share in shares), None)


def _test_names(fields: Fields) -> list[str] | None:
    """In the unread column that says so, or else in the first of text."""
    columns = [fields.table.cells(k) for k in fields.unused]
    said = [x.column for x in columns if names_tests(x.heading) and x.sample]
    texts = [x.column for x in columns if x.share_of_numbers() < 0.5]
    cells = fields.take(next(iter(said + texts), None))
    return None if cells is None else fields.table.row_names(cells.column)
