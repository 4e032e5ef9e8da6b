"""The paper's shape of table: P(Y = 1) for each test and hypothesis."""

import re
from functools import partial
from itertools import compress

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.models.model import Model
from aht_gym.files.spellings import key_of
from aht_gym.files.text import clean
from aht_gym.tables.layouts.counted_tables import from_estimates
from aht_gym.tables.layouts.grids import Grid
from aht_gym.tables.layouts.headings import EXPERIMENT, names_hypotheses, words
from aht_gym.tables.layouts.side_columns import doubt, flag
from aht_gym.tables.reading.probabilities import Estimates, holds_figure, read_estimates

_UNCERTAIN = re.compile(r"%|\b0[.,]\d|\d ?[(±]")  # read as a key, such a test would be perfect
_ROUNDING = 0.0101  # of a prior's sum
_MOST_ACCURACIES = 5  # sensitivity, specificity, the two predictive values, and accuracy
_SENSITIVITY = r"\b(se|sn|sens|sensi[tb]\w*)\b"  # also cut short, or in a kindred language
_SPECIFICITY = r"\b(sp|e?spec|e?sp[eé][cz]if\w*)\b"


def read_probability_grid(grid: Grid) -> Model:
    """With a cell that is not known, tests are done once: a repeat would be no fresh toss."""
    if not grid.by_rows:  # among tests, such a column could be one in words
        _leave_out_texts(grid)
    by_column = [_read_column(grid, k, name) for k, name in grid.columns.items()]
    estimates = Estimates._make(map(grid.by_test, zip(*by_column, strict=True)))
    _refuse_likely_accuracies(grid, estimates.values)
    _refuse_a_likely_mean(grid, estimates.values)
    if grid.by_rows and grid.prior is None:
        _refuse_a_likely_prior(grid, estimates.values)
    make = partial(grid.model, max_uses=None if estimates.trials.all() else 1)
    return from_estimates(estimates, grid.options, make)


def _read_column(grid: Grid, column: int, name: str) -> Estimates:
    """The sign is a unit in "flu (%)", but not in "5% leak"."""
    percent = grid.options.percent or bool(re.search(r"(?<!\d)(?<!\d )%", name))
    try:
        return read_estimates(grid.cells(column), grid.options, percent)
    except InputError as error:
        other = flag("prior-column", name) if grid.by_rows else "for a row, --ignore and its name"
        advice = f"If the column holds something else, pass {flag('ignore', name)}, or {other}."
        if not any(map(_UNCERTAIN.search, grid.marks)):
            advice += " If each cell names a sure outcome, pass --layout key."
        raise InputError(f"{error} {advice}") from None


def _leave_out_texts(grid: Grid) -> None:
    """A column with no figure is no hypothesis."""
    marks = grid.options.marks(grid.options.percent)
    for k in list(grid.columns):
        texts = map(clean, grid.cells(k).distinct[0])
        if not any(holds_figure(x) or key_of(x) in marks for x in texts):
            del grid.columns[k]
            grid.notes.append(k)


def _refuse_a_likely_prior(grid: Grid, values: np.ndarray) -> None:
    """Between two hypotheses, several such columns are just symmetric tests."""
    whole = (np.abs(values.sum(axis=1) - 1) < _ROUNDING) & values.all(axis=1)
    if len(grid.hypotheses) == 2 and whole.sum() > 1:
        return
    for name in compress(grid.tests.values(), whole):
        remedy = flag("prior-column", name)
        doubt(name, grid.options, f"Column {name!r} sums to 1. If it is the prior, pass {remedy}.")


def _refuse_likely_accuracies(grid: Grid, values: np.ndarray) -> None:
    """By their headings; or where those are foreign, as accuracies are high throughout."""
    hypotheses = list(grid.hypotheses.values())
    names = [*hypotheses, *grid.tests.values()]
    said = [x for x in names if re.search("specificit|^sensitivity$", words(x))]
    if any(re.search(_SENSITIVITY, words(x)) for x in names):
        said += [x for x in names if re.search(_SPECIFICITY, words(x))]
    high = len(hypotheses) <= _MOST_ACCURACIES and values.mean() > 2 / 3 and values.min() > 0.1
    if high and not names_hypotheses(grid.corner) and grid.corner.casefold() not in EXPERIMENT:
        said += [x for x in names if not x.isascii()]
    if said and not any(map(grid.options.keeps, said)):
        raise InputError(
            "Its figures may be accuracies. If so, head them 'sensitivity' and 'specificity'. If "
            f"they are P(Y = 1), pass {flag('keep', said[0])}."
        )


def _refuse_a_likely_mean(grid: Grid, values: np.ndarray) -> None:
    """One that is the same in every test is rather a hypothesis of no effect, as a fair coin is."""
    *others, last = values.T
    if len(others) < 2 or np.ptp(last) == 0:
        return
    if (abs(last - np.mean(others, axis=0)) < 0.02 * np.ptp(others, axis=0)).all():
        name = [*grid.hypotheses.values()][-1]
        doubt(name, grid.options, f"{name!r} is the mean of the other hypotheses.")
