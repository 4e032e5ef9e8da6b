"""A model from a table of counts, which keeps their uncertainty."""

from typing import Any

import numpy as np

from aht_gym._utils.errors import warn_of_data
from aht_gym.core.models.fitted import FittedModel, plain_estimate
from aht_gym.core.models.model import Model
from aht_gym.data.files.table_options import TableOptions

_PSEUDO_COUNT = 0.5


def from_counts(counts: np.ndarray, options: TableOptions, **names: Any) -> Model:
    """`names` are further arguments of `Model`."""
    if options.trust_table:
        table = Model(
            counts / counts.sum(axis=2, keepdims=True), **names, smoothing=options.smoothing
        )
        if table.has_zeros:
            warn_of_data(
                "A count of 0 is trusted, so that outcome rules its hypothesis out. If it was "
                "only never seen, leave out --trust-table, or add --smoothing."
            )
        return table
    if options.smoothing:
        warn_of_data("Counts need no smoothing, as they are fitted. It applies with --trust-table.")
    table = Model(plain_estimate(counts, _PSEUDO_COUNT, np.asarray(counts.any(axis=0))), **names)
    return FittedModel(table, counts, _PSEUDO_COUNT, {"rows": ["lots"]})
