"""A model as a table: where its header is, and which of the layouts it has."""

from collections import Counter
from pathlib import Path

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing, unknown
from aht_gym.core.models.model import Model
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import clean
from aht_gym.tables.layouts.accuracies import is_rate, read_accuracies
from aht_gym.tables.layouts.grids import Grid
from aht_gym.tables.layouts.headings import EXPERIMENT, words
from aht_gym.tables.layouts.item_banks import is_item_bank, read_item_bank
from aht_gym.tables.layouts.keys import is_key, read_key
from aht_gym.tables.layouts.long_tables import is_long, read_long_table
from aht_gym.tables.layouts.probability_grids import read_probability_grid
from aht_gym.tables.layouts.side_columns import doubt, leave_out_texts
from aht_gym.tables.reading.cells import match
from aht_gym.tables.reading.probabilities import holds_figure
from aht_gym.tables.reading.table import Table, read_table

_FIRST_ROWS = 60  # among which the header is
_FIRST_COLUMNS = 9  # among which the rows' names are


def read_model_table(path: Path, options: TableOptions) -> tuple[Model, dict[str, object]]:
    """The model and its settings: how the table was read, as `layout`, and any `costs`."""
    table = read_table(
        path, _find_header, options.encoding, limits.MODEL_FILE_BYTES, limits.MODEL_CELLS
    )
    table.kept += options.keep
    try:
        _apply_flags(table, options)
        _refuse_what_is_no_data(table, options)
        layout, model, costs = _read(table, options)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    return model, {"layout": layout} | ({} if costs is None else {"costs": costs.tolist()})


def _read(table: Table, options: TableOptions) -> tuple[str, Model, np.ndarray | None]:
    if not options.layout:
        if not options.hypotheses_in and is_item_bank(table, options):
            return "an item bank, with an item in each row", *read_item_bank(table, options)
        if options.pass_mark is not None:
            raise InputError("A pass mark is for an item bank, with the columns a, b and c.")
        if is_long(table.header):
            return "a long table, with an outcome in each row", *read_long_table(table, options)
        if found := read_accuracies(table, options):
            return "the accuracies of tests on subjects", *found
    grid = Grid(table, options)
    if is_key(grid):
        model, kind = read_key(grid), "a key"
    else:
        model, kind = read_probability_grid(grid), "the probabilities of outcome 1"
    leave_out_texts(table, grid.notes, "If it is a test or a hypothesis, pass --keep.")
    return f"{kind}, with {grid.direction}", model, grid.costs()


def _apply_flags(table: Table, options: TableOptions) -> None:
    """Each name in the options must be that of a column or a row. Those to ignore are left out."""
    for name in filter(None, (*options.ignore, *options.keep, options.prior_column)):
        if not table.find_all(name) and not _rows_named(table, name):
            raise unknown("column", name, table.header)
    columns = [k for name in options.ignore for k in table.find_all(name)]
    table.leave_out(columns, [k for name in options.ignore for k in _rows_named(table, name)])
    if not table.header or not len(table.lines):
        raise InputError("Every row or column is left out.")


def _rows_named(table: Table, name: str) -> list[int]:
    """By the first column that has the name. Only in a long table can rows share one."""
    searched = range(len(table.header))[:_FIRST_COLUMNS]
    if table.find_all(name):  # a heading may begin a row too, but a column's number names no row
        searched = range(0 if name.isdecimal() else 1)
    for column in searched:
        names, codes = table.cells(column).names(missing=frozenset())
        if rows := np.flatnonzero(codes == match([clean(name)], names)[0]).tolist():
            return rows if len(rows) == 1 or is_long(table.header) else []
    return []


def _refuse_what_is_no_data(table: Table, options: TableOptions) -> None:
    """Totals, footnotes and the titles of sections."""
    table.cells(0).refuse_summary_row()
    for row, column in table.lone_cells() if len(table.header) > 1 else ():
        name = clean(table.cells(column).texts[row])
        reason = "has nothing beside it, as a footnote or a section's title has."
        doubt(name, options, f"{table.at(row)}: {name!r} {reason}")


def _find_header(rows: list[list[str]]) -> tuple[int, bool]:
    """By its names; or the first row that spans the figures, or else all the words."""
    rows = rows[:_FIRST_ROWS]
    for k, row in enumerate(rows):
        names = [cell for cell in row if cell and not holds_figure(cell)]
        of_items = len(names) > 1 and "difficulty" in map(words, names)
        if is_long(row) or sum(map(is_rate, names)) > 1 or of_items:
            return k, True
    numeric = [{k for k, cell in enumerate(row) if holds_figure(cell)} for row in rows]
    patterns = Counter(frozenset(columns) for columns in numeric if len(columns) >= 2)
    if 3 * patterns.total() < len(rows):
        width = max(k + 1 for row in rows for k, cell in enumerate(row) if cell)
        for k, row in enumerate(rows[:-1]):
            if 1 < width <= len(row) and all(row[1:width]):
                return k, True
    if not patterns:
        raise InputError(
            "No model is found. It needs a row for each experiment with P(Y = 1) under two or more "
            "hypotheses, or the columns experiment, hypothesis, outcome and probability; or, as in "
            "an identification key, a row of words for each hypothesis."
        )
    usual = patterns.most_common(1)[0][0]
    for k, row in enumerate(rows):
        filled = {k for k, cell in enumerate(row) if cell}
        if filled >= usual - {0} and len(filled) >= 2:
            return k, True
        if len(numeric[k] & usual) >= 2 or (row[0].casefold() in EXPERIMENT and filled & usual):
            raise InputError(
                f"The header {listing(row)} leaves a column of numbers without a name."
            )
    raise AssertionError("a row of numbers spans itself")
