"""What may stand beside a table's model: the prior and the costs, and what the options name."""

import re
import shlex
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from aht_gym._utils.errors import InputError, listing, warn_of_data
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import clean
from aht_gym.tables.layouts.headings import is_cost, is_prior, is_rate_of_occurrence, words
from aht_gym.tables.reading.cells import Cells
from aht_gym.tables.reading.probabilities import holds_figure
from aht_gym.tables.reading.table import Table

_AS_SIDE_COLUMN = "If it is the prior, pass --prior-column; if it is the costs, head it 'cost'."
_INDEX = re.compile(r"(?i)#|id|index|row|n[or]\.?|unnamed: 0")
_CURRENCY = re.compile(r"^([A-Z]{0,2}[$€£¥₹]|[A-Z]{3} )")


def flag(option: str, name: str) -> str:
    """As it is typed."""
    return f"--{option} {shlex.quote(name)}"


def doubt(name: str, options: TableOptions, reason: str) -> None:
    """Refuse a row or column that may be no part of the model, until a flag settles it."""
    if not options.keeps(name):
        raise InputError(
            f"{reason} To leave it out, pass {flag('ignore', name)}; or if it is part of the "
            f"model, {flag('keep', name)}."
        )


def prior_among(headings: Mapping[int, str], options: TableOptions) -> int | None:
    """The place of the one that holds the prior, if any does."""
    named = clean(options.prior_column or "").casefold()
    return only(headings, (lambda x: x.casefold() == named) if named else is_prior, options)


def only(
    headings: Mapping[int, str], has_role: Callable[[str], object], options: TableOptions
) -> int | None:
    """The place of the one heading that has a role, if any has."""
    found = {k: name for k, name in headings.items() if has_role(name) and not options.keeps(name)}
    if len(found) > 1:
        raise InputError(
            f"Only one of {listing(found.values())} can be used. Leave the rest out with --ignore, "
            "or pass --keep for one that is a hypothesis or a test."
        )
    return next(iter(found), None)


def holds_figures(cells: Cells) -> bool:
    """Whether half of those that are filled are numbers or sums of money, alone or with more."""
    brief = [text for text in cells.sample if len(text.split()) <= 5]  # the rest are sentences
    figures = sum(holds_figure(_CURRENCY.sub("", text)) for text in brief)
    return 2 * figures >= len(cells.sample) > 0


def is_index(cells: Cells) -> bool:
    """Whether it only numbers the rows, as the first column of a data frame's file does."""
    said = _INDEX.fullmatch(cells.heading) if cells.heading else cells.column == 0
    return bool(said) and all(map(str.isdecimal, cells.sample))


def leave_out_texts(table: Table, unused: Iterable[int], advice: str) -> None:
    """Columns of numbers are refused, as they may be meant as part of the model."""
    columns = [cells for cells in map(table.cells, unused) if not is_index(cells)]
    if numeric := list(filter(holds_figures, columns)):
        flags = " ".join(flag("ignore", table.heading(cells.column)) for cells in numeric)
        raise InputError(
            f"{numeric[0].quote(numeric[0].sample[0])} is among numbers that are not used. "
            f"Pass {flags} to leave them out. {advice}"
        )
    if columns:
        headings = listing(table.heading(cells.column) for cells in columns)
        warn_of_data(f"{table.place}: the text in {headings} is left out.")


def read_cost_cells(cells: Cells) -> np.ndarray:
    """A currency sign may stand before or after each number."""
    bare = {text: re.sub(r"^\s*[$€£¥]|[$€£¥]\s*$", "", text) for text in cells.distinct[0]}
    costs = cells.replaced(bare).numbers()
    cells.require(costs >= 0, "is not a cost.")
    return costs


def read_weights(cells: Cells) -> np.ndarray:
    """The figures of a prior, as they stand."""
    values = cells.numbers(mixed_percent=True)
    cells.require(values >= 0, "is not a prior probability.")
    return values


def as_prior(weights: np.ndarray, heading: str, options: TableOptions) -> np.ndarray:
    """Rates, and a column that the options name, count in proportion. Any other must sum to 1."""
    total = weights.sum()
    if total and (options.prior_column is not None or is_rate_of_occurrence(heading)):
        return weights if abs(total - 1) < 1e-13 else weights / total
    weights = weights / 100 if total > 50 else weights
    if abs(weights.sum() - 1) > 0.025:
        raise InputError(
            f"The prior, in {heading!r}, sums to {total:.6g}, not 1. Add the hypothesis that is "
            f"lacking, or pass {flag('prior-column', heading)} to take the figures in proportion."
        )
    return weights


class Fields:
    """The columns of a table in which each has a role. A layout takes those that it knows.

    Attributes:
        unused: The headings that have not been taken, by their column.
    """

    def __init__(self, table: Table, options: TableOptions) -> None:
        self.table = table
        self.options = options
        self.unused = dict(enumerate(table.header))

    def take(self, column: int | None) -> Cells | None:
        self.unused = {k: name for k, name in self.unused.items() if k != column}
        return None if column is None else self.table.cells(column)

    def headed(self, pattern: str) -> Cells | None:
        """Take the column whose heading has these words."""
        return self.take(only(self.unused, lambda x: re.fullmatch(pattern, words(x)), self.options))

    def prior(self) -> Cells | None:
        return self.take(prior_among(self.unused, self.options))

    def costs(self, reader: Callable[[Cells], np.ndarray] = read_cost_cells) -> np.ndarray | None:
        cells = self.take(only(self.unused, is_cost, self.options))
        return None if cells is None else reader(cells)

    def finish(self, advice: str = _AS_SIDE_COLUMN) -> None:
        leave_out_texts(self.table, self.unused, advice)
