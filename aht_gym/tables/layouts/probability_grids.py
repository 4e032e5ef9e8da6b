"""The paper's shape of table: P(Y = 1) for each test and hypothesis."""

import re
from itertools import compress

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.models.model import Model
from aht_gym.files.text import clean
from aht_gym.tables.layouts.counted_tables import from_estimates
from aht_gym.tables.layouts.grids import Grid
from aht_gym.tables.layouts.side_columns import flag, marks_of
from aht_gym.tables.reading.cells import key_of
from aht_gym.tables.reading.probabilities import Estimates, holds_figure, read_estimates

_UNCERTAIN = re.compile(r"%|\b0[.,]\d|\d ?[(±]")  # read as a key, such a test would be perfect
_ROUNDING = 0.0101  # of a prior's sum


def read_probability_grid(grid: Grid) -> Model:
    """With a cell that is not known, tests are done once: a repeat would be no fresh toss."""
    options = grid.options
    if not grid.by_rows:  # among tests, such a column could be one in words
        _leave_out_texts(grid)
    by_column = [_read_column(grid, k, name) for k, name in grid.columns.items()]
    estimates = Estimates._make(map(grid.by_test, zip(*by_column, strict=True)))
    prior = grid.prior()
    if grid.by_rows and prior is None:
        _refuse_a_likely_prior(grid, estimates.values)
    return from_estimates(
        estimates,
        options,
        prior=prior,
        hypotheses=list(grid.hypotheses.values()),
        experiments=list(grid.tests.values()),
        max_uses=None if estimates.trials.all() else 1,
    )


def _read_column(grid: Grid, column: int, name: str) -> Estimates:
    """The sign is a unit in "flu (%)", but not in "5% leak"."""
    marks = marks_of(grid.options, name if re.search(r"(?<!\d)(?<!\d )%", name) else "")
    try:
        return read_estimates(grid.cells(column), marks)
    except InputError as error:
        other = flag("prior-column", name) if grid.by_rows else "for a row, --ignore and its name"
        advice = f"If the column holds something else, pass {flag('ignore', name)}, or {other}."
        if not any(map(_UNCERTAIN.search, grid.marks)):
            advice += " If each cell names a sure outcome, pass --layout key."
        raise InputError(f"{error} {advice}") from None


def _leave_out_texts(grid: Grid) -> None:
    """A column with no figure is no hypothesis."""
    marks = marks_of(grid.options)
    for k in list(grid.columns):
        texts = map(clean, grid.cells(k).distinct[0])
        if not any(holds_figure(x) or key_of(x) in (*marks.unknown, *marks.no) for x in texts):
            del grid.columns[k]
            grid.notes.append(k)


def _refuse_a_likely_prior(grid: Grid, values: np.ndarray) -> None:
    """Between two hypotheses, several such columns are just symmetric tests."""
    whole = (np.abs(values.sum(axis=1) - 1) < _ROUNDING) & values.all(axis=1)
    if len(grid.hypotheses) == 2 and whole.sum() > 1:
        return
    for name in compress(grid.tests.values(), whole):
        if not grid.kept(name):
            raise InputError(
                f"Column {name!r} sums to 1, as a prior does. Pass {flag('prior-column', name)}; "
                f"or if it is a test, {flag('keep', name)}."
            )
