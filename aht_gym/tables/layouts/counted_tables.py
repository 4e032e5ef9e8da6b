"""A model from a table of counts, or of probabilities that come with their uncertainty."""

from collections.abc import Callable

import numpy as np

from aht_gym._utils.errors import InputError, warn_of_data
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.fitted import FittedModel, plain_estimate
from aht_gym.core.models.model import Model
from aht_gym.files.table_options import TableOptions
from aht_gym.tables.layouts.side_columns import doubt
from aht_gym.tables.reading.probabilities import Estimates

_PSEUDO_COUNT = 0.5

Maker = Callable[..., Model]
"""`Model`, with a table's names and its prior filled in."""


def from_counts(counts: np.ndarray, options: TableOptions, make: Maker) -> Model:
    """`counts` is [M, U, Y]. Single-use tests were counted on subjects, and others on lots."""
    table = make(plain_estimate(counts, _PSEUDO_COUNT, np.asarray(counts.any(axis=0))))
    for axis, names in enumerate((table.hypotheses, table.experiments, table.outcomes)):
        *others, last = np.moveaxis(counts, axis, 0)
        if len(others) > 1 and (last == sum(others)).all():
            doubt(names[-1], options, f"{names[-1]!r} is the sum of the others, as totals are.")
    if options.trust_table:
        table = make(counts / counts.sum(axis=2, keepdims=True), smoothing=options.smoothing)
        if table.has_zeros:
            warn_of_data(
                "A count of 0 is trusted, so that outcome rules its hypothesis out. If it was "
                "only never seen, leave out --trust-table, or add --smoothing."
            )
        return table
    if options.smoothing:
        warn_of_data("Counts need no smoothing, as they are fitted. It applies with --trust-table.")
    rows = "subjects" if table.single_use else "lots"
    return FittedModel(table, counts, _PSEUDO_COUNT, {"rows": [rows]})


def from_estimates(estimates: Estimates, options: TableOptions, make: Maker) -> Model:
    """Of P(Y = 1), [U, M]. An interval becomes counts that give its probability back."""
    values, trials, hits = estimates
    bare = np.isinf(trials)
    if options.trust_table or not trials[~bare].any():
        return make(binary_likelihoods(values), smoothing=options.smoothing)
    if bare.any():
        raise InputError(
            f"{bare.sum():,} cell(s) are bare numbers, such as {values[bare][0]:g}, and others "
            "have an interval or counts. Give every cell one, or pass --trust-table to use the "
            "probabilities alone."
        )
    implied = values * (trials + 2 * _PSEUDO_COUNT) - _PSEUDO_COUNT
    hits = np.where(np.isnan(hits), implied.clip(0, trials), hits)
    return from_counts(np.stack([(trials - hits).T, hits.T], axis=2), options, make)
