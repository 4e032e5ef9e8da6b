"""The paper's shape of table: P(Y = 1) for each test and hypothesis."""

import re
from itertools import compress

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.models.model import Model
from aht_gym.data.files.counted_tables import from_estimates
from aht_gym.data.files.grids import Grid
from aht_gym.data.files.keys import AS_KEY
from aht_gym.data.files.side_columns import flag, marks_of
from aht_gym.data.tables.cells import key_of
from aht_gym.data.tables.probabilities import Estimates, Marks, holds_figure, read_estimates
from aht_gym.data.tables.text import clean

_ROUNDING = 0.0101  # of a prior's sum


def read_probability_grid(grid: Grid) -> Model:
    """With a cell that is not known, tests are done once: a repeat would be no fresh toss."""
    options = grid.options
    _leave_out_texts(grid)
    by_column = [
        read_estimates(grid.cells(k), _marks(grid, name), AS_KEY)
        for k, name in grid.columns.items()
    ]
    estimates = Estimates._make(map(grid.by_test, zip(*by_column, strict=True)))
    if grid.by_rows and not grid.has_prior:
        _refuse_a_likely_prior(grid, estimates.values)
    return from_estimates(
        estimates,
        options,
        prior=grid.prior(),
        hypotheses=list(grid.hypotheses.values()),
        experiments=list(grid.tests.values()),
        max_uses=None if estimates.trials.all() else 1,
    )


def _marks(grid: Grid, heading: str) -> Marks:
    """The sign is a unit in "flu (%)", but not in "5% leak"."""
    return marks_of(grid.options, heading if re.search(r"(?<!\d)(?<!\d )%", heading) else "")


def _leave_out_texts(grid: Grid) -> None:
    """A column with no figure is no hypothesis. Among tests, it could be one in words."""
    marks = marks_of(grid.options)
    for k, name in list(grid.columns.items()):
        texts = map(clean, grid.cells(k).distinct[0])
        if any(holds_figure(x) or key_of(x) in (*marks.unknown, *marks.no) for x in texts):
            continue
        if grid.by_rows:
            raise InputError(
                f"Column {name!r} holds no probabilities, as the others do. Pass "
                f"{flag('ignore', name)}.{AS_KEY}"
            )
        grid.leave_out(k)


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
