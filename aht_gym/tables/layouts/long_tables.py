"""The long shape of table: a row for each experiment, hypothesis and outcome."""

from collections.abc import Callable

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing
from aht_gym.core.models.model import Model
from aht_gym.files.table_options import TableOptions
from aht_gym.tables.layouts.cost_tables import read_cost_cells
from aht_gym.tables.layouts.counted_tables import Parts, from_counts
from aht_gym.tables.layouts.headings import COUNT, EXPERIMENT, HYPOTHESIS
from aht_gym.tables.layouts.side_columns import (
    AS_SIDE_COLUMN,
    as_prior,
    costs_among,
    leave_out_texts,
    marks_of,
    prior_among,
    read_weights,
)
from aht_gym.tables.reading.cells import Cells
from aht_gym.tables.reading.probabilities import read_counts, read_probabilities
from aht_gym.tables.reading.table import Table

_OUTCOME = ("outcome", "outcomes")
_PROBABILITY = (
    "probability",
    "probabilities",
    "prob",
    "p",
    "likelihood",
    "percent",
    "percentage",
    "%",
    "probability (%)",
    "probability %",
    "probability [%]",
)


def is_long(header: list[str]) -> bool:
    names = {name.casefold() for name in header}
    roles = (HYPOTHESIS, _OUTCOME, _PROBABILITY + COUNT)
    return sum(not names.isdisjoint(role) for role in roles) >= 2


def read_long_table(table: Table, options: TableOptions) -> tuple[Model, dict[str, object]]:
    found = [_column(table, x) for x in (HYPOTHESIS, EXPERIMENT, _OUTCOME, _PROBABILITY + COUNT)]
    names, codes = zip(*(table.cells(k).required_names() for k in found[:3]), strict=True)
    shape = tuple(map(len, names))
    limits.check_model_size(*shape)
    cells = np.asarray(np.ravel_multi_index(codes, shape))
    table.refuse_duplicate_rows(
        cells, lambda c: [n[k] for n, k in zip(names, np.unravel_index(c, shape), strict=True)]
    )
    heading = table.header[found[3]]
    counted = heading.casefold() in COUNT
    values = table.cells(found[3])
    likelihoods = np.zeros(shape)
    percent = marks_of(options, heading).percent
    figures = read_counts(values) if counted else read_probabilities(values, percent)
    likelihoods.flat[cells] = figures
    if not likelihoods.sum(axis=2).all():
        i, u = np.argwhere(likelihoods.sum(axis=2) == 0)[0]
        raise InputError(
            f"It has nothing for experiment {names[1][u]!r} under hypothesis {names[0][i]!r}."
        )

    parts = Parts(hypotheses=names[0], experiments=names[1], outcomes=names[2])
    settings: dict[str, object] = {}
    rest = {k: name for k, name in enumerate(table.header) if k not in found}
    if (at := prior_among(rest, options)) is not None:
        weights = _one_each(table.cells(at), read_weights, names[0], codes[0])
        parts["prior"] = as_prior(weights, rest.pop(at), options)
    if (at := costs_among(rest, options)) is not None:
        settings["costs"] = _one_each(table.cells(at), read_cost_cells, names[1], codes[1]).tolist()
        del rest[at]
    leave_out_texts(table, rest, AS_SIDE_COLUMN)
    if counted:
        return from_counts(likelihoods, options, **parts), settings
    return Model(likelihoods, **parts, smoothing=options.smoothing), settings


def _column(table: Table, headings: tuple[str, ...]) -> int:
    column = table.find(*headings)
    if column is None:
        wanted = "'probability' or 'count'" if headings[-1] in COUNT else repr(headings[0])
        raise InputError(f"It has no column {wanted}, only {listing(table.header)}.")
    return column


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
        heading = cells.table.header[cells.column]
        raise InputError(
            f"Column {heading!r} needs one value for {names[faulty[0]]!r}, and no other."
        )
    return each
