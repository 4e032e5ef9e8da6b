"""The long shape of table: a row for each experiment, hypothesis and outcome."""

from collections.abc import Callable
from functools import partial

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing
from aht_gym.core.models.model import Model
from aht_gym.files.table_options import TableOptions
from aht_gym.tables.layouts.counted_tables import from_counts
from aht_gym.tables.layouts.headings import COUNT, EXPERIMENT, HYPOTHESIS, in_percent
from aht_gym.tables.layouts.side_columns import Fields, as_prior, read_cost_cells, read_weights
from aht_gym.tables.reading.cells import Cells
from aht_gym.tables.reading.probabilities import read_counts, read_probabilities
from aht_gym.tables.reading.table import Table

_OUTCOME = ("outcome", "outcomes")
_PROBABILITY = ("probability", "probabilities", "prob", "p", "likelihood")
_PERCENT = ("percent", "percentage", "%", "probability (%)", "probability %", "probability [%]")
_FIGURE = _PROBABILITY + _PERCENT + COUNT


def is_long(header: list[str]) -> bool:
    names = {name.casefold() for name in header}
    roles = (HYPOTHESIS, _OUTCOME, _FIGURE)
    return sum(not names.isdisjoint(role) for role in roles) >= 2


def read_long_table(table: Table, options: TableOptions) -> tuple[Model, np.ndarray | None]:
    """With any costs."""
    fields = Fields(table, options)
    *keys, values = (_column(fields, x) for x in (HYPOTHESIS, EXPERIMENT, _OUTCOME, _FIGURE))
    names, codes = zip(*(column.required_names() for column in keys), strict=True)
    shape = tuple(map(len, names))
    limits.check_model_size(*shape)
    cells = np.asarray(np.ravel_multi_index(codes, shape))
    table.refuse_duplicate_rows(
        cells, lambda c: [n[k] for n, k in zip(names, np.unravel_index(c, shape), strict=True)]
    )
    counted = values.heading.casefold() in COUNT
    likelihoods = np.zeros(shape)
    percent = options.percent or in_percent(values.heading)
    figures = read_counts(values) if counted else read_probabilities(values, percent)
    likelihoods.flat[cells] = figures
    if not likelihoods.sum(axis=2).all():
        i, u = np.argwhere(likelihoods.sum(axis=2) == 0)[0]
        raise InputError(
            f"It has nothing for experiment {names[1][u]!r} under hypothesis {names[0][i]!r}."
        )

    make = partial(Model, hypotheses=names[0], experiments=names[1], outcomes=names[2])
    if column := fields.prior():
        weights = _one_each(column, read_weights, names[0], codes[0])
        make = partial(make, prior=as_prior(weights, column.heading, options))
    costs = fields.costs(lambda cells: _one_each(cells, read_cost_cells, names[1], codes[1]))
    fields.finish()
    if counted:
        return from_counts(likelihoods, options, make), costs
    return make(likelihoods, smoothing=options.smoothing), costs


def _column(fields: Fields, headings: tuple[str, ...]) -> Cells:
    cells = fields.take(fields.table.find(*headings))
    if cells is None:
        wanted = "'probability' or 'count'" if headings == _FIGURE else repr(headings[0])
        raise InputError(f"It has no column {wanted}, only {listing(fields.table.header)}.")
    return cells


def _one_each(
    cells: Cells, reader: Callable[[Cells], np.ndarray], names: list[str], owners: np.ndarray
) -> np.ndarray:
    """The value of each of `names`. It may stand in all of that one's rows, or in only some."""
    filled = cells.filled()
    values = reader(filled)
    owners = owners[filled.rows]
    each = np.full(len(names), np.nan)
    each[owners] = values
    faulty = [*np.flatnonzero(np.isnan(each)), *owners[each[owners] != values]]
    if faulty:
        raise InputError(
            f"Column {cells.heading!r} needs one value for {names[faulty[0]]!r}, and no other."
        )
    return each
