"""What may stand beside a table's model: the prior and the costs, and what the options name."""

import re
import shlex
from collections.abc import Iterable, Mapping

import numpy as np

from aht_gym._utils.errors import InputError, listing, warn_of_data
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import clean
from aht_gym.tables.layouts.headings import in_percent, is_cost, is_prior, is_rate_of_occurrence
from aht_gym.tables.reading.cells import Cells, key_of
from aht_gym.tables.reading.probabilities import Marks, holds_figure
from aht_gym.tables.reading.table import Table

AS_SIDE_COLUMN = "If it is the prior, pass --prior-column; if it is the costs, head it 'cost'."
_INDEX = re.compile(r"(?i)#|id|index|row|n[or]\.?|unnamed: 0")
_CURRENCY = re.compile(r"^([A-Z]{0,2}[$€£¥₹]|[A-Z]{3} )")


def is_among(heading: str, names: Iterable[str | None]) -> bool:
    return heading.casefold() in (clean(name).casefold() for name in names if name)


def flag(option: str, name: str) -> str:
    """As it is typed."""
    return f"--{option} {shlex.quote(name)}"


def prior_among(headings: Mapping[int, str], options: TableOptions) -> int | None:
    """The place of the one that holds the prior, if any does."""
    named = options.prior_column
    if named is not None:
        return _only({k: x for k, x in headings.items() if is_among(x, [named])}, options)
    return _only({k: x for k, x in headings.items() if is_prior(x)}, options)


def costs_among(headings: Mapping[int, str], options: TableOptions) -> int | None:
    return _only({k: x for k, x in headings.items() if is_cost(x)}, options)


def _only(found: Mapping[int, str], options: TableOptions) -> int | None:
    found = {k: name for k, name in found.items() if not is_among(name, options.keep)}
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
    heading = cells.table.header[cells.column]
    said = _INDEX.fullmatch(heading) if heading else cells.column == 0
    return bool(said) and all(map(str.isdecimal, cells.sample))


def leave_out_texts(table: Table, unused: Iterable[int], advice: str) -> None:
    """Columns of numbers are refused, as they may be meant as part of the model."""
    columns = [cells for cells in map(table.cells, unused) if not is_index(cells)]
    if numeric := list(filter(holds_figures, columns)):
        flags = " ".join(flag("ignore", table.heading(cells.column)) for cells in numeric)
        figure = numeric[0].sample[0]
        raise InputError(
            f"{numeric[0].place_of(figure)}: {figure[:40]!r} is among numbers that are not used. "
            f"Pass {flags} to leave them out. {advice}"
        )
    if columns:
        headings = listing(table.heading(cells.column) for cells in columns)
        warn_of_data(f"{table.place}: the text in {headings} is left out.")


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


def marks_of(options: TableOptions, heading: str = "") -> Marks:
    """How the cells under this heading are to be read."""
    percent = options.percent or in_percent(heading)
    unknown = [key_of(clean(mark)) for mark in options.unknown]
    unknown += ["v"] if percent else []  # for "variable", as tables of bacteria have it
    unknown += [""] if options.empty_means == "unknown" else []
    return Marks(percent, unknown, [""] if options.empty_means == "no" else [])
