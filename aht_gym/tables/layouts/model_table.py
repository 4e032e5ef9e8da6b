"""A model as a table: where its header is, and which of the layouts it has."""

from collections import Counter
from pathlib import Path

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing, unknown
from aht_gym.core.models.model import Model
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import clean
from aht_gym.tables.layouts.accuracies import is_rate, read_accuracies
from aht_gym.tables.layouts.grids import Grid
from aht_gym.tables.layouts.headings import EXPERIMENT, words
from aht_gym.tables.layouts.item_banks import read_item_bank
from aht_gym.tables.layouts.keys import is_key, read_key
from aht_gym.tables.layouts.long_tables import is_long, read_long_table
from aht_gym.tables.layouts.probability_grids import read_probability_grid
from aht_gym.tables.layouts.side_columns import is_among, leave_out_texts
from aht_gym.tables.reading.probabilities import holds_figure
from aht_gym.tables.reading.table import Table, read_table

_FIRST_ROWS = 60  # among which the header is


def read_model_table(path: Path, options: TableOptions) -> tuple[Model, dict[str, object]]:
    """The model and its settings: how the table was read, as `layout`, and any `costs`."""
    table = read_table(
        path, _find_header, options.encoding, limits.MODEL_FILE_BYTES, limits.MODEL_CELLS
    )
    table.kept += options.keep
    try:
        _check_names(table, options)
        table.cells(0).refuse_summary_row()
        table.leave_out({k for name in options.ignore for k in table.find_all(name)})
        return _read(table, options)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _read(table: Table, options: TableOptions) -> tuple[Model, dict[str, object]]:
    if not table.header:
        raise InputError("Every column is left out.")
    if not options.layout:
        if not options.hypotheses_in and (found := read_item_bank(table, options)):
            return found[0], found[1] | {"layout": "an item bank, with an item in each row"}
        if options.pass_mark is not None:
            raise InputError("A pass mark is for an item bank, with the columns a, b and c.")
        if is_long(table.header):
            found = read_long_table(table, options)
            return found[0], found[1] | {"layout": "a long table, with an outcome in each row"}
        if found := read_accuracies(table, options):
            return found[0], found[1] | {"layout": "the accuracies of tests on subjects"}
    grid = Grid(table, options)
    if is_key(grid):
        model, kind = read_key(grid), "a key"
    else:
        model, kind = read_probability_grid(grid), "the probabilities of outcome 1"
    leave_out_texts(table, grid.notes, "If it is a test or a hypothesis, pass --keep.")
    return model, grid.settings() | {"layout": f"{kind}, with {grid.direction}"}


def _check_names(table: Table, options: TableOptions) -> None:
    """Each name in the options must head a column, or begin a row."""
    for name in filter(None, (*options.ignore, *options.keep, options.prior_column)):
        starts = (
            clean(x) for k in range(len(table.header))[:2] for x in table.cells(k).distinct[0]
        )
        if not table.find_all(name) and not any(is_among(start, [name]) for start in starts):
            raise unknown("column", name, table.header)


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
