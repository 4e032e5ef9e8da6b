"""An item bank: a row for each exam item, with its parameters in item response theory."""

import re

import numpy as np

from aht_gym._utils.errors import InputError, listing
from aht_gym.catalog.exams import item_bank
from aht_gym.core.models.model import Model
from aht_gym.files.numbers import parse_number
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import clean
from aht_gym.tables.layouts.headings import names_tests, words
from aht_gym.tables.layouts.side_columns import (
    Fields,
    flag,
    holds_figures,
    is_index,
)
from aht_gym.tables.reading.cells import Cells
from aht_gym.tables.reading.table import Table

_PARAMETERS = {
    "discrimination": "a|a1|alpha|discrimination|slope|par ?1|par a|a par(am(eter)?)?",
    "difficulty": "b|beta|difficulty|location|par ?2|par b|b par(am(eter)?)?",
    "guessing": "c|g|guess(ing)?|pseudo guessing|lower asymptote|par ?3|par c|c par(am(eter)?)?",
}
_ANY_PARAMETER = "|".join(_PARAMETERS.values())
_CEILING = "d|u|par ?4|upper asymptote"


def is_item_bank(table: Table, options: TableOptions) -> bool:
    """Hypotheses or tests may be called a, b and c. So something more must tell."""
    headings = ["" if options.keeps(x) else words(x) for x in table.header]
    found = {k: x for k, x in enumerate(headings) if re.fullmatch(_ANY_PARAMETER, x)}
    has_b = any(re.fullmatch(_PARAMETERS["difficulty"], x) for x in headings)
    if not has_b or (len(found) < 2 and "difficulty" not in headings):
        return False
    said = any(re.fullmatch(r".{6,}|par ?\d", x) for x in found.values())
    if said or options.pass_mark is not None or any(re.match("item|question", x) for x in headings):
        return True
    texts = [clean(text) for k in found for text in table.cells(k).distinct[0]]
    values = np.array([parse_number(text) for text in texts if text], float)
    are_figures = not np.isnan(values).any() and (values % 1).any()  # and no names of outcomes
    return bool(are_figures and not options.percent and ((values < 0) | (values > 1)).any())


def read_item_bank(table: Table, options: TableOptions) -> tuple[Model, np.ndarray | None]:
    """With any costs."""
    fields = Fields(table, options)
    found = {key: cells for key, names in _PARAMETERS.items() if (cells := fields.headed(names))}
    values = {key: cells.numbers(mixed_percent=True) for key, cells in found.items()}
    if column := fields.headed("model"):
        models = np.array([clean(text).upper() for text in column.texts])
        _require_logistic(column, np.isin(models, ("2PL", "3PL")))
        if "guessing" in values:
            values["guessing"] = np.where(models == "2PL", 0.0, values["guessing"])
    if column := fields.headed(_CEILING):
        _require_logistic(column, np.nan_to_num(column.numbers(), nan=1) == 1)
    if options.pass_mark is None:
        raise InputError(
            f"{table.place} is an item bank, with the parameters "
            f"{listing(cells.heading for cells in found.values())}. "
            "Give the ability that passes, such as --pass-mark 0. If those are hypotheses, pass "
            "--hypotheses-in columns."
        )
    for key, value in values.items():
        valid = (value >= 0) & (value < 1) if key == "guessing" else np.isfinite(value)
        found[key].require(valid, f"cannot be an item's {key}.")
    costs = fields.costs()
    names = fields.take(_name_column(fields))
    fields.finish("To use a column, head it 'a', 'b', 'c' or 'cost'.")
    model = item_bank(
        values.get("discrimination", 1.0),
        values["difficulty"],
        values.get("guessing", 0.0),
        options.pass_mark,
        None if names is None else [clean(text) for text in names.texts],
    )
    return model, costs


def _name_column(fields: Fields) -> int | None:
    """Of those with another value for each item: the one that says so, or text, or an index."""
    columns = map(fields.table.cells, fields.unused)
    unique = [x for x in columns if len(x.distinct[0]) == len(x.rows)]
    said = [x for x in unique if names_tests(x.heading)]
    texts = [x for x in unique if not holds_figures(x)]
    return next((x.column for x in [*said, *texts, *filter(is_index, unique)]), None)


def _require_logistic(cells: Cells, fits: np.ndarray) -> None:
    remedy = f"If the item is, pass {flag('ignore', cells.heading)}."
    cells.require(fits, f"is not of the logistic model with two or three parameters. {remedy}")
